"""Training frames cut at any shift, and the first atoms made from them."""

from __future__ import annotations

import numpy as np
from scipy.fft import idct

from sparsebeat.signals import Floats

_FLAT = 1e-6
"""The length, in counts, below which a frame has no shape to learn."""


def sample_windows(
    pieces: list[Floats], frame_length: int, count: int, random: np.random.Generator
) -> Floats:
    """Up to `count` different frames without their means, in random order. None spans two pieces."""
    shifts = np.array([len(piece) - frame_length + 1 for piece in pieces])
    chosen = random.choice(shifts.sum(), min(count, shifts.sum()), replace=False)
    piece = np.searchsorted(np.cumsum(shifts), chosen, side="right")
    starts = chosen + piece * (frame_length - 1)
    windows = np.lib.stride_tricks.sliding_window_view(np.concatenate(pieces), frame_length)[starts]
    windows -= windows.mean(axis=1, keepdims=True)
    return windows[np.linalg.norm(windows, axis=1) > _FLAT]


def first_atoms(windows: Floats, count: int) -> Floats:
    """The first `count` frames at unit length. If there are too few to span a frame, cosines fill up."""
    atoms = windows[:count] / np.linalg.norm(windows[:count], axis=1, keepdims=True)
    frame_length = windows.shape[1]
    missing = min(count, frame_length) - len(atoms)
    if missing <= 0:
        return atoms
    return np.vstack([atoms, idct(np.eye(frame_length), norm="ortho")[1 : missing + 1]])
