"""A host that is killed, or whose disk fills, and the one that takes over its recording."""

from __future__ import annotations

import multiprocessing
import random
import resource
import shutil
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Self

from sparsebeat.control.session import Session
from sparsebeat.control.settings import Settings
from sparsebeat.errors import SparsebeatError
from sparsebeat.signals import State
from sparsebeat.storage.recording import Recording
from sparsebeat.storage.tables import log_of
from tools.bench.faults_rig import EPOCH_S, Rig, compare

_SETTINGS = Settings(latency_s=1.0)  # short frames, so that the host is more often caught writing
_FRAME_LENGTH = _SETTINGS.frame_length(360)
_LONGEST_LIFE_CPU_S = 0.3
_LARGEST_DISK = 80_000


class HostProcess:
    """A session in a process of its own. Calls raise EOFError or OSError once that is dead."""

    def __init__(self, path: Path, life_cpu_s: float = 0.0) -> None:
        """After `life_cpu_s` of work it is killed, by a signal that it does not handle."""
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__])
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(path, far_end, life_cpu_s), daemon=True)
        self._process.start()
        far_end.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._pipe.close()
        self._process.join()

    @property
    def done(self) -> bool:
        return self._call("done")

    def connect(self, now_s: float, payload_size: int) -> None:
        self._call("connect", now_s, payload_size)

    def disconnect(self, now_s: float) -> None:
        self._call("disconnect", now_s)

    def receive(self, packet: bytes, now_s: float) -> None:
        self._call("receive", packet, now_s)

    def poll(self, now_s: float) -> list[bytes]:
        return self._call("poll", now_s)

    def finish(self, now_s: float) -> None:
        self._call("finish", now_s)

    def limit_files(self, size: int) -> None:
        """From now on, a write beyond so many bytes of any file fails."""
        self._call("limit_files", size)

    def _call(self, name: str, *arguments: object) -> Any:
        self._pipe.send((name, arguments))
        if isinstance(answer := self._pipe.recv(), Exception):
            raise answer
        return answer


def _serve(path: Path, pipe: Connection, life_cpu_s: float) -> None:
    signal.setitimer(signal.ITIMER_PROF, life_cpu_s)
    try:
        with suppress(EOFError), Session(path, _SETTINGS, resume=path.exists(), epoch_s=EPOCH_S) as session:
            extras: dict[str, Callable[..., object]] = {
                "done": lambda: session.done,
                "limit_files": lambda size: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
            }
            while True:
                name, arguments = pipe.recv()
                pipe.send((extras.get(name) or getattr(session, name))(*arguments))
    except Exception as error:
        pipe.send(
            error if isinstance(error, SparsebeatError) else RuntimeError(f"the host crashed: {error!r}")
        )


def kill_hosts(folder: Path, times: int, seed: int = 0) -> dict[str, Any]:
    chance = random.Random(seed)

    def kill(rig: Rig, path: Path) -> None:
        life_cpu_s = 0.001 + _LONGEST_LIFE_CPU_S * chance.random() ** 2
        with HostProcess(path, life_cpu_s) as host, suppress(EOFError, OSError):
            rig.connect(host)
            rig.run(3600)
            raise AssertionError("the host outlives its timer")

    return _survive(folder, times, kill)


def fill_disks(folder: Path, times: int, seed: int = 0) -> dict[str, Any]:
    chance, messages = random.Random(seed), list[str]()

    def fill(rig: Rig, path: Path) -> None:
        """The first host has no room to make the recording."""
        try:
            with HostProcess(path) as host:
                rig.connect(host)
                rig.run(chance.uniform(0, 20) if messages else 0)
                host.limit_files(chance.randrange(_LARGEST_DISK if messages else 20_000))
                rig.run(120)
        except SparsebeatError as error:
            messages.append(str(error))

    result = _survive(folder, times, fill)
    return result | {"clear_messages": sum("Free some space" in message for message in messages)}


def _survive(folder: Path, times: int, fault: Callable[[Rig, Path], None]) -> dict[str, Any]:
    """The board is worn throughout, and each host goes on with the recording of the last."""
    path, lost = folder / "walk.sbr", 0
    with Rig() as rig:
        for _ in range(times):
            fault(rig, path)
            rig.abandon()
            lost = max(lost, _lost(path, rig.acknowledged * _FRAME_LENGTH))
            rig.run(2)
        acknowledged = rig.acknowledged
        with HostProcess(path) as host:
            rig.connect(host)
            rig.run(20)
            rig.finish(host)
    return {
        "times": times,
        "acknowledged_frames": acknowledged,
        "acknowledged_samples_lost": lost,
        **compare(path, rig.began).figures(),
    }


def _lost(path: Path, acknowledged: int) -> int:
    """Of a copy, so that the next host finds the recording as the last one left it."""
    if not path.exists():
        return acknowledged
    copy = shutil.copyfile(path, path.with_name("copy.sbr"))
    if log_of(path).exists():
        shutil.copyfile(log_of(path), log_of(copy))
    with Recording(copy) as recording:
        stretches = [each for each in recording.stretches(0, acknowledged) if each.state != State.GAP]
    return acknowledged - sum(each.stop - each.start for each in stretches)
