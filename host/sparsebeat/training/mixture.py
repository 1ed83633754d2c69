"""Learning a mixture: cluster every shift of the signal, and keep each cluster's mean and covariance."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct
from scipy.ndimage import uniform_filter1d

from sparsebeat.analysis.beats import detect_beats
from sparsebeat.recovery.mixture import Mixture, Singles
from sparsebeat.signals import Floats, Ints
from sparsebeat.training.clusters import cluster

_MOST_WINDOW_SAMPLES = 40_000_000
_MOST_VALUES = 3_000_000  # of two bytes, in the atoms
_WINDOWS_FOR_A_COMPONENT = 120
_POOLED_WINDOWS = 12  # how many windows the variance of all clusters counts for, in each
_BROAD_WEIGHT = 0.02
_CLUSTERED_HZ = (2.0, 35.0)
_ROUNDING_VARIANCE = 1 / 12
# A prior erases what it takes to be impossible, so each component is told that the ST segment can move even
# if it never did in training: from and to so many seconds after the R peak, by about so many millivolts.
_ST_SEGMENTS = ((0.05, 0.24, 0.12), (0.05, 0.14, 0.04))
_MILLIVOLT_IN_DEVIATIONS = 3.0  # of the signal, when its gain is unknown
_EDGE_S = 0.03


def train_mixture(
    pieces: list[Floats],
    length: int,
    sample_rate_hz: float,
    counts_per_mv: float | None = None,
    *,
    components: int = 256,
    atoms: int = 40,
) -> Mixture:
    """`pieces` are stretches of counts without gaps, each at least a frame long."""
    stride = max(1, -(-sum(map(len, pieces)) * length // _MOST_WINDOW_SAMPLES)) | 1
    cosines = dct(_windows(pieces, length, stride), norm="ortho", overwrite_x=True)
    cosines[:, 0] = 0
    scale = max(float(np.sqrt(np.mean(np.square(cosines)))), 1.0)
    cosines /= scale
    low, high = (max(1, round(2 * length * hz / sample_rate_hz)) for hz in _CLUSTERED_HZ)
    count = max(1, min(components, len(cosines) // _WINDOWS_FOR_A_COMPONENT))
    labels = cluster(np.ascontiguousarray(cosines[:, low:high]), count)
    groups = [members for label in range(count) if len(members := np.flatnonzero(labels == label))]

    kept = length * 5 // 8
    atoms = min(atoms, kept, _MOST_VALUES // (len(groups) * kept) - len(_ST_SEGMENTS))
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
    millivolt = counts_per_mv / scale if counts_per_mv else _MILLIVOLT_IN_DEVIATIONS
    beats = [detect_beats(piece, sample_rate_hz) for piece in pieces]
    for start_s, end_s, size_mv in _ST_SEGMENTS:
        marked = [
            _mark(len(piece), at, start_s, end_s, sample_rate_hz)
            for piece, at in zip(pieces, beats, strict=True)
        ]
        windows, shifts = _windows(marked, length, stride), np.zeros((len(directions), 1, kept))
        shifts[:-1, 0, 1:] = dct([windows[members].mean(axis=0) for members in groups], norm="ortho")[
            :, 1:kept
        ]
        directions = np.concatenate([directions, size_mv * millivolt * shifts], axis=1)
    variances[-1] = np.mean(np.square(cosines), axis=0)
    deviations = np.sqrt(np.maximum(variances, 0) + _ROUNDING_VARIANCE / scale**2)
    weights = np.array([*map(len, groups), _BROAD_WEIGHT * len(cosines)], np.float32) / len(cosines)
    halves = means.astype(np.float16), deviations.astype(np.float16), directions.astype(np.float16)
    return Mixture(scale, weights.astype(np.float32), *halves)


def _windows(pieces: list[Floats], length: int, stride: int) -> Singles:
    centred = ((piece - piece.mean()).astype(np.float32) for piece in pieces)
    return np.concatenate([sliding_window_view(piece, length)[::stride] for piece in centred])


def _mark(samples: int, beats: Ints, start_s: float, end_s: float, rate_hz: float) -> Floats:
    """1 over that part of each beat, with sloping edges."""
    places = np.add.outer(beats, np.arange(round(start_s * rate_hz), round(end_s * rate_hz))).ravel()
    return uniform_filter1d(np.isin(np.arange(samples), places).astype(np.float64), round(_EDGE_S * rate_hz))
