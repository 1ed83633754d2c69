"""Seeded k-means. SciPy's is used because it loads at once, which matters in the middle of a stream."""

from __future__ import annotations

import numpy as np
from scipy.cluster.vq import vq

from sparsebeat.signals import Floats, Ints

_ROUNDS = 12
_POINTS_FOR_A_CENTRE = 150


def cluster(points: Floats, count: int) -> Ints:
    """A label for each point. Some labels may go unused."""
    random = np.random.default_rng(0)
    sample = random.permutation(points)[: _POINTS_FOR_A_CENTRE * count]
    centres = sample[:1].copy()
    distances = ((sample - centres) ** 2).sum(axis=1)
    while len(centres) < count and distances.any():
        # Drawn by distance, and not by its square as in k-means++, so that artefacts claim fewer centres.
        chances = np.sqrt(distances)
        centres = np.vstack([centres, sample[random.choice(len(sample), p=chances / chances.sum())]])
        distances = np.minimum(distances, ((sample - centres[-1]) ** 2).sum(axis=1))
    for _ in range(_ROUNDS):
        labels = vq(sample, centres, check_finite=False)[0]
        for label in np.unique(labels):
            centres[label] = sample[labels == label].mean(axis=0)
    return vq(points, centres, check_finite=False)[0].astype(np.int64)
