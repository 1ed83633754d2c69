"""MMB-IHT and MMB-CoSaMP (Polanía et al. 2015), from Craven's (2016) description of them.

The wavelet coefficients that are kept form a connected tree, and each frame starts from the support of the
one before. The description gives no wavelet, tree size or step rule, so those are ours.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numba import njit
from scipy.linalg import cho_factor, cho_solve

from sparsebeat.signals import Bools, Floats
from tools.baselines.bases import orthonormal, wavelet_basis

_LEVELS = 5
_SHARE = 0.35
"""Coefficients kept for each measurement."""
_IHT_STEPS = 50
_COSAMP_STEPS = 8

Solver = Callable[[Floats, Floats, Floats], Floats]


@njit(cache=True)
def best_tree(codes: Floats, count: int) -> Bools:
    """The scaling coefficients and the rooted subtrees with most energy, `count` coefficients or a few less.

    Coefficient i has the children 2i and 2i + 1. A subtree stays if its energy pays a price for each of its
    nodes, which is what condensing sort and select finds; the price is set by bisection.
    """
    length = len(codes)
    roots = length >> _LEVELS
    energy = codes * codes
    kept, gain = np.ones(length, np.bool_), np.zeros(2 * length)
    high = energy.max() + 1e-300
    low = 1e-12 * high
    for attempt in range(17):
        price = high if attempt == 16 else np.sqrt(low) * np.sqrt(high)
        for node in range(length - 1, roots - 1, -1):
            gain[node] = max(0.0, energy[node] - price + gain[2 * node] + gain[2 * node + 1])
        for node in range(roots, length):
            kept[node] = gain[node] > 0 and (node < 2 * roots or kept[node // 2])
        if kept.sum() == count:
            break
        low, high = (price, high) if kept.sum() > count else (low, price)
    return kept


def recover(solver: Solver, rows: Floats, values: Floats, noise_variance: float) -> Floats:
    """`values` is (runs, consecutive frames, M)."""
    atoms = wavelet_basis("db4", rows.shape[1], _LEVELS)
    matrix, values = orthonormal(rows @ atoms.T, values)
    codes = np.zeros((*values.shape[:2], len(atoms)))
    for run, measurements in zip(codes, values, strict=True):
        support = np.arange(len(atoms)) < len(atoms) >> _LEVELS
        for frame, measured in zip(run, measurements, strict=True):
            frame[:] = solver(matrix, measured, _fit(matrix, measured, support))
            support = frame != 0
    # What was measured but lies off the tree is put back, as in the product's own decoders.
    return (codes + (values - codes @ matrix.T) @ matrix) @ atoms


def iht(matrix: Floats, measured: Floats, codes: Floats) -> Floats:
    """Iterative hard thresholding, with the step that is best on the present support."""
    count = round(_SHARE * len(matrix))
    for _ in range(_IHT_STEPS):
        gradient = (measured - matrix @ codes) @ matrix
        along = gradient * best_tree(codes + gradient * (len(codes) / len(matrix)), count)
        change = matrix @ along
        moved = codes + gradient * (along @ along) / (change @ change + 1e-300)
        codes = moved * best_tree(moved, count)
    return codes


def cosamp(matrix: Floats, measured: Floats, codes: Floats) -> Floats:
    """Compressive sampling matching pursuit. It need not settle, so the best fit on the way is returned."""
    count = round(_SHARE * len(matrix))
    visited = []
    for _ in range(_COSAMP_STEPS):
        merged = (codes != 0) | best_tree((measured - matrix @ codes) @ matrix, count)
        codes = _fit(matrix, measured, best_tree(_fit(matrix, measured, merged), count))
        visited.append(codes)
    return min(visited, key=lambda found: float(np.linalg.norm(measured - matrix @ found)))


def _fit(matrix: Floats, measured: Floats, support: Bools) -> Floats:
    """Least squares on the support. The ridge settles the frame's offset, which is not measured."""
    columns = matrix[:, support]
    gram = cho_factor(columns.T @ columns + 1e-5 * np.eye(columns.shape[1]), check_finite=False)
    codes = np.zeros(len(support))
    codes[support] = cho_solve(gram, measured @ columns, check_finite=False)
    return codes
