"""The dictionaries of Craven et al. 2017: one general, one without a QRS, and one for each place of a QRS."""

from __future__ import annotations

import numpy as np

from sparsebeat.recovery.sparse_priors import QRS_POSITIONS, AdaptivePrior, qrs_classes
from sparsebeat.signals import Floats
from sparsebeat.training.dictionaries.ksvd import FRAMES_PER_ATOM, learn_dictionary
from sparsebeat.training.dictionaries.windows import sample_windows

_LARGEST_TOTAL_VALUES = 4_400_000
"""At half precision this keeps a model under 10 MB."""


def train_adaptive(
    pieces: list[Floats],
    frame_length: int,
    random: np.random.Generator,
    *,
    atoms: int = 3000,
    class_atoms: int = 1500,
    sparsity: int = 3,
    iterations: int = 3,
) -> AdaptivePrior:
    classes = QRS_POSITIONS + 1
    shrink = min(1.0, _LARGEST_TOTAL_VALUES / (frame_length * (atoms + classes * class_atoms)))
    atoms, class_atoms = int(atoms * shrink), int(class_atoms * shrink)
    # Classes are unequal, so twice their share is drawn.
    draws = round(FRAMES_PER_ATOM * max(atoms, 2 * classes * class_atoms))
    windows = sample_windows(pieces, frame_length, draws, random)
    threshold = qrs_threshold(np.abs(windows).max(axis=1))
    labels = qrs_classes(windows, threshold)

    def learn(members: Floats, count: int) -> np.ndarray:
        members = members[: round(count * FRAMES_PER_ATOM)]
        return learn_dictionary(members, count, sparsity=sparsity, iterations=iterations)

    return AdaptivePrior(
        learn(windows, atoms),
        [learn(windows[labels == index], class_atoms) for index in range(classes)],
        threshold,
    )


def qrs_threshold(peaks: Floats) -> float:
    """The deviation from the mean that best splits the frames in two, by Otsu's rule on its logarithm.

    The paper says only that the threshold comes from training. At a high heart rate every frame holds a QRS,
    so the threshold is kept below half the usual peak.
    """
    if len(peaks) < 2:
        return 0.0
    levels = np.sort(np.log(peaks))
    below = np.arange(1, len(levels))
    separation = np.cumsum(levels - levels.mean())[:-1] ** 2 / (below * (len(levels) - below))
    split = int(separation.argmax())
    return float(min(np.exp(levels[split : split + 2].mean()), np.exp(np.median(levels[split + 1 :])) / 2))
