"""Jobs that run a published method on one signal. They do not touch the product's encoder."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparsebeat.analysis.measures import BLOCK_LENGTH, prd_star
from sparsebeat.signals import Floats
from tools.baselines.coder import Coder, Search, Setting, StreamCoder
from tools.baselines.methods import METHODS, VARIANTS
from tools.baselines.sensing import SensingCoder

INPUT_BITS = 11


@dataclass(frozen=True)
class Rerun:
    method: str
    training: list[Floats]
    signal: Floats
    blocks: dict[int, int]
    """For each target PRD*, or each size, how many blocks a compressed-sensing decoder is given."""
    options: dict[str, Any] = field(default_factory=dict)

    def coder(self) -> Coder:
        return (METHODS | VARIANTS)[self.method](self.training, self.signal, **self.options)


def _search(coder: Coder, blocks: int) -> Search:
    return Search(coder) if isinstance(coder, StreamCoder) else Search(coder, blocks=blocks, tolerance=0.04)


def at_targets(job: Rerun) -> dict[int, dict[str, float] | None]:
    """The best setting for each target PRD*, or None where the method cannot reach it."""
    coder = job.coder()
    results: dict[int, dict[str, float] | None] = dict.fromkeys(job.blocks)
    guess, last = coder.first_guess, 9
    for target in sorted(job.blocks, reverse=True):
        size = min(max(round(guess.size * (last / target) ** 0.9), coder.sizes[0]), coder.sizes[-1])
        depth = min(guess.depth + (target < last), coder.depths[-1])
        if (point := _search(coder, job.blocks[target]).cheapest(target, Setting(size, depth))) is None:
            break
        guess, last = point.setting, target
        result = {"cr": INPUT_BITS / point.bits_per_sample, "prd": point.prd, **guess._asdict()}
        if isinstance(coder, SensingCoder):
            result["n_over_m"] = coder.frame_length / guess.size
            for redundancy in ("mean", "previous"):
                result[f"cr_{redundancy}"] = INPUT_BITS / coder.bits_per_sample(guess, redundancy)
        results[target] = result
    return results


def at_sizes(job: Rerun) -> list[dict[str, float]]:
    """The error at fixed sizes, with the signal's mean taken over each block and over the whole signal."""
    coder = job.coder()
    results = []
    for size, blocks in job.blocks.items():
        search, setting = _search(coder, blocks), Setting(size, coder.first_guess.depth)
        decoded = coder.reconstruct(setting, search.starts, BLOCK_LENGTH).ravel()
        rms_error = np.sqrt(np.mean((decoded - search.original) ** 2))
        result = {
            "cr": INPUT_BITS / coder.bits_per_sample(setting),
            "prd": prd_star(search.original, decoded),
            "prd_whole": float(100 * rms_error / coder.signal.std()),
        }
        if isinstance(coder, SensingCoder):
            result["n_over_m"] = coder.frame_length / size
        results.append(result)
    return results
