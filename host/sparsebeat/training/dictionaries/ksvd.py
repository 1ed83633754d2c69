"""K-SVD (Aharon et al. 2006): code the frames by matching pursuit, then refit the atoms one at a time."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sparsebeat.recovery.sparse_priors import Atoms, KsvdPrior
from sparsebeat.signals import Floats, Ints
from sparsebeat.training.dictionaries.windows import first_atoms, sample_windows

Singles = NDArray[np.float32]

FRAMES_PER_ATOM = 1.5
"""Craven's ratio: 15,000 frames for 10,000 atoms."""
_LARGEST_DICTIONARY_VALUES = 4_200_000
"""At half precision this keeps a model under 10 MB."""
_FRAMES_AT_ONCE = 512


def train_ksvd(
    pieces: list[Floats],
    frame_length: int,
    random: np.random.Generator,
    *,
    atoms: int = 10_000,
    sparsity: int = 3,
    iterations: int = 3,
) -> KsvdPrior:
    atoms = min(atoms, _LARGEST_DICTIONARY_VALUES // frame_length)
    windows = sample_windows(pieces, frame_length, round(atoms * FRAMES_PER_ATOM), random)
    return KsvdPrior(learn_dictionary(windows, atoms, sparsity=sparsity, iterations=iterations))


def learn_dictionary(windows: Floats, atoms: int, *, sparsity: int, iterations: int) -> Atoms:
    dictionary = first_atoms(windows, atoms).astype(np.float32)
    frames = windows.astype(np.float32)
    for _ in range(iterations if len(frames) > len(dictionary) else 0):
        chosen, weights, residual = matching_pursuit(dictionary, frames, min(sparsity, len(dictionary)))
        _refit_atoms(dictionary, frames, chosen, weights, residual)
    return dictionary.astype(np.float16)


def matching_pursuit(dictionary: Singles, frames: Singles, sparsity: int) -> tuple[Ints, Singles, Singles]:
    """Orthogonal matching pursuit: each frame's atoms, their weights and what is left of the frame."""
    chosen = np.zeros((len(frames), sparsity), dtype=np.int64)
    weights = np.zeros((len(frames), sparsity), dtype=np.float32)
    residual = frames.copy()
    for start in range(0, len(frames), _FRAMES_AT_ONCE):
        batch = slice(start, start + _FRAMES_AT_ONCE)
        for used in range(1, sparsity + 1):
            match = residual[batch] @ dictionary.T
            np.abs(match, out=match)
            np.put_along_axis(match, chosen[batch, : used - 1], -1.0, axis=1)
            chosen[batch, used - 1] = match.argmax(axis=1)
            basis = dictionary[chosen[batch, :used]].astype(np.float64)
            gram = basis @ basis.mT + 1e-9 * np.eye(used)  # a periodic signal repeats its atoms exactly
            fit = np.linalg.solve(gram, basis @ frames[batch, :, None])
            weights[batch, :used] = fit[:, :, 0]
            residual[batch] = frames[batch] - (fit.mT @ basis)[:, 0]
    return chosen, weights, residual


def _refit_atoms(
    dictionary: Singles, frames: Singles, chosen: Ints, weights: Singles, residual: Singles
) -> None:
    """Each atom becomes the leading singular vector of its users' error, by one round of power iteration.

    An atom that nothing uses is replaced by one of the frames that fit worst.
    """
    uses = np.argsort(chosen, axis=None, kind="stable")
    bounds = np.searchsorted(chosen.ravel()[uses], np.arange(len(dictionary) + 1))
    worst = iter(np.argsort(-np.square(residual).sum(axis=1)))
    for index, atom in enumerate(dictionary):
        users, places = np.divmod(uses[bounds[index] : bounds[index + 1]], chosen.shape[1])
        weight = weights[users, places]
        error = residual[users] + weight[:, None] * atom
        fitted = weight @ error
        length = np.linalg.norm(fitted)
        if length > 1e-12:
            atom[:] = fitted / length
            residual[users] = error - (error @ atom)[:, None] * atom
        else:
            frame = frames[next(worst)]
            atom[:] = frame / np.linalg.norm(frame)
