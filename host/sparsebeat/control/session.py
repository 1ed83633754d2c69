"""One board's stream into one recording. Serial, Bluetooth, replay and tests all drive this class.

A link calls `connect`, `receive`, `poll` and `disconnect`, each with the time in seconds on a clock of its own.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from sparsebeat.codec.bits import MalformedError
from sparsebeat.codec.packets import Battery, BoardState, Fragment, Gone, Info, TooLate, parse_packet
from sparsebeat.codec.scale import SignalFormat
from sparsebeat.control.clock import Clock
from sparsebeat.control.dialogue import Dialogue
from sparsebeat.control.exchange import Exchange
from sparsebeat.control.ledger import Ledger
from sparsebeat.control.meter import Meter
from sparsebeat.control.opening import Opening
from sparsebeat.control.settings import Settings, check_target
from sparsebeat.control.status import Demand, Status
from sparsebeat.errors import SparsebeatError
from sparsebeat.model import Model
from sparsebeat.outputs import AnyPath
from sparsebeat.signals import Marker, Trace
from sparsebeat.storage.layout import Event
from sparsebeat.storage.recording import Recording
from sparsebeat.storage.writer import Writer
from sparsebeat_shared import protocol
from sparsebeat_shared.profile import LOOK_AHEAD_WIDTHS

MAX_LABEL = 200
MAX_WAITING_REQUESTS = 100
_SILENCE_S = 30.0
_SHORTEST_WAIT_S = 0.7
_BACKFILL_FRAMES = 3
_SET_UP_CHUNKS, _STREAMING_CHUNKS = 8, 3
_TRACE_SAMPLES = 1 << 16


class Session:
    def __init__(
        self,
        path: AnyPath,
        settings: Settings,
        *,
        model: Model | None = None,
        name: str = "",
        runtime: str = "micropython",
        replayed: SignalFormat | None = None,
        force: bool = False,
        resume: bool = False,
        background: bool = False,
        epoch_s: float | None = None,
    ) -> None:
        """The file is made when the board first answers. `epoch_s` is the Unix time of the link's time 0."""
        self.path, self.name = Path(path), name
        self.on_trace: Callable[[Trace], None] | None = None
        """Given each sample once and in order, as soon as it is checked or given up."""
        self.replayed_samples = 0
        """A replay's clock: how many it has fed to the board."""
        self._settings, self._background, self._epoch_s = settings, background, epoch_s
        self._opening = Opening(self.path, settings, model, name, runtime, replayed, force)
        self._dialogue, self._meter = Dialogue(), Meter()
        self._requests: deque[Callable[[Writer, Ledger], None]] = deque()
        self._cleanup = ExitStack()
        self._parts: tuple[Writer, Ledger, Exchange, Clock] | None = None
        self._reader: Recording | None = None
        self._info: Info | None = None
        self._connected = self._finishing = self._has_flowed = self._closed = False
        self._now_s = self._heard_s = 0.0
        self._payload_size = self._delivered = 0
        self._battery_mv: int | None = None
        self._interval_ms: float | None = None
        if resume:
            with self._cleanup:  # closes the recording if it cannot go on
                self._begin(self._opening.resume())
                self._cleanup = self._cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def has_recording(self) -> bool:
        return self._parts is not None

    @property
    def sampling(self) -> bool:
        """A replay feeds the board only while this holds."""
        return self._parts is not None and self._parts[2].sampling

    @property
    def done(self) -> bool:
        return self._parts[2].done if self._parts else self._finishing

    @property
    def model(self) -> Model:
        """The latest, with what has been learned."""
        if self._parts is None:
            raise SparsebeatError("the board never answered, so there is no model to save.")
        return self._last_model if self._closed else self._parts[2].model

    @property
    def demand(self) -> Demand:
        frame_s, latency_s = 1.0, self._settings.latency_s
        if self._parts:
            writer, ledger, exchange, _ = self._parts
            frame_s = ledger.frame_s
            latency_s -= _look_ahead(exchange.model) / writer.header.format.sample_rate_hz
        return Demand(self._meter.packets_per_frame, frame_s, latency_s, self._link() != "streaming")

    @property
    def status(self) -> Status:
        """From any thread."""
        target_prd = self._settings.target_prd if self._settings.guarded else None
        if self._parts is None:
            return Status(self._link(), target_prd=target_prd)
        writer, ledger, _, _ = self._parts
        progress, present = writer.progress, ledger.present_samples
        wire_bytes = progress.uplink_bytes + progress.downlink_bytes
        return replace(
            ledger.readings,
            link=self._link(),
            samples=progress.samples,
            gap_samples=max(0, progress.samples - present - len(ledger.inbox.owed) * ledger.length),
            battery_mv=self._battery_mv,
            bits_per_s=8 * self._meter.bytes_per_frame / ledger.frame_s if self._connected else 0.0,
            wire_cr=present * writer.header.format.bits / 8 / wire_bytes if wire_bytes and present else None,
            interval_ms=self._interval_ms,
            target_prd=target_prd,
        )

    def set_target_prd(self, prd: float) -> None:
        """From any thread."""
        check_target(prd)
        if not self._settings.guarded:
            raise SparsebeatError(
                "this stream has no quality target. Run it without --measurements and --policy."
            )
        self._check_room()
        self._settings = replace(self._settings, target_prd=float(prd))

        def apply(_: Writer, ledger: Ledger) -> None:
            ledger.retarget(prd)
            self._note("target", prd=prd)

        self._requests.append(apply)

    def add_marker(self, label: str, sample: int | None = None) -> None:
        """From any thread. Without `sample`, it marks the present moment."""
        if not 0 < len(label) <= MAX_LABEL:
            raise SparsebeatError(f"a marker's label must have 1 to {MAX_LABEL} characters.")
        self._check_room()
        marker = Marker(
            self._position() if sample is None else sample, label.encode(errors="replace").decode()
        )
        self._requests.append(lambda writer, _: writer.add_marker(marker))

    def connect(self, now_s: float, payload_size: int) -> None:
        self._now_s, self._connected, self._payload_size, self._interval_ms = now_s, True, payload_size, None
        if self._epoch_s is None:
            self._epoch_s = time.time() - now_s
        self._note("connect", payload_size=payload_size)
        self._greet()

    def disconnect(self, now_s: float) -> None:
        self._now_s, self._connected, self._interval_ms = now_s, False, None
        self._note("disconnect")
        self._interrupt()

    def board_was_reset(self) -> None:
        """A replay must hold back its samples until there is a new stream to take them."""
        if self._parts:
            self._parts[2].sampling = False

    def note_interval(self, now_s: float, asked_ms: float, granted_ms: float | None) -> None:
        self._now_s, self._interval_ms = now_s, granted_ms or asked_ms
        self._note("interval", asked_ms=asked_ms, granted_ms=granted_ms)

    def count_lost(self, packet: bytes) -> None:
        """A simulated link knows what it dropped on the way up, and that counts towards the wire CR."""
        self._count(packet, uplink=True)

    def receive(self, packet: bytes, now_s: float) -> None:
        if not self._connected or self.done:
            return
        self._now_s = self._heard_s = now_s
        self._count(packet, uplink=True)
        try:
            parsed = parse_packet(bytes(packet))
        except MalformedError:
            return
        if isinstance(parsed, Info):
            self._opening.check(parsed)
            self._info = parsed
        elif isinstance(parsed, Battery):
            self._battery_mv = parsed.millivolts
            self._note("battery", mv=parsed.millivolts)
        elif not isinstance(parsed, Fragment | Gone | TooLate):
            self._dialogue.hear(parsed)
        elif self._parts:
            self._take(parsed, *self._parts)

    def poll(self, now_s: float) -> list[bytes]:
        """The commands to send now. Call it a few times a second, connected or not."""
        self._now_s, commands = now_s, []
        self._apply_requests()
        if self._connected and not self.done:
            if now_s - self._heard_s > _SILENCE_S:
                self._greet()
            interval_s = (self._interval_ms or 0) / 1000
            wait_s = _SHORTEST_WAIT_S + 2 * interval_s
            pace = (_SET_UP_CHUNKS, 0.0)
            if self._parts and self._parts[2].flowing:
                self._has_flowed, pace = True, (_STREAMING_CHUNKS, interval_s)
                commands += self._parts[2].commands(now_s, wait_s)
            commands += self._dialogue.commands(now_s, wait_s, *pace)
            for command in commands:
                self._count(command, uplink=False)
        self._deliver(everything=False)
        return commands

    def finish(self, now_s: float) -> None:
        """Stop the board and fetch the rest. Keep the link going until `done`."""
        self._now_s, self._finishing = now_s, True
        if self._parts:
            writer, _, exchange, _ = self._parts
            writer.progress.samples = max(writer.progress.samples, self.replayed_samples)
            exchange.finishing = True
            exchange.done |= not writer.progress.stream

    def close(self) -> None:
        if self._closed:
            return
        with self._cleanup, suppress(SparsebeatError):  # a failing disk has been reported already
            self._closed = True
            if self._parts:
                self._last_model = self._parts[2].model
                self._apply_requests()
                self._parts[0].sync()
                self._deliver(everything=True)

    def _check_room(self) -> None:
        if len(self._requests) >= MAX_WAITING_REQUESTS:
            raise SparsebeatError(
                f"{MAX_WAITING_REQUESTS} markers and targets are waiting to be stored. Send them more slowly."
            )

    def _link(self) -> str:
        if self._closed or self.done:
            return "finished"
        if not self._parts or not self._has_flowed:
            return "connecting"
        _, ledger, exchange, _ = self._parts
        if not self._connected:
            return "out of range"
        behind = not exchange.flowing or self._finishing or len(ledger.inbox.owed) >= _BACKFILL_FRAMES
        return "backfilling" if behind else "streaming"

    def _interrupt(self) -> None:
        self._dialogue.cancel()
        if self._parts:
            self._parts[2].interrupt()

    def _greet(self) -> None:
        self._interrupt()
        self._heard_s = self._now_s
        self._dialogue.ask(protocol.HELLO_LAYOUT, protocol.HELLO, protocol.VERSION, then=self._greeted)

    def _greeted(self, state: BoardState) -> None:
        if self._info is None:
            self._greet()
            return
        if self._parts is None:
            self._begin(self._opening.create(self._info, self._unix_s()))
            self._note("connect", payload_size=self._payload_size)
        if self._parts:
            self._parts[2].greeted(state)

    def _begin(self, writer: Writer) -> None:
        self._cleanup.callback(writer.close)
        progress, rate_hz = writer.progress, writer.header.format.sample_rate_hz
        progress.setup_bytes += self._meter.early_bytes
        ledger = Ledger(writer, self._settings, background=self._background)
        if ledger.personaliser:
            self._cleanup.callback(ledger.personaliser.close)

        def note(kind: str) -> None:
            self._note(kind, **({"id": progress.model} if kind == "model" else {}))

        exchange = Exchange(writer, ledger, self._dialogue, self._position, note)
        clock = Clock(rate_hz, progress.start_unix_s, progress.clock_rate_hz, progress.samples)
        self._parts, self._delivered = (writer, ledger, exchange, clock), progress.samples
        if self._settings.guarded:
            self._requests.appendleft(lambda *_: self._note("target", prd=self._settings.target_prd))

    def _take(
        self,
        packet: Fragment | Gone | TooLate,
        writer: Writer,
        ledger: Ledger,
        exchange: Exchange,
        clock: Clock,
    ) -> None:
        head, self._has_flowed = ledger.inbox.head, self._has_flowed or exchange.flowing
        exchange.receive(packet, self._now_s)
        if ledger.inbox.head > head and isinstance(packet, Fragment):
            self._meter.next_frame(ledger.frame_s)
            key = writer.progress.tags[packet.tag]
            if key is not None and not writer.header.replayed and not self._finishing:
                taken = ledger.inbox.head * ledger.length + _look_ahead(writer.model(key))
                clock.observe(taken, self._unix_s())
                writer.progress.start_unix_s, writer.progress.clock_rate_hz = clock.start_s, clock.rate_hz
        if (
            isinstance(packet, Fragment)
            and not packet.layer
            and ledger.inbox.number_of(packet) == ledger.inbox.head - 1
        ):
            self._meter.count_live_packet()

    def _unix_s(self) -> float:
        return (self._epoch_s or 0.0) + self._now_s

    def _position(self) -> int:
        if self._parts is None or self._parts[0].header.replayed:
            return self.replayed_samples
        writer, _, _, clock = self._parts
        return clock.sample_at(self._unix_s()) if writer.progress.samples else 0

    def _note(self, kind: str, **detail: float | None) -> None:
        if self._parts:
            writer = self._parts[0]
            writer.add_event(Event(self._position() / writer.header.format.sample_rate_hz, kind, detail))

    def _count(self, packet: bytes, *, uplink: bool) -> None:
        progress = self._parts[0].progress if self._parts else None
        self._meter.count(progress, len(packet), uplink=uplink, streaming=self._has_flowed or self.sampling)

    def _apply_requests(self) -> None:
        while self._parts and self._requests and self._epoch_s is not None:
            self._requests.popleft()(*self._parts[:2])

    def _deliver(self, *, everything: bool) -> None:
        if not (self.on_trace and self._parts):
            return
        writer, ledger, _, _ = self._parts
        frames = math.inf if everything else min([ledger.inbox.settled, *ledger.refiner.busy])
        while self._delivered < (stop := int(min(frames * ledger.length, writer.progress.samples))):
            self._reader = self._reader or self._cleanup.enter_context(Recording(self.path))
            if self._reader.samples < stop:
                writer.sync()
            trace = self._reader.read_samples(self._delivered, min(stop, self._delivered + _TRACE_SAMPLES))
            self._delivered += len(trace.values)
            self.on_trace(trace)


def _look_ahead(model: Model) -> int:
    """How many samples past a frame's end the board takes before it codes the frame."""
    beats = model.profile.beats
    return LOOK_AHEAD_WIDTHS * beats.width if beats.templates else 0
