"""CDF wavelets by lifting with mirrored ends, which PyWavelets has only with surplus coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sparsebeat.signals import Floats


@dataclass(frozen=True)
class Wavelet:
    """It works on the last axis, whose length is a multiple of 2 ** levels. The coarsest band comes first."""

    weights: tuple[float, ...]
    """Predict and update steps in turn."""
    integer: bool = False

    def forward(self, smooth: Floats, levels: int) -> Floats:
        bands = []
        for _ in range(levels):
            smooth, detail = smooth[..., 0::2].copy(), smooth[..., 1::2].copy()
            for index in range(len(self.weights)):
                self._lift(smooth, detail, index, 1)
            bands.append(detail)
        return np.concatenate([smooth, *bands[::-1]], axis=-1)

    def inverse(self, codes: Floats, levels: int) -> Floats:
        codes = np.rint(codes) if self.integer else codes
        smooth = codes[..., : codes.shape[-1] >> levels].copy()
        for _ in range(levels):
            detail = codes[..., smooth.shape[-1] : 2 * smooth.shape[-1]].copy()
            for index in reversed(range(len(self.weights))):
                self._lift(smooth, detail, index, -1)
            smooth = np.stack([smooth, detail], axis=-1).reshape(*codes.shape[:-1], -1)
        return smooth

    def gains(self, length: int, levels: int) -> Floats:
        """The length of each coefficient's wavelet. Scaled by it, an error weighs the same in every band."""
        edges = np.array([0, *(8 << np.arange(levels + 1))])
        impulses = np.arange(edges[-1]) == (edges[:-1, None] + edges[1:, None]) // 2
        norms = np.linalg.norm(Wavelet(self.weights).inverse(impulses.astype(np.float64), levels), axis=1)
        return np.repeat(norms, np.diff(edges) * length // edges[-1])

    def _lift(self, smooth: Floats, detail: Floats, index: int, sign: int) -> None:
        if index % 2 == 0:
            target, pairs = detail, smooth + np.concatenate([smooth[..., 1:], smooth[..., -1:]], axis=-1)
        else:
            target, pairs = smooth, detail + np.concatenate([detail[..., :1], detail[..., :-1]], axis=-1)
        change = self.weights[index] * pairs
        target += sign * (np.floor(change + 0.5) if self.integer else change)


CDF_53 = Wavelet((-0.5, 0.25))
INTEGER_53 = Wavelet(CDF_53.weights, integer=True)
CDF_97 = Wavelet((-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971))
