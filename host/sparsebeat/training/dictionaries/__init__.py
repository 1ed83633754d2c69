"""Training for the recovery methods that the papers describe: `ksvd`, `adaptive` and `online`."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparsebeat.errors import SparsebeatError
from sparsebeat.recovery.sparse_priors import AdaptivePrior, KsvdPrior, OnlinePrior
from sparsebeat.signals import Floats
from sparsebeat.training.dictionaries.adaptive import train_adaptive
from sparsebeat.training.dictionaries.ksvd import train_ksvd
from sparsebeat.training.dictionaries.online import train_online

FRAME_LENGTHS = {"ksvd": 256, "adaptive": 192, "online": 256}
"""What each method's paper uses."""


def train_prior(
    method: str,
    pieces: list[Floats],
    frame_length: int,
    sample_rate_hz: float,
    *,
    resume: object = None,
    seed: int = 0,
    **options: Any,
) -> KsvdPrior | AdaptivePrior | OnlinePrior:
    """Learn from stretches of valid signal in counts, from one patient or many.

    Only `online` can `resume` from an earlier prior. `options` go to the method's own function.
    """
    if method not in FRAME_LENGTHS:
        raise SparsebeatError(f"there is no dictionary method {method!r}. Choose {', '.join(FRAME_LENGTHS)}.")
    pieces = [np.asarray(piece, dtype=np.float64) for piece in pieces if len(piece) >= frame_length]
    if not pieces:
        raise SparsebeatError(
            f"training needs at least {frame_length / sample_rate_hz:.1f} s of signal without a gap. "
            "Give it a longer stretch; a few minutes work best."
        )
    random = np.random.default_rng(seed)
    if resume is not None:
        if method != "online" or not isinstance(resume, OnlinePrior):
            raise SparsebeatError("only the online method can go on learning. Train a new model instead.")
        if resume.dictionary.shape[1] != frame_length:
            raise SparsebeatError(
                f"the model has frames of {resume.dictionary.shape[1]} samples, not {frame_length}. "
                "Keep its frame length, or train a new model."
            )
        return train_online(pieces, frame_length, sample_rate_hz, random, resume=resume, **options)
    if method == "online":
        return train_online(pieces, frame_length, sample_rate_hz, random, **options)
    train = train_ksvd if method == "ksvd" else train_adaptive
    return train(pieces, frame_length, random, **options)
