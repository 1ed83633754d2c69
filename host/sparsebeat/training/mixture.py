"""Learning a mixture: cluster every shift of the signal, and keep each cluster's mean and covariance."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct

from sparsebeat.recovery.mixture import Mixture
from sparsebeat.signals import Floats
from sparsebeat.training.clusters import cluster

_MOST_WINDOW_SAMPLES = 40_000_000
_MOST_VALUES = 3_000_000  # of two bytes, in the atoms
_WINDOWS_FOR_A_COMPONENT = 120
_POOLED_WINDOWS = 12  # how many windows the variance of all clusters counts for, in each
_BROAD_WEIGHT = 0.02
_CLUSTERED_HZ = (2.0, 35.0)
_ROUNDING_VARIANCE = 1 / 12


def train_mixture(
    pieces: list[Floats], length: int, sample_rate_hz: float, *, components: int = 256, atoms: int = 40
) -> Mixture:
    """`pieces` are stretches of counts without gaps, each at least a frame long."""
    stride = max(1, -(-sum(map(len, pieces)) * length // _MOST_WINDOW_SAMPLES)) | 1
    windows = np.concatenate(
        [sliding_window_view((piece - piece.mean()).astype(np.float32), length)[::stride] for piece in pieces]
    )
    cosines = dct(windows, norm="ortho", overwrite_x=True)
    cosines[:, 0] = 0
    scale = max(float(np.sqrt(np.mean(np.square(cosines)))), 1.0)
    cosines /= scale
    low, high = (max(1, round(2 * length * hz / sample_rate_hz)) for hz in _CLUSTERED_HZ)
    count = max(1, min(components, len(cosines) // _WINDOWS_FOR_A_COMPONENT))
    labels = cluster(np.ascontiguousarray(cosines[:, low:high]), count)
    groups = [members for label in range(count) if len(members := np.flatnonzero(labels == label))]

    kept = length * 5 // 8
    atoms = min(atoms, kept, _MOST_VALUES // (len(groups) * kept))
    pooled = sum(cosines[members].var(axis=0) * len(members) for members in groups) / len(cosines)
    means, variances = np.zeros((2, len(groups) + 1, length))
    directions = np.zeros((len(groups) + 1, atoms, kept))
    for index, members in enumerate(groups):
        frames = cosines[members]
        means[index] = frames.mean(axis=0)
        frames = (frames - means[index]) / np.sqrt(len(members) + _POOLED_WINDOWS)
        powers, vectors = np.linalg.eigh(frames[:, :kept].T @ frames[:, :kept])
        directions[index] = (vectors[:, -atoms:] * np.sqrt(np.maximum(powers[-atoms:], 0))).T
        variances[index] = (frames**2).sum(axis=0) + pooled * _POOLED_WINDOWS / (
            len(members) + _POOLED_WINDOWS
        )
        variances[index, :kept] -= (directions[index] ** 2).sum(axis=0)
    variances[-1] = np.mean(np.square(cosines), axis=0)
    deviations = np.sqrt(np.maximum(variances, 0) + _ROUNDING_VARIANCE / scale**2)
    weights = np.array([*map(len, groups), _BROAD_WEIGHT * len(cosines)], np.float32) / len(cosines)
    halves = means.astype(np.float16), deviations.astype(np.float16), directions.astype(np.float16)
    return Mixture(scale, weights.astype(np.float32), *halves)
