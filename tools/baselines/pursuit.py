"""l1 recovery by gradient projection: SPGL1 (van den Berg and Friedlander 2008) and GPSR."""

from __future__ import annotations

import logging

import numpy as np
from scipy.sparse.linalg import aslinearoperator
from spgl1 import spg_bpdn

from sparsebeat.signals import Floats

logging.getLogger("spgl1").setLevel(logging.ERROR)

_GPSR_STAGES = 6
_GPSR_STEPS = 60


def spgl1(atoms: Floats, rows: Floats, values: Floats, noise_variance: float) -> Floats:
    """Basis pursuit denoising. It stops after 10 M iterations, which is the solver's default and Craven's."""
    matrix = rows @ atoms.T
    gain = np.linalg.norm(matrix) / np.sqrt(len(atoms))
    operator = aslinearoperator(matrix / gain)
    operator.imag = np.zeros(1)  # spgl1 0.0.3 calls np.isreal(operator).all(), which needs it in NumPy 2.5
    frames = np.zeros((len(values), atoms.shape[1]))
    tolerance = np.sqrt(len(rows) * noise_variance)
    for frame, measured in zip(frames, values, strict=True):
        if (size := np.linalg.norm(measured)) > tolerance:
            frame[:] = spg_bpdn(operator, measured / size, tolerance / size)[0] @ atoms * (size / gain)
    return frames


def gpsr(atoms: Floats, rows: Floats, values: Floats, noise_variance: float) -> Floats:
    """GPSR with a penalty at the level of the noise."""
    matrix = rows @ atoms.T
    penalty = 0.5 * np.sqrt(noise_variance * np.square(matrix).sum(axis=0).mean())
    return gradient_projection(matrix, values, penalty) @ atoms


def gradient_projection(matrix: Floats, values: Floats, penalty: float) -> Floats:
    """The lasso by monotone GPSR-BB with continuation (Figueiredo et al. 2007), for all frames at once."""
    gradient = -values @ matrix
    first = np.maximum(0.5 * np.abs(gradient).max(axis=1, keepdims=True), penalty)
    positive, negative = np.zeros_like(gradient), np.zeros_like(gradient)
    step = np.full_like(first, 1 / np.square(matrix).sum(axis=0).mean())
    for stage in np.linspace(0, 1, _GPSR_STAGES + 1)[1:]:
        weight = first ** (1 - stage) * penalty**stage
        for _ in range(_GPSR_STEPS):
            up = np.maximum(positive - step * (weight + gradient), 0) - positive
            down = np.maximum(negative - step * (weight - gradient), 0) - negative
            change = (up - down) @ matrix.T
            curvature = _dot(change, change) + 1e-300
            slope = _dot(up, weight + gradient) + _dot(down, weight - gradient)
            length = np.clip(-slope, 0, curvature) / curvature
            codes = positive - negative + length * (up - down)
            positive, negative = np.maximum(codes, 0), np.maximum(-codes, 0)
            gradient += length * change @ matrix
            step = np.clip((_dot(up, up) + _dot(down, down)) / curvature, 1e-30, 1e30)
    return positive - negative


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("fn,fn->f", left, right)[:, None]
