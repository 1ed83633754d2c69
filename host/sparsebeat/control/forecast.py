"""The rate of runs that the next frames are expected to cost least at, refinements included."""

from __future__ import annotations

import math

import numpy as np

ERROR_PER_RATE = 0.6 * math.log(2) / 8
"""The error of runs grows about as their step to the power 0.6."""
RUNS_PER_RATE = 0.06
"""The fall in the logarithm of their number, and so of their bits."""

_FRAMES_KEPT = 96
_MISS = 1.3  # a frame with this multiple of the allowed error is likely to be refined
_DOUBT = 0.15  # in the logarithm of the next frame's error
_REQUEST = 0.6  # what asking costs, in frames
_CHOICES = np.arange(0, 24, 0.5)


class Forecast:
    def __init__(self) -> None:
        self._rates = self._weights = np.empty(0)

    def add(self, rate: float, weight: float) -> None:
        """The newest frame would have been just on target at this rate."""
        self._rates = np.append(self._rates, rate)[-_FRAMES_KEPT:]
        self._weights = np.append(self._weights * (1 - weight), weight)[-_FRAMES_KEPT:]

    def best_rate(self, aim: float) -> float:
        """Of those whose mean error is at most this share of the allowed one."""
        weights = self._weights / self._weights.sum()
        highest = math.log(aim / (weights @ np.exp(-ERROR_PER_RATE * self._rates))) / ERROR_PER_RATE
        excess = ERROR_PER_RATE * np.subtract.outer(highest - _CHOICES, self._rates) - math.log(_MISS)
        misses = (1 + np.tanh(excess / _DOUBT)) / 2
        again = np.exp(RUNS_PER_RATE * (highest - self._rates)) + _REQUEST
        costs = np.exp(RUNS_PER_RATE * _CHOICES) + misses @ (weights * again)
        return highest - float(_CHOICES[costs.argmin()])
