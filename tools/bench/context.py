"""What a suite is given: its folders and options, and a parallel map that resumes."""

from __future__ import annotations

import argparse
import multiprocessing
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import joblib
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from sparsebeat.errors import SparsebeatError
from tools.bench.fingerprint import fingerprint

Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass
class Context:
    data_folder: Path | None
    out: Path
    quick: bool = False
    processes: int = 1
    args: argparse.Namespace = field(default_factory=argparse.Namespace)
    job_cpu_s: float = 0.0
    """CPU time of the jobs mapped so far. A cached job counts with the time it once took."""

    @property
    def data(self) -> Path:
        if self.data_folder is None or not (self.data_folder / "mitdb").is_dir():
            raise SparsebeatError(
                "this suite needs PhysioNet data: pass --data DIR, where DIR holds the folder mitdb/"
            )
        return self.data_folder

    def plot(self, name: str) -> Path:
        """Where a picture goes. A quick run does not replace a full one's."""
        return self.out / f"{name}{'-quick' if self.quick else ''}.png"

    def map(
        self,
        function: Callable[[Job], Result],
        jobs: Iterable[Job],
        *,
        label: str | None = None,
        sources: Iterable[str] | None = None,
    ) -> list[Result]:
        """`[function(job) for job in jobs]`, in parallel, with each result saved as soon as it is ready.

        `function` is defined at the top of a module. A saved result is reused while the job is equal and
        the code is unchanged that `function`'s module imports, or that the modules in `sources` do.
        """
        jobs = list(jobs)
        code = fingerprint(sources or [function.__module__])
        folder = self.out / "cache"
        folder.mkdir(parents=True, exist_ok=True)
        common = (function.__qualname__, code, str(self.data_folder))
        paths = [folder / f"{joblib.hash((common, job))}.pickle" for job in jobs]
        done = {path: saved for path in paths if (saved := _load(path)) is not None}
        missing = {path: job for path, job in zip(paths, jobs, strict=True) if path not in done}

        console = Console(stderr=True)
        label = label or function.__name__.strip("_").replace("_", " ")
        columns = (TextColumn(label, markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
            task = progress.add_task("", total=len(done) + len(missing), completed=len(done))
            for path, outcome in self._compute(function, missing):
                done[path] = outcome
                temporary = path.with_suffix(".part")
                temporary.write_bytes(pickle.dumps(outcome))
                temporary.replace(path)
                progress.advance(task)
                if not console.is_terminal:
                    console.print(f"{label}: {len(done)}/{len(set(paths))}", markup=False)
        self.job_cpu_s += sum(cpu_s for _, cpu_s in done.values())
        return [done[path][0] for path in paths]

    def _compute(
        self, function: Callable[[Job], Result], jobs: dict[Path, Job]
    ) -> Iterator[tuple[Path, tuple[Result, float]]]:
        if self.processes == 1 or len(jobs) < 2:
            for path, job in jobs.items():
                yield path, _timed(function, job)
            return
        pool = ProcessPoolExecutor(self.processes, mp_context=multiprocessing.get_context("spawn"))
        try:
            futures = {pool.submit(_timed, function, job): path for path, job in jobs.items()}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            pool.shutdown(cancel_futures=True)


def _timed(function: Callable[[Job], Result], job: Job) -> tuple[Result, float]:
    started = time.process_time()
    result = function(job)
    return result, time.process_time() - started


def _load(path: Path) -> tuple[Any, float] | None:
    """A result that is missing or damaged is computed again."""
    try:
        return pickle.loads(path.read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError):
        return None
