"""What every method offers the benchmark, and the search for its best setting."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from sparsebeat.analysis.measures import BLOCK_LENGTH, prd_star
from sparsebeat.signals import Floats, Ints


class Setting(NamedTuple):
    size: int
    """Measurements, coefficients or bits a frame: more costs more and errs less."""
    depth: int = 0
    """Bits of the quantiser, where the method has that choice."""


class Coder(Protocol):
    """A method that has been trained, and given the signal to code."""

    signal: Floats
    sizes: range
    depths: range
    first_guess: Setting

    def bits_per_sample(self, setting: Setting) -> float:
        """Over the whole signal."""

    def reconstruct(self, setting: Setting, starts: Ints, length: int) -> Floats:
        """A row of `length` decoded samples for each start."""


class StreamCoder:
    """A coder that is quick enough to write and decode the whole signal at every setting tried."""

    sizes: range
    depths = range(1)
    first_guess: Setting

    def __init__(
        self,
        signal: Floats,
        encode: Callable[[Floats, Setting], bytes],
        decode: Callable[[bytes, int, Setting], Floats],
    ) -> None:
        self.signal = signal
        self.stream = cache(lambda setting: encode(signal, setting))
        self.decode = decode

    def bits_per_sample(self, setting: Setting) -> float:
        return 8 * len(self.stream(setting)) / len(self.signal)

    def reconstruct(self, setting: Setting, starts: Ints, length: int) -> Floats:
        return windows(self.decode(self.stream(setting), len(self.signal), setting), starts, length)


def windows(signal: Floats, starts: Ints, length: int) -> Floats:
    """A row for each start. Beyond the signal's ends, its first and last values go on."""
    return signal[np.clip(starts[:, None] + np.arange(length), 0, len(signal) - 1)]


def frames_of(signal: Floats, length: int) -> Floats:
    return windows(signal, np.arange(0, len(signal), length), length)


@dataclass(frozen=True)
class Point:
    setting: Setting
    bits_per_sample: float
    prd: float


class Search:
    """Settings are chosen after seeing their error, as in Craven's table. Every point is a real decoding."""

    def __init__(self, coder: Coder, *, blocks: int | None = None, tolerance: float = 0.01) -> None:
        """PRD* is taken over `blocks` evenly spaced blocks, or all. Sizes are found to within `tolerance`."""
        whole = len(coder.signal) // BLOCK_LENGTH
        count = min(blocks or whole, whole)
        self.coder = coder
        self.tolerance = tolerance
        self.starts = (2 * np.arange(count) + 1) * whole // (2 * count) * BLOCK_LENGTH
        self.original = windows(coder.signal, self.starts, BLOCK_LENGTH).ravel()
        self.point = cache(self._measure)

    def _measure(self, setting: Setting) -> Point:
        decoded = self.coder.reconstruct(setting, self.starts, BLOCK_LENGTH)
        return Point(setting, self.coder.bits_per_sample(setting), prd_star(self.original, decoded.ravel()))

    def cheapest(self, prd: float, guess: Setting | None = None) -> Point | None:
        """The fewest bits at a PRD* of at most `prd`, or None if the method cannot reach it."""
        size, depth = guess or self.coder.first_guess
        depths, largest = self.coder.depths, self.coder.sizes[-1]
        while (best := self._smallest(prd, Setting(min(size, largest), depth))) is None:
            if self.point(Setting(largest, depths[-1])).prd > prd:
                return None
            size, depth = largest, depth + 1
        tried = {depth}
        for direction in (1, -1):
            while (depth := best.setting.depth + direction) in depths and depth not in tried:
                tried.add(depth)
                # Another depth can win only if it meets the target with the bits spent so far.
                rival = largest_within(self.coder, best.bits_per_sample, depth)
                if self.point(rival).prd > prd:
                    break
                best = min(best, self._smallest(prd, rival) or best, key=lambda point: point.bits_per_sample)
        return best

    def _smallest(self, prd: float, guess: Setting) -> Point | None:
        """Bracket the target, taking the error to be a power of the size."""
        sizes = self.coder.sizes
        failing: Point | None = None
        passing: Point | None = None
        size, reach = guess.size, 1.0
        while True:
            point = self.point(Setting(size, guess.depth))
            failing, passing = (failing, point) if point.prd <= prd else (point, passing)
            low = math.ceil(failing.setting.size * (1 + self.tolerance / 2)) if failing else sizes[0]
            high = math.floor(passing.setting.size * (1 - self.tolerance / 2)) if passing else sizes[-1]
            if passing and (low > high or passing.prd > prd * (1 - self.tolerance / 2)):
                return passing
            if size == sizes[-1] and not passing:
                return None
            if failing and passing:
                share = math.log(failing.prd / prd) / math.log(failing.prd / max(passing.prd, 1e-9))
                wanted = failing.setting.size * (passing.setting.size / failing.setting.size) ** share
            else:
                wanted = size * min(max((point.prd / prd) ** reach, 0.5), 2.0)
                reach *= 2
            size = min(max(math.ceil(wanted), low), high)


def largest_within(coder: Coder, bits_per_sample: float, depth: int) -> Setting:
    """The largest size that costs at most `bits_per_sample`, to within 1%, or else the smallest of all."""
    low, high = coder.sizes[0], coder.sizes[-1] + 1
    while high - low > max(1, low // 100):
        middle = max(low + 1, math.isqrt(low * high))
        fits = coder.bits_per_sample(Setting(middle, depth)) <= bits_per_sample
        low, high = (middle, high) if fits else (low, middle)
    return Setting(low, depth)
