"""A replay whose recording lasts only as long as it is looked at."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sparsebeat.control.settings import Settings
from sparsebeat.model import Model
from sparsebeat.replaying import Rig, run_replay
from sparsebeat.signals import Signal
from sparsebeat.storage.recording import Recording


@contextmanager
def replayed(
    signal: Signal, model: Model | None, settings: Settings | None = None, rig: Rig | None = None
) -> Iterator[tuple[dict[str, Any], Recording]]:
    """Gives the replay's summary and its recording."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.sbr")
        summary = run_replay(signal, path, settings or Settings(), model=model, rig=rig)
        with Recording(path) as recording:
            yield summary, recording
