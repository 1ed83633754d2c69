"""Online dictionary learning on filtered frames (arXiv 1606.01557, after Mairal et al. 2009)."""

from __future__ import annotations

import numpy as np
from scipy import signal

from sparsebeat.recovery.sparse_priors import OnlinePrior
from sparsebeat.recovery.sparse_solver import solve_l1
from sparsebeat.signals import Floats
from sparsebeat.training.dictionaries.windows import first_atoms, sample_windows

_MAINS_HZ = (50.0, 60.0)
_NOTCH_QUALITY = 30.0
_BATCH_FRAMES = 128
_MEMORY_FRAMES = 4096
"""Older frames fade over about this many, so that a new kind of beat can still move the atoms."""


def train_online(
    pieces: list[Floats],
    frame_length: int,
    sample_rate_hz: float,
    random: np.random.Generator,
    *,
    resume: OnlinePrior | None = None,
    atoms: int = 512,
    frames: int = 12_000,
    penalty: float = 0.03,
    band_hz: tuple[float, float] | None = (0.5, 100.0),
) -> OnlinePrior:
    """Frames are coded at unit length, so `penalty` holds at any gain. `band_hz=None` leaves them raw."""
    if band_hz:
        pieces = [clean(piece, sample_rate_hz, band_hz) for piece in pieces]
    # A short update must not outweigh the past just because it can be cut at every shift.
    count = frames if resume is None else min(frames, 8 * sum(map(len, pieces)) // frame_length)
    windows = sample_windows(pieces, frame_length, count, random)
    windows /= np.linalg.norm(windows, axis=1, keepdims=True)
    if resume is None:
        dictionary = first_atoms(windows, atoms)
        # Each first atom counts as one frame seen, so that it stays put until there is evidence.
        code_products, frame_products = np.eye(len(dictionary)), dictionary.copy()
        windows = windows[atoms:]
    else:
        dictionary = resume.dictionary.astype(np.float64)
        code_products = resume.code_products.astype(np.float64)
        frame_products = resume.frame_products.astype(np.float64)

    for start in range(0, len(windows), _BATCH_FRAMES):
        batch = windows[start : start + _BATCH_FRAMES]
        codes = solve_l1(dictionary.T, batch, penalty=penalty)
        fading = 1.0 - len(batch) / _MEMORY_FRAMES
        code_products = fading * code_products + codes.T @ codes
        frame_products = fading * frame_products + codes.T @ batch
        for index in np.flatnonzero(np.diag(code_products) > 1e-6):
            miss = frame_products[index] - code_products[index] @ dictionary
            atom = dictionary[index] + miss / code_products[index, index]
            dictionary[index] = atom / max(1.0, float(np.linalg.norm(atom)))
    return OnlinePrior(
        dictionary.astype(np.float16), code_products.astype(np.float32), frame_products.astype(np.float32)
    )


def clean(values: Floats, sample_rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """Remove mains hum of either frequency, baseline wander and high frequencies, without delay."""
    highest_hz = 0.45 * sample_rate_hz
    edges = (band_hz[0], min(band_hz[1], highest_hz))
    sections = [signal.butter(2, edges, "bandpass", fs=sample_rate_hz, output="sos")]
    sections += [
        signal.tf2sos(*signal.iirnotch(mains_hz, _NOTCH_QUALITY, fs=sample_rate_hz))
        for mains_hz in _MAINS_HZ
        if mains_hz < highest_hz
    ]
    padding = min(len(values) - 1, round(sample_rate_hz))
    return signal.sosfiltfilt(np.vstack(sections), values - values.mean(), padlen=padding)
