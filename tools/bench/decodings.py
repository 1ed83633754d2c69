"""Jobs that return a published method's decoded signal, for a suite to score."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sparsebeat.signals import Floats
from tools.baselines.coder import largest_within
from tools.baselines.methods import METHODS, VARIANTS
from tools.bench.reruns import INPUT_BITS

Decoded = tuple[float, Floats]
"""The payload CR and the signal."""


@dataclass(frozen=True)
class Decoding:
    method: str
    training: list[Floats]
    signal: Floats
    ratios: tuple[float, ...]
    """Each is decoded at the largest size that reaches it."""
    depth: int = 0


def decode(job: Decoding) -> list[Decoded]:
    coder = (METHODS | VARIANTS)[job.method](job.training, job.signal)
    settings = [largest_within(coder, INPUT_BITS / ratio, job.depth) for ratio in job.ratios]
    start = np.zeros(1, np.int64)
    return [
        (INPUT_BITS / coder.bits_per_sample(setting), coder.reconstruct(setting, start, len(job.signal))[0])
        for setting in settings
    ]
