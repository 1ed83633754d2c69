"""Fixed bases, one atom a row."""

from __future__ import annotations

import warnings
from functools import cache

import numpy as np
import pywt
from scipy.fft import idct

from sparsebeat.signals import Floats


@cache
def wavelet_basis(name: str, length: int, levels: int = 5) -> Floats:
    """Orthonormal and periodic, with the coarsest atoms first."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of boundary effects, which a periodic transform does not have
        return np.hstack(pywt.wavedec(np.eye(length), name, mode="periodization", level=levels)).T


@cache
def cosine_basis(length: int) -> Floats:
    return idct(np.eye(length), norm="ortho")


def joint_basis(length: int) -> Floats:
    """DCT and DWT side by side (Ren and Marković 2015)."""
    return np.vstack([cosine_basis(length), wavelet_basis("db4", length)])


def orthonormal(rows: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The same equations with orthonormal rows, on which gradient steps converge best."""
    left, gains, right = np.linalg.svd(rows, full_matrices=False)
    kept = gains > 1e-9 * gains[0]
    return right[kept], values @ left[:, kept] / gains[kept]
