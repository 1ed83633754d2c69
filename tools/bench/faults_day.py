"""A day of wear, with a thousand lost links. The `faults` and `scale` suites share this one run."""

from __future__ import annotations

import multiprocessing
import random
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from sparsebeat.control.session import Session
from sparsebeat.control.settings import Settings
from sparsebeat.formats.exporting import export
from sparsebeat.storage.recording import Recording
from tools.bench.context import Context, Result
from tools.bench.faults_rig import EPOCH_S, Rig, compare

_SETTINGS = Settings(latency_s=1.75)  # a day then has more frames than 16 bits can number
_STEP_SAMPLES = 360
_SPELL_S = 86
_LONGEST_DROP_S = 20


def day(context: Context) -> dict[str, Any]:
    return context.map(_day, [20 if context.quick else 1010], label="a day")[0]


def _day(spells: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        paths = {"tenth": Path(name, "tenth.sbr"), "whole": Path(name, "whole.sbr")}
        result = afresh(_wear, spells, *paths.values())
        result["link"] |= compare(paths["whole"], result.pop("began")).figures()
        for suffix in ("csv", "edf", "hea"):
            result["costs"][f"export_{suffix}"] = {
                part: afresh(_export, path, Path(name, f"out.{suffix}")) for part, path in paths.items()
            }
        result["recording_mb"] = paths["whole"].stat().st_size / 1e6
    return result


def afresh(function: Callable[..., Result], *arguments: object) -> Result:
    """In a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _wear(spells: int, tenth: Path, whole: Path) -> dict[str, Any]:
    chance, heaps, costs = random.Random(0), [], {}
    with Rig(_STEP_SAMPLES) as rig, Session(whole, _SETTINGS, epoch_s=EPOCH_S) as session:
        rig.connect(session)
        rig.run(20)
        began_s = time.process_time()
        for spell in range(1, spells + 1):
            away_s = chance.randint(1, _LONGEST_DROP_S)
            rig.disconnect()
            rig.run(away_s)
            rig.connect(session)
            rig.run(_SPELL_S - away_s)
            heaps.append(rig.serial.free_heap())
            if spell == spells // 10:
                costs["tenth"] = _cost(began_s)
                afresh(_copy, whole, tenth)
        rig.finish(session)
        costs["whole"], boots = _cost(began_s), rig.board.boots
    with Recording(whole) as recording:
        frames = recording.samples // _SETTINGS.frame_length(recording.sample_rate_hz)
    first, last = heaps[: spells // 10], heaps[-spells // 10 :]
    heap = {"first_tenth": max(first), "last_tenth": max(last), "least": min(heaps)}
    link = {"drops": spells, "frames": frames, "boots": boots, "free_heap_bytes": heap}
    return {"began": rig.began, "link": link, "costs": {"write": costs}}


def _copy(source: Path, target: Path) -> dict[str, Any]:
    """All that has been acknowledged is in the file itself."""
    return {"path": shutil.copyfile(source, target)}


def _export(path: Path, output: Path) -> dict[str, Any]:
    began_s = time.process_time()
    for written in export(path, output):
        written.unlink()
    return _cost(began_s)


def _cost(began_s: float) -> dict[str, Any]:
    return {"cpu_s": time.process_time() - began_s, "peak_mb": peak_mb()}


def peak_mb() -> float:
    """Of this process. On Linux, `ru_maxrss` would count the parent's too."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
