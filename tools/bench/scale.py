"""One host process with many boards, and with a long recording."""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import tempfile
import time
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from sparsebeat.control.session import Session
from sparsebeat.control.settings import Settings
from sparsebeat_shared import protocol
from tools.bench.context import Context
from tools.bench.faults_day import afresh, day, peak_mb
from tools.bench.faults_rig import EPOCH_S, PAYLOAD_SIZE, RATE_HZ, Wearer, compare

SUMMARY = "100 boards into one process, and a 24-hour recording against a 2.4-hour one"

_BOARDS_A_PROCESS = 25  # each takes a dozen descriptors, and select() stops at 1024
_STEP_SAMPLES = 180
_STAGGER_SAMPLES = 1061
_OPEN_FILES = 1024


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=("boards", "day"), help="run one half")


def run(context: Context) -> dict[str, Any]:
    result = {}
    if context.args.only != "day":
        result["boards"] = afresh(_many_boards, *((4, 20) if context.quick else (100, 240)))
    if context.args.only != "boards":
        measured = day(context)
        result["day"] = {
            "hours": measured["link"]["seconds"] / 3600,
            "recording_mb": measured["recording_mb"],
        }
        for job, cost in measured["costs"].items():
            ratios = {
                f"{name}_ratio": cost["whole"][key] / cost["tenth"][key]
                for name, key in (("time", "cpu_s"), ("memory", "peak_mb"))
            }
            result["day"][job] = cost["whole"] | ratios
    return result


def _many_boards(count: int, seconds: float) -> dict[str, Any]:
    """All start at once, so all learn their hearts at once, which is the host's busiest time."""
    allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(allowed, _OPEN_FILES), most))
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.sbr") for number in range(count)]
        with ExitStack() as stack:
            groups = [range(count)[at : at + _BOARDS_A_PROCESS] for at in range(0, count, _BOARDS_A_PROCESS)]
            pipes = {group: _start_boards(group, stack) for group in groups}
            sessions = [
                stack.enter_context(Session(path, Settings(), background=True, epoch_s=EPOCH_S))
                for path in paths
            ]
            began, figures = _stream(sessions, pipes, seconds)
        checks = [
            compare(path, number * _STAGGER_SAMPLES + began[number]) for number, path in enumerate(paths)
        ]
    return figures | {
        "gaps": sum(len(check.gaps) for check in checks),
        "shortest_recording_s": min(check.samples for check in checks) / RATE_HZ,
        "worst_block_prd": max(check.worst_block_prd for check in checks),
    }


def _stream(
    sessions: list[Session], pipes: dict[range, Connection], seconds: float
) -> tuple[dict[int, int], dict[str, Any]]:
    """Never faster than real time. Gives the sample at which each board started, and the figures."""
    step_s, began, busy_s = _STEP_SAMPLES / RATE_HZ, dict[int, int](), list[float]()
    commands: list[list[bytes]] = [[] for _ in sessions]
    for pipe in pipes.values():
        pipe.recv()
    for session in sessions:
        session.connect(0.0, PAYLOAD_SIZE)
    started_s, started_cpu_s = time.monotonic(), time.process_time()
    while not all(session.done for session in sessions):
        now_s = (len(busy_s) + 1) * step_s
        for group, pipe in pipes.items():
            pipe.send(commands[group.start : group.stop])
        arrived = [packets for pipe in pipes.values() for packets in pipe.recv()]
        time.sleep(max(0.0, started_s + now_s - time.monotonic()))
        woke_s = time.monotonic()
        for number, (session, packets) in enumerate(zip(sessions, arrived, strict=True)):
            for packet in packets:
                session.receive(packet, now_s)
            if now_s - step_s < seconds <= now_s:
                session.finish(now_s)
            commands[number] = session.poll(now_s)
            if any(command[0] == protocol.START for command in commands[number]):
                began.setdefault(number, (len(busy_s) + 1) * _STEP_SAMPLES)
        busy_s.append(time.monotonic() - woke_s)
    streamed_s = len(busy_s) * step_s
    return began, {
        "boards": len(sessions),
        "seconds": streamed_s,
        "host_cores": (time.process_time() - started_cpu_s) / streamed_s,
        "share_of_time_receiving": sum(busy_s) / streamed_s,
        "median_round_s": float(np.median(busy_s)),
        "longest_round_s": max(busy_s),
        "behind_at_the_end_s": time.monotonic() - started_s - streamed_s,
        "peak_mb": peak_mb(),
    }


def _start_boards(numbers: range, stack: ExitStack) -> Connection:
    context = multiprocessing.get_context("spawn")
    pipe, far_end = context.Pipe()
    process = context.Process(target=_wear, args=(numbers, far_end), daemon=True)
    process.start()
    far_end.close()
    stack.callback(process.join)
    stack.callback(pipe.close)
    return pipe


def _wear(numbers: range, pipe: Connection) -> None:
    with ExitStack() as stack:
        wearers = [stack.enter_context(Wearer(number * _STAGGER_SAMPLES)) for number in numbers]
        for wearer in wearers:
            wearer.serial.attach(PAYLOAD_SIZE)
        pipe.send(None)
        try:
            while True:
                pairs = zip(wearers, pipe.recv(), strict=True)
                pipe.send([wearer.step(commands, _STEP_SAMPLES) for wearer, commands in pairs])
        except EOFError:
            return
