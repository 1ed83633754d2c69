"""What the firmware costs a board: instructions, CPU time beside a raw streamer, heap and flash."""

from __future__ import annotations

import json
import struct
import tempfile
from array import array
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from sparsebeat.codec.packets import Fragment, parse_packet
from sparsebeat.codec.profile import Profile
from sparsebeat.codec.scale import for_board
from sparsebeat.codec.twin import Twin
from sparsebeat.control.settings import Settings
from sparsebeat.device import boards, build
from sparsebeat.errors import SparsebeatError
from sparsebeat.links.serial import SerialBoard
from sparsebeat.signals import Ints
from sparsebeat.training.population import population_model
from sparsebeat.training.train import train_model
from sparsebeat.virtual.board import FAMILIES, VirtualBoard
from sparsebeat.virtual.interpreter import find_interpreter, run_micropython
from sparsebeat_shared import protocol
from sparsebeat_shared.coding import MAX_ROWS
from sparsebeat_shared.profile import MAX_ONES
from tools import thumb
from tools.baselines.lifting import INTEGER_53
from tools.bench.context import Context
from tools.bench.records import TEST_SET, halves
from tools.hosted_node import HostedNode, start_command, upload_commands

SUMMARY = "instructions a sample on a Cortex-M4, CPU beside a raw streamer, heap and flash"

_ONBOARD = Path(__file__).parents[1] / "onboard"
_RATE_HZ = 360
_ROWS = 32
_COUNTED_S = 30
_ROUNDS = 15
_RAW_WAIT_MS = 250
_ACKNOWLEDGE_S = 8
_WAVELET_LENGTH, _WAVELET_LEVELS = 1024, 5
_NOT_CODING = ("copy_samples", "fill_samples", "copy_bytes")  # any firmware moves samples and packets


class Coding(NamedTuple):
    profile: Profile
    length: int
    rate: int
    rows: int = 0


def _codings(path: Path, quick: bool) -> tuple[dict[str, Coding], Ints]:
    training, test = halves(path)
    samples, signal = for_board(test)
    model = train_model([training.cut(0, 120) if quick else training])
    codings = {"banded": Coding(model.profile, Settings().frame_length(_RATE_HZ), model.rate)}
    for sensing in ("sparse", "bernoulli"):
        model = population_model(signal, sensing)
        codings[sensing] = Coding(model.profile, model.profile.frame_length, model.row_rate, _ROWS)
    return codings, samples


def _payload(packets: list[bytes]) -> bytes:
    return b"".join(each.data for each in map(parse_packet, packets) if isinstance(each, Fragment))


def _count(coding: Coding, samples: Ints) -> thumb.Thumb:
    emulator = thumb.Thumb(thumb.firmware_kernels(), count=True)
    with tempfile.TemporaryDirectory() as folder:
        node = HostedNode(Path(folder))
        node.attach(protocol.COMMAND_SIZE)
        for command in (*upload_commands(coding.profile), start_command(*coding[1:])):
            node.send(command)
        with emulator.as_firmware_kernels():
            packets = node.feed(samples) + node.send(bytes([protocol.STOP, 0]))
    expected = Twin(coding.profile, samples, coding.length).messages(coding.rate, coding.rows)
    if _payload(packets) != b"".join(expected):
        raise SparsebeatError("the Thumb code and the host's twin give different bits")
    return emulator


def _longest_call(codings: dict[str, Coding]) -> int:
    """At the finest rates, on noise just small enough not to be sent raw, with all rows and the most ones."""
    noise = protocol.REPLAY_ZERO + np.random.default_rng(0).integers(-2000, 2000, 1024)
    sparse = replace(codings["sparse"].profile, ones=MAX_ONES)
    worst = [Coding(codings["banded"].profile, len(noise), 0)]
    worst += [Coding(each, each.frame_length, 0, MAX_ROWS) for each in (sparse, codings["bernoulli"].profile)]
    return max(max(_count(coding, noise).longest.values()) for coding in worst)


def _count_wavelet(samples: Ints) -> float:
    emulator = thumb.Thumb(thumb.script_kernels((_ONBOARD / "cdf53.py").read_text()), count=True)
    frame = samples[:_WAVELET_LENGTH]
    values = array("i", frame.tolist())
    emulator.call("cdf53", 0, values, len(frame), _WAVELET_LEVELS)
    if sorted(values) != sorted(INTEGER_53.forward(frame.astype(float), _WAVELET_LEVELS)):
        raise SparsebeatError("the viper CDF 5/3 transform and the host's differ")
    return emulator.instructions["cdf53"] / len(frame)


