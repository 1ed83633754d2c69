"""SPIHT for one dimension (Said and Pearlman 1996; Lu et al. 2000), in frames of 1024 with a fixed budget."""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sparsebeat.signals import Floats
from tools.baselines.coder import Setting, StreamCoder, frames_of
from tools.baselines.lifting import Wavelet

_FRAME_LENGTH = 1024
_PLANE_BITS = 5
_FINEST_PLANE = -2

Bits = NDArray[np.uint8]


class SpihtCoder(StreamCoder):
    """`size` is the bits of a frame. An integer transform's bands go in as they are, unweighted."""

    sizes = range(32, 11 * _FRAME_LENGTH)
    first_guess = Setting(500)

    def __init__(self, signal: Floats, wavelet: Wavelet, *, levels: int = 8) -> None:
        super().__init__(signal, self._encode, self._decode)
        self.wavelet = wavelet
        self.levels = levels
        self.gains = np.ones(_FRAME_LENGTH) if wavelet.integer else wavelet.gains(_FRAME_LENGTH, levels)

    def _encode(self, signal: Floats, setting: Setting) -> bytes:
        codes = self.wavelet.forward(frames_of(signal, _FRAME_LENGTH), self.levels) * self.gains
        bits = np.zeros((len(codes), setting.size), np.uint8)
        for frame, budget in zip(codes, bits, strict=True):
            _walk(frame, budget, _FRAME_LENGTH >> self.levels, True)
        return np.packbits(bits).tobytes()

    def _decode(self, stream: bytes, samples: int, setting: Setting) -> Floats:
        count = -(-samples // _FRAME_LENGTH) * setting.size
        bits = np.unpackbits(np.frombuffer(stream, np.uint8), count=count).reshape(-1, setting.size)
        unknown = np.zeros(_FRAME_LENGTH)
        codes = np.array([_walk(unknown, budget, _FRAME_LENGTH >> self.levels, False) for budget in bits])
        return self.wavelet.inverse(codes / self.gains, self.levels).ravel()[:samples]


@njit(cache=True)
def _exchange(bits: Bits, place: NDArray[np.int64], answer: bool, writing: bool) -> bool:
    """Write the answer or read it. Past the budget every answer is no."""
    place[0] += 1
    if place[0] > len(bits):
        return False
    if writing:
        bits[place[0] - 1] = answer
    return bits[place[0] - 1] == 1


@njit(cache=True)
def _walk(codes: Floats, bits: Bits, roots: int, writing: bool) -> Floats:
    """The sorting and refinement passes, which encoder and decoder share. Returns what the bits have told."""
    length = len(codes)
    below = np.zeros(
        length
    )  # the largest magnitude among the descendants of i, whose children are 2i, 2i + 1
    for node in range(length - 1, 1, -1):
        below[node // 2] = max(below[node // 2], abs(codes[node]), below[node])
    place = np.zeros(1, np.int64)
    wanted = int(np.log2(max(np.abs(codes).max(), 1.0)))
    top = 0
    for digit in range(_PLANE_BITS):
        top += _exchange(bits, place, wanted >> digit & 1 == 1, writing) << digit

    known = np.zeros(length)
    waiting = list(range(2 * roots))
    sets = list(range(roots, 2 * roots))  # i: the descendants of i; -i: those without its children
    found = waiting[:0]
    for plane in range(top, _FINEST_PLANE - 1, -1):
        threshold, earlier = 2.0**plane, len(found)
        tests, waiting, queue, sets = waiting, waiting[:0], sets, sets[:0]
        index = 0
        while place[0] < len(bits):
            for node in tests:
                if not _exchange(bits, place, abs(codes[node]) >= threshold, writing):
                    waiting.append(node)
                    continue
                negative = _exchange(bits, place, codes[node] < 0, writing)
                if place[0] <= len(bits):
                    known[node] = (-1.5 if negative else 1.5) * threshold
                    found.append(node)
            if index == len(queue):
                break
            entry, tests = queue[index], tests[:0]
            index += 1
            largest = below[entry] if entry > 0 else max(below[-2 * entry], below[-2 * entry + 1])
            if not _exchange(bits, place, largest >= threshold, writing):
                sets.append(entry)
            elif entry < 0:
                queue.extend([-2 * entry, -2 * entry + 1])
            else:
                tests = [2 * entry, 2 * entry + 1]
                if 4 * entry < length:
                    queue.append(-entry)
        for node in found[:earlier]:
            larger = _exchange(bits, place, abs(codes[node]) >= abs(known[node]), writing)
            if place[0] <= len(bits):
                known[node] += np.sign(known[node]) * (0.5 if larger else -0.5) * threshold
    return known
