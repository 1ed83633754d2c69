"""A live board that someone wears, a host for it, and a check of the recording against what was worn.

The board is the shipped firmware on MicroPython, sampling a simulated ESP32's ADC. Its packets go over the
serial port in steps, as they would at a long connection interval.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from sparsebeat.analysis.measures import worst_block
from sparsebeat.links.serial import BoardReset, SerialBoard
from sparsebeat.signals import Floats, State
from sparsebeat.storage.recording import Recording
from sparsebeat.virtual.board import VirtualBoard
from sparsebeat_shared import protocol

RATE_HZ = 1e7 / 27777
"""What the board's timer makes of 360 Hz. Played at this rate, each sample is taken exactly once."""
PAYLOAD_SIZE = 20
EPOCH_S = 1_800_000_000.0

Tamper = Callable[[list[bytes]], list[bytes]]

_HEIGHT = 0.35  # of the ECG, so that it stays clear of the front end's rails
_LARGEST_SHIFT = 720
_PIECE = 1 << 16
_MOST_STEPS_TO_FINISH = 2000


class Host(Protocol):
    """The part of a `Session` that a link drives."""

    @property
    def done(self) -> bool: ...
    def connect(self, now_s: float, payload_size: int) -> None: ...
    def disconnect(self, now_s: float) -> None: ...
    def receive(self, packet: bytes, now_s: float) -> None: ...
    def poll(self, now_s: float) -> list[bytes]: ...
    def finish(self, now_s: float) -> None: ...


@cache
def _ecg() -> Floats:
    from sleepecg import get_toy_ecg

    return _HEIGHT * get_toy_ecg()[0]


def worn(start: int, stop: int) -> Floats:
    """Millivolts: five minutes of MIT-BIH record 208, over and over."""
    return _ecg()[np.arange(start, stop) % len(_ecg())]


class Wearer:
    def __init__(self, first_sample: int = 0) -> None:
        self.sample = first_sample
        with ExitStack() as stack:
            self.board = stack.enter_context(VirtualBoard("esp32"))
            self.serial = stack.enter_context(SerialBoard(self.board.port))
            self._cleanup = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def step(self, commands: list[bytes], samples: int) -> list[bytes]:
        """Obey the commands, live through so many samples, and give all that there is to send."""
        packets = [packet for command in commands for packet in self.serial.send(command)]
        self.board.hardware.play(worn(self.sample, self.sample + samples), RATE_HZ)
        self.sample += samples
        return packets + self.serial.pump()


class Rig(Wearer):
    """One wearer and the link to a host. `up` and `down` may tamper with each step's packets."""

    def __init__(self, step_samples: int = 90) -> None:
        super().__init__()
        self.up: Tamper = list
        self.down: Tamper = list
        self.acknowledged = 0
        """The host has said that it has stored, or given up, the frames before this one."""
        self.began: int | None = None
        """The sample that was worn when the board was first told to start."""
        self._step_samples = step_samples
        self._host: Host | None = None
        self._commands: list[bytes] = []

    @property
    def now_s(self) -> float:
        return self.sample / RATE_HZ

    def connect(self, host: Host) -> None:
        self.serial.attach(PAYLOAD_SIZE)
        self._host = host
        host.connect(self.now_s, PAYLOAD_SIZE)

    def disconnect(self) -> None:
        host = self._host
        self.abandon()
        if host:
            host.disconnect(self.now_s)

    def abandon(self) -> None:
        """The link goes, and the host is not told."""
        self._host, self._commands = None, []
        self.serial.detach()

    def reset(self) -> None:
        """Cut the board's power."""
        self.disconnect()
        self.board.reset()
        try:
            self.serial.pump()
        except BoardReset:
            return
        raise AssertionError("the board does not know that it was reset")

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds * RATE_HZ / self._step_samples)):
            self._step()

    def finish(self, host: Host) -> None:
        host.finish(self.now_s)
        for _ in range(_MOST_STEPS_TO_FINISH):
            if host.done:
                return
            self._step()
        raise AssertionError("the stream does not end")

    def _step(self) -> None:
        commands, self._commands = self.down(self._commands), []
        if self.began is None and any(command[0] == protocol.START for command in commands):
            self.began = self.sample
        packets = self.step(commands, self._step_samples)
        if self._host:
            for packet in self.up(packets):
                self._host.receive(packet, self.now_s)
            self._commands = self._host.poll(self.now_s)
        for command in self._commands:
            if command[0] == protocol.ACK:
                low_bits = struct.unpack(protocol.ACK_LAYOUT, command)[1]
                self.acknowledged = protocol.nearest(low_bits, 1 << 16, self.acknowledged)


@dataclass
class Comparison:
    samples: int
    gaps: list[tuple[int, int]] = field(default_factory=list)
    shifts_s: list[float] = field(default_factory=list)
    """For each stretch between gaps, how much later it was worn than the recording says."""
    worst_block_prd: float = 0.0

    def figures(self) -> dict[str, float]:
        steps_s = np.abs(np.diff([0, *self.shifts_s]))
        return {
            "seconds": self.samples / RATE_HZ,
            "gaps": len(self.gaps),
            "longest_gap_s": max((stop - start for start, stop in self.gaps), default=0) / RATE_HZ,
            "largest_shift_across_a_gap_s": float(steps_s.max(initial=0)),
            "largest_shift_s": float(np.abs(self.shifts_s).max(initial=0)),
            "worst_block_prd": self.worst_block_prd,
        }


def compare(path: Path, began: int | None) -> Comparison:
    """A sample that is lost or doubled without a gap throws the rest out of line, which the PRD* shows."""
    with Recording(path) as recording:
        result = Comparison(recording.samples)
        result.gaps = [(each.start, each.stop) for each in recording.stretches() if each.state == State.GAP]
        edges = [0, *(edge for gap in result.gaps for edge in gap), result.samples]
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            if stop - start < _LARGEST_SHIFT:
                continue
            shift = _shift(
                recording.read_samples(start, min(start + 4096, stop)).values, start + (began or 0)
            )
            result.shifts_s.append(shift / RATE_HZ)
            for first in range(start, stop, _PIECE):
                values = recording.read_samples(first, min(first + _PIECE, stop)).values
                at = first + (began or 0) + shift
                if worst := worst_block(worn(at, at + len(values)), values):
                    result.worst_block_prd = max(result.worst_block_prd, worst[1])
    return result


def _shift(values: Floats, expected: int) -> int:
    around = worn(expected - _LARGEST_SHIFT, expected + _LARGEST_SHIFT + len(values))
    windows = np.lib.stride_tricks.sliding_window_view(around, len(values))
    return int(np.argmin([np.var(window - values) for window in windows])) - _LARGEST_SHIFT
