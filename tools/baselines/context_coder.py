"""The strong baseline: CDF 9/7 over the whole record, and arithmetic coding that mixes several contexts.

It has every advantage that a board lacks: no frames, no bound on delay, floating point, and statistics
that start from the patient's training signal and go on adapting.
"""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sparsebeat.signals import Floats, Ints
from tools.baselines.coder import Setting, StreamCoder
from tools.baselines.lifting import CDF_97

_LEVELS = 8
_ROUNDING = 0.39
"""Below 0.5 it widens the zero bin, which saves more bits than it adds error."""
_CONTEXTS = 6
_SLOTS = 1 << 16
_DECISIONS = 20
"""Zero or not, the sign, the first magnitudes in unary, then two for the Golomb tail."""
_UNARY = _DECISIONS - 3
_LOW, _HIGH, _VALUE, _PLACE = range(4)

Bytes = NDArray[np.uint8]
State = tuple[Floats, Floats]
"""Counts of noes and ayes for each context, and the mixer's weights."""


class ContextCoder(StreamCoder):
    """The quantiser's step is 2 ** 14 / `size` counts."""

    sizes = range(16, 1 << 15)
    first_guess = Setting(600)

    def __init__(self, training: list[Floats], signal: Floats) -> None:
        super().__init__(signal, self._encode, self._decode)
        self.learned = _transform(np.concatenate(training))

    def _prime(self, setting: Setting) -> tuple[State, Floats]:
        """The statistics after the training signal, and the mean coefficient of the first magnitudes."""
        state = np.zeros((_CONTEXTS, _SLOTS, 2)), np.full((_LEVELS + 1, _DECISIONS, _CONTEXTS + 1), 0.25)
        scaled = self.learned * setting.size / 2**14
        levels = _quantise(scaled)
        _walk(levels, np.zeros(8 * len(levels), np.uint8), state, True)
        coarsest = len(levels) >> _LEVELS
        levels, scaled = levels[coarsest:], scaled[coarsest:]
        magnitudes, excess = np.minimum(np.abs(levels), 3), np.abs(scaled) - np.abs(levels)
        return state, np.bincount(magnitudes, excess, 4) / np.maximum(np.bincount(magnitudes, None, 4), 1)

    def _encode(self, signal: Floats, setting: Setting) -> bytes:
        levels = _quantise(_transform(signal) * setting.size / 2**14)
        stream = np.zeros(8 * len(levels), np.uint8)
        return stream[: _walk(levels, stream, self._prime(setting)[0], True)].tobytes()

    def _decode(self, stream: bytes, samples: int, setting: Setting) -> Floats:
        state, excess = self._prime(setting)
        levels = np.zeros(samples + -samples % (1 << _LEVELS), np.int64)
        _walk(levels, np.frombuffer(stream + bytes(4), np.uint8).copy(), state, False)
        coarsest = len(levels) >> _LEVELS
        levels[:coarsest] = np.cumsum(levels[:coarsest])
        codes = levels + np.sign(levels) * excess[np.minimum(np.abs(levels), 3)]
        codes[:coarsest] = levels[:coarsest]
        codes *= 2**14 / setting.size / CDF_97.gains(len(codes), _LEVELS)
        return CDF_97.inverse(codes, _LEVELS)[:samples]


def _transform(signal: Floats) -> Floats:
    padded = np.pad(signal, (0, -len(signal) % (1 << _LEVELS)), mode="edge")
    return CDF_97.forward(padded, _LEVELS) * CDF_97.gains(len(padded), _LEVELS)


def _quantise(scaled: Floats) -> Ints:
    """The coarsest band is sent as differences."""
    levels = (np.sign(scaled) * np.floor(np.abs(scaled) + _ROUNDING)).astype(np.int64)
    coarsest = len(levels) >> _LEVELS
    levels[:coarsest] = np.diff(np.rint(scaled[:coarsest]).astype(np.int64), prepend=0)
    return levels


@njit(cache=True)
def _walk(levels: Ints, stream: Bytes, state: State, writing: bool) -> int:
    """Code `levels` into `stream`, or fill them from it, coarse bands first. Returns the stream's length."""
    coder = np.array([0, 0xFFFFFFFF, 0, 0])
    if not writing:
        for byte in stream[:4]:
            coder[_VALUE] = coder[_VALUE] << 8 | byte
        coder[_PLACE] = 4
    keys, inputs = np.zeros(_CONTEXTS, np.int64), np.ones(_CONTEXTS + 1)
    for band in range(_LEVELS + 1):
        stop = len(levels) >> (_LEVELS - band)
        start = stop // 2 if band else 0
        for place in range(start, stop):
            _describe(levels, place, start, band, keys)
            level = levels[place]
            model = (state[0], state[1][band], keys, inputs)
            if not _decide(coder, stream, model, 0, level != 0, writing):
                continue
            negative = _decide(coder, stream, model, 1, level < 0, writing)
            keys[:] = 2 * keys + negative
            size = 1
            while size < _UNARY and _decide(coder, stream, model, size + 1, abs(level) > size, writing):
                size += 1
            if size == _UNARY:
                excess, digits, tail = abs(level) - _UNARY + 1, 0, 1
                while _decide(coder, stream, model, _DECISIONS - 2, excess >> digits > 1, writing):
                    digits += 1
                for digit in range(digits - 1, -1, -1):
                    one = excess >> digit & 1 == 1
                    tail = 2 * tail + _decide(coder, stream, model, _DECISIONS - 1, one, writing)
                size += tail - 1
            levels[place] = -size if negative else size
    if writing:
        stream[coder[_PLACE]] = (coder[_LOW] >> 24) + 1
    return coder[_PLACE] + 1


