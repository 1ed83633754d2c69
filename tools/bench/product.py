"""Jobs that run the product on one signal: through its twin, or through a virtual board."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sparsebeat.codec.offline import Transcoder
from sparsebeat.control.settings import Settings
from sparsebeat.model import Model
from sparsebeat.recovery.prior import Prior
from sparsebeat.replaying import Rig, run_replay
from sparsebeat.signals import Signal
from sparsebeat.storage.recording import Recording
from sparsebeat.training.train import train_model
from tools.bench.compression import cr_at_prd


@dataclass(frozen=True)
class Trial:
    training: Signal
    signal: Signal
    targets: tuple[int, ...] = (9,)
    options: dict[str, Any] = field(default_factory=dict)
    """For `train_model`."""


def at_targets(job: Trial) -> dict[int, dict[str, float] | None]:
    """As `reruns.at_targets`, with the error taken over the whole signal."""
    results: dict[int, dict[str, float] | None] = dict.fromkeys(job.targets)
    prior: Prior | None = None
    for target in sorted(job.targets, reverse=True):
        model = train_model([job.training], prd=target, prior=prior, **job.options)
        prior = model.prior
        ratio, rate = cr_at_prd(model, job.signal, target, job.training)
        if math.isnan(ratio):
            break
        coder = Transcoder(model, job.signal)
        if (prd := coder.prd(coder.transcode(rate).values)) > target:
            break
        results[target] = {"cr": ratio, "prd": prd}
    return results


@contextmanager
def replayed(
    signal: Signal, model: Model, settings: Settings | None = None, rig: Rig | None = None
) -> Iterator[Recording]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.sbr")
        run_replay(signal, path, settings or Settings(), model=model, rig=rig)
        with Recording(path) as recording:
            yield recording