def _ratio(turn: dict[str, dict[str, int]]) -> float:
    ours, raw = turn["firmware"], turn["raw"]
    return (ours["us"] / ours["samples"]) / (raw["us"] / raw["samples"])


def _race(coding: Coding, samples: Ints, rounds: int) -> dict[str, float]:
    """The two take turns, and the median ratio counts, so other work on the machine matters little."""
    board = boards.BOARD_TYPES["esp32"]
    start = start_command(coding.length, coding.rate, coding.rows, replay=False)
    job = {
        "settings": board.settings("sb-bench", board.wiring).decode(),
        "commands": [each.hex() for each in (*upload_commands(coding.profile), start)],
        "frame_length": coding.length,
        "acknowledge_s": _ACKNOWLEDGE_S,
        "raw_wait_ms": _RAW_WAIT_MS,
        "rounds": rounds,
    }
    readings = (np.clip(samples - protocol.REPLAY_ZERO + 2048, 0, 4095) << 4).astype("<u2")
    script = (_ONBOARD / "cpu_race.py").read_text()
    output = run_micropython(script, json.dumps(job).encode() + b"\n" + readings.tobytes(), heap_kib=4096)
    results = [json.loads(line) for line in output.splitlines()]
    middle = sorted(results, key=_ratio)[rounds // 2]
    ours, raw = middle["firmware"], middle["raw"]
    if ours["notifications"] < len(samples) // coding.length - 1:
        raise SparsebeatError("the firmware did not stream")
    return {
        "cpu_ratio": _ratio(middle),
        "firmware_us": ours["us"] / ours["samples"],
        "raw_us": raw["us"] / raw["samples"],
        "notifications_ratio": ours["notifications"] / raw["notifications"],
    }


def _measure(path: Path, quick: bool) -> dict[str, Any]:
    codings, samples = _codings(path, quick)
    result: dict[str, Any] = {"cdf53": _count_wavelet(samples), "longest_call": 0}
    for name, coding in codings.items():
        count = (10 if quick or coding.rows else _COUNTED_S) * _RATE_HZ // coding.length * coding.length
        emulator = _count(coding, samples[:count])
        kernels = {key: n / count for key, n in emulator.instructions.items() if key not in _NOT_CODING}
        result[name] = sum(kernels.values())
        result[f"{name}_kernels"] = kernels
        result["longest_call"] = max(result["longest_call"], *emulator.longest.values())
    return result | _race(codings["banded"], samples, _ROUNDS)


def _heap(family: str, coding: Coding) -> dict[str, int]:
    """The backlog is overfilled with noise, and what the board can then resend is added up."""
    noise = np.random.default_rng(0).integers(0, 65536, 20_000)
    with VirtualBoard(family) as board, SerialBoard(board.port) as serial:
        serial.attach()
        for command in (*upload_commands(coding.profile), start_command(128, 0, 0)):
            serial.send(command)
        serial.feed(noise)
        held = serial.send(bytes([protocol.RESEND]) + struct.pack(protocol.RANGE_LAYOUT, 0, 255))
        return {
            "heap_kib": board.heap_kib,
            "backlog_bytes": len(_payload(held)),
            "free_bytes": serial.free_heap(),
        }


def _flash(architecture: str) -> dict[str, int]:
    files = build.build_firmware(architecture)
    return {"files": len(files), "bytes": sum(map(len, files.values()))}


def run(context: Context) -> dict[str, Any]:
    if not find_interpreter().architecture:
        raise SparsebeatError("this suite needs a MicroPython that runs machine code")
    records = TEST_SET[::5] if context.quick else TEST_SET
    found = [_measure(context.data / "mitdb" / record, context.quick) for record in records]
    codings = _codings(context.data / "mitdb" / records[0], quick=True)[0]
    schemes = ("banded", "sparse", "bernoulli", "cdf53")
    return {
        "instructions_per_sample": {name: fmean(each[name] for each in found) for name in schemes},
        "highest_instructions_per_sample": {name: max(each[name] for each in found) for name in schemes},
        "longest_call_instructions": max(each["longest_call"] for each in found),
        "longest_call_instructions_on_noise": _longest_call(codings),
        "cpu_ratio": fmean(each["cpu_ratio"] for each in found),
        "highest_cpu_ratio": max(each["cpu_ratio"] for each in found),
        "heap": {family: _heap(family, codings["banded"]) for family in FAMILIES},
        "flash": {architecture: _flash(architecture) for architecture in build.BOARD_ARCHITECTURES},
        "kernel_bytes_thumb": sum(map(len, thumb.firmware_kernels().values())),
        "records": dict(zip(records, found, strict=True)),
    }
