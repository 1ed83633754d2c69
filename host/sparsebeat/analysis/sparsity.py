"""The sparsity number of Behravan et al.: about how many coefficients a frame really needs."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebeat.signals import Floats

_DB4_LOW = np.array(
    [
        0.2303778133088965,
        0.7148465705529157,
        0.6308807679298589,
        -0.027983769416859854,
        -0.18703481171909309,
        0.030841381835560764,
        0.0328830116668852,
        -0.010597401785069032,
    ]
)
_DB4_BANK = np.column_stack([_DB4_LOW, _DB4_LOW[::-1] * (-1.0) ** np.arange(8)])
_COARSEST_LENGTH = 8


def sparsity_number(frames: ArrayLike) -> Floats:
    """The sparsity number of each frame on the last axis, in the db4 wavelet basis and without its mean.

    It does not depend on gain or offset. Frames may have any length; a flat one gives 0.
    """
    samples = np.asarray(frames, dtype=np.float64)
    shifted = samples - samples[..., :1]  # a flat frame becomes exactly zero, whatever its mean rounds to
    return coefficient_sparsity(_wavelet_coefficients(shifted - shifted.mean(axis=-1, keepdims=True)))


def coefficient_sparsity(coefficients: Floats) -> Floats:
    """‖c‖₁² / ‖c‖₂² on the last axis: a lower bound on the count of non-zeros that small ones barely move."""
    energy = np.square(coefficients).sum(axis=-1)
    return np.abs(coefficients).sum(axis=-1) ** 2 / np.where(energy > 0, energy, 1.0)


def _wavelet_coefficients(smooth: Floats) -> Floats:
    """An orthonormal periodic transform. At a level of odd length the last value is kept as it is."""
    parts = []
    while smooth.shape[-1] > _COARSEST_LENGTH:
        even_length = smooth.shape[-1] // 2 * 2
        bands = smooth[..., _windows(even_length)] @ _DB4_BANK
        parts += [bands[..., 1], smooth[..., even_length:]]
        smooth = bands[..., 0]
    return np.concatenate([*parts, smooth], axis=-1)


@lru_cache(maxsize=128)
def _windows(length: int) -> NDArray[np.intp]:
    return (np.arange(0, length, 2)[:, None] + np.arange(len(_DB4_LOW))) % length
