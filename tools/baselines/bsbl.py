"""Block sparse Bayesian learning by bound optimisation (BSBL-BO, Zhang et al. 2013)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cholesky, solve_triangular, toeplitz

from sparsebeat.signals import Floats


def bsbl(
    atoms: Floats,
    rows: Floats,
    values: Floats,
    noise_variance: float,
    *,
    block: int = 16,
    iterations: int = 20,
) -> Floats:
    """Each block of coefficients has its own variance, and all share one first-order correlation."""
    matrix = rows @ atoms.T
    return (
        np.array([_solve(matrix, measured, noise_variance, block, iterations) for measured in values]) @ atoms
    )


def _solve(matrix: Floats, measured: Floats, noise_variance: float, block: int, iterations: int) -> Floats:
    count, length = matrix.shape
    gains = np.full(length // block, (measured @ measured + noise_variance) / np.square(matrix).sum())
    root = np.eye(block)  # of the correlation matrix
    for _ in range(iterations):
        # In these coordinates the prior is white.
        scaled = (matrix.reshape(-1, block) @ root).reshape(count, length) * np.repeat(np.sqrt(gains), block)
        covariance = scaled @ scaled.T
        covariance.flat[:: count + 1] += noise_variance + 1e-12 * covariance.trace()
        factor = cholesky(covariance, lower=True, check_finite=False)
        solved = solve_triangular(factor, np.column_stack([scaled, measured]), lower=True, check_finite=False)
        mean = (solved[:, -1] @ solved[:, :-1]).reshape(-1, block)
        codes = np.sqrt(gains)[:, None] * mean @ root.T
        explained = np.square(solved[:, :-1]).sum(axis=0).reshape(-1, block).sum(axis=1)
        gains = gains * np.sqrt(np.square(mean).sum(axis=1) / np.maximum(explained, 1e-300))

        white = solved[:, :-1].reshape(-1, block)
        moment = root @ (len(gains) * np.eye(block) - white.T @ white + mean.T @ mean) @ root.T
        correlation = np.clip(np.diag(moment, 1).mean() / np.diag(moment).mean(), -0.99, 0.99)
        root = np.linalg.cholesky(toeplitz(correlation ** np.arange(block)))
    return codes.ravel()