@njit(cache=True)
def _describe(levels: Ints, place: int, start: int, band: int, keys: Ints) -> None:
    """Contexts from what the decoder has: the values to the left, and those above in coarser bands."""
    left = levels[place - 1] if place > start else 0
    second = levels[place - 2] if place > start + 1 else 0
    third = levels[place - 3] if place > start + 2 else 0
    parent = uncle = far = grandparent = 0
    if band > 1:
        side = 1 if place & 1 else -1
        parent = levels[place // 2]
        uncle = levels[min(max(place // 2 + side, start // 2), start - 1)]
        far = levels[min(max(place // 2 - side, start // 2), start - 1)]
        grandparent = levels[place // 4] if band > 2 else 0
    activity = 4 * abs(left) + 2 * abs(second) + abs(third) + 3 * abs(parent) + 2 * abs(uncle) + abs(far)
    here = 2 * band + (place & 1)
    keys[0] = band * 64 + _scale(2 * activity + abs(grandparent))
    keys[1] = _key(band, _scale(left), _scale(second), np.sign(third))
    keys[2] = _key(here, _scale(parent), _scale(uncle), np.sign(far))
    keys[3] = _key(here, _scale(left), _scale(parent), np.sign(uncle))
    keys[4] = _key(2 * here + (place >> 1 & 1), _scale(grandparent), _scale(parent), np.sign(left))
    signs = np.sign(left) + 3 * np.sign(second) + 9 * np.sign(far)
    keys[5] = _key(here, signs, np.sign(parent) + 3 * np.sign(uncle), min(_scale(activity) // 3, 5))


@njit(cache=True)
def _scale(value: int) -> int:
    """Signed, and about logarithmic."""
    size, rank = abs(value), 0
    while size > 3:
        size, rank = size >> 1, rank + 2
    return np.sign(value) * (rank + size)


@njit(cache=True)
def _key(first: int, second: int, third: int, fourth: int) -> int:
    return ((first * 67 + second) * 67 + third) * 67 + fourth


@njit(cache=True)
def _decide(
    coder: Ints,
    stream: Bytes,
    model: tuple[Floats, Floats, Ints, Floats],
    decision: int,
    answer: bool,
    writing: bool,
) -> bool:
    """Code one yes or no at the probability that a logistic mix of the contexts gives, and learn from it."""
    counts, weights, keys, inputs = model
    total = weights[decision, _CONTEXTS] - 0.25
    for index in range(_CONTEXTS):
        slot = _slot(keys[index], decision)
        inputs[index] = np.log((counts[index, slot, 1] + 0.6) / (counts[index, slot, 0] + 0.6))
        total += weights[decision, index] * inputs[index]
    chance = 1 / (1 + np.exp(-min(max(total, -11.0), 11.0)))

    middle = coder[_LOW] + int((coder[_HIGH] - coder[_LOW]) * chance)
    if not writing:
        answer = coder[_VALUE] <= middle
    if answer:
        coder[_HIGH] = middle
    else:
        coder[_LOW] = middle + 1
    while coder[_LOW] >> 24 == coder[_HIGH] >> 24:
        if writing:
            stream[coder[_PLACE]] = coder[_LOW] >> 24
        coder[_VALUE] = (coder[_VALUE] << 8 | stream[coder[_PLACE]]) & 0xFFFFFFFF
        coder[_LOW] = coder[_LOW] << 8 & 0xFFFFFFFF
        coder[_HIGH] = (coder[_HIGH] << 8 | 0xFF) & 0xFFFFFFFF
        coder[_PLACE] += 1

    for index in range(_CONTEXTS):
        counts[index, _slot(keys[index], decision), int(answer)] += 1
    for index in range(_CONTEXTS + 1):
        weights[decision, index] += 0.006 * (answer - chance) * inputs[index]
    return answer


@njit(cache=True)
def _slot(key: int, decision: int) -> int:
    return (key * _DECISIONS + decision) * 0x9E3779B1 >> 16 & _SLOTS - 1
