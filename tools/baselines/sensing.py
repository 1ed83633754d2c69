"""The papers' compressed-sensing encoder: a random matrix, a quantiser, redundancy removal and Huffman."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.linalg import null_space

from sparsebeat.signals import Floats, Ints
from tools.baselines.coder import Setting, frames_of, windows
from tools.baselines.huffman import Huffman

Matrix = Callable[[int, int], Floats]
Recover = Callable[[Floats, Floats, float], Floats]
"""Frames from (rows, values, noise variance), as a prior's `recover`."""


def bernoulli(count: int, length: int) -> Floats:
    return np.random.default_rng(0).choice([-1.0, 1.0], (count, length))


def zeros_and_ones(count: int, length: int) -> Floats:
    return (bernoulli(count, length) + 1) / 2


def sparse_binary(count: int, length: int, ones: int = 12) -> Floats:
    order = np.random.default_rng(0).random((count, length)).argsort(axis=0)
    return (order < min(ones, count // 2)).astype(np.float64)


class SensingCoder:
    """It stops at M = 3N/4, as Behravan's does: past that a lossless coder sends fewer bits."""

    def __init__(
        self,
        training: list[Floats],
        signal: Floats,
        recover: Recover,
        *,
        frame_length: int = 256,
        matrix: Matrix = bernoulli,
        redundancy: str = "mean",
        depths: range = range(5, 13),
        first_guess: Setting = Setting(96, 9),  # noqa: B008
        covered: float = 1.0,
        fits_offset: bool = True,
        uses_previous_frame: bool = False,
    ) -> None:
        """With `uses_previous_frame`, `recover` gets its values as (runs, consecutive frames, M)."""
        self.signal = signal
        self.recover = partial(recover_with_offset, recover) if fits_offset else recover
        self.frame_length = frame_length
        self.matrix = cache(lambda count: matrix(count, frame_length))
        self.redundancy = redundancy
        self.uses_previous_frame = uses_previous_frame
        self.sizes = range(4, 3 * frame_length // 4 + 1)
        self.depths = depths
        self.covered = covered
        self.first_guess = Setting(first_guess.size, min(max(first_guess.depth, depths[0]), depths[-1]))
        self.training_frames = np.vstack([frames_of(piece, frame_length) for piece in training])
        self.frames = frames_of(signal, frame_length)

    def step(self, setting: Setting) -> float:
        """The levels span the `covered` share of the training measurements. The rest are escaped."""
        measured = self.training_frames @ self.matrix(setting.size).T
        if self.covered == 1:
            return float(np.ptp(measured)) / 2**setting.depth
        return (
            2 * float(np.quantile(np.abs(measured - measured.mean(axis=0)), self.covered)) / 2**setting.depth
        )

    def bits_per_sample(self, setting: Setting, redundancy: str | None = None) -> float:
        rows = self.matrix(setting.size) / self.step(setting)
        learned, sent = (
            np.rint(part @ rows.T).astype(np.int64) for part in (self.training_frames, self.frames)
        )
        mean = np.rint(learned.mean(axis=0, keepdims=True)).astype(np.int64)

        def symbols(levels: Ints) -> Ints:
            previous = (redundancy or self.redundancy) == "previous"
            return np.diff(levels, axis=0, prepend=mean) if previous else levels - mean

        return Huffman(symbols(learned)).count_bits(symbols(sent)) / len(self.signal)

    def reconstruct(self, setting: Setting, starts: Ints, length: int) -> Floats:
        rows, step = self.matrix(setting.size), self.step(setting)
        lead_in = self.frame_length * self.uses_previous_frame
        span = lead_in + -(-length // self.frame_length) * self.frame_length
        frames = windows(self.signal, starts - lead_in, span).reshape(-1, self.frame_length)
        values = np.rint(frames @ rows.T / step) * step
        if self.uses_previous_frame:
            values = values.reshape(len(starts), -1, setting.size)
        decoded = self.recover(rows, values, step**2 / 12)
        return decoded.reshape(len(starts), span)[:, lead_in : lead_in + length]


def recover_with_offset(recover: Recover, rows: Floats, values: Floats, noise_variance: float) -> Floats:
    """No method is made to explain a frame's offset sparsely: it is projected out, and fitted last."""
    response = rows.sum(axis=1)
    others = null_space(response[None])
    frames = recover(others.T @ rows, values @ others, noise_variance)
    return frames + ((values - frames @ rows.T) @ response / (response @ response))[..., None]
