"""Thresholded DWT (Mamaghanian et al. 2011): the largest db10 coefficients of each frame of 512.

The paper gives every coefficient a Huffman word, so at least one bit. Here runs of zeros are coded instead.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sparsebeat.signals import Floats, Ints
from tools.baselines.bases import wavelet_basis
from tools.baselines.coder import Setting, StreamCoder, frames_of
from tools.baselines.huffman import Huffman, pack, unpack

_FRAME_LENGTH = 512
_LEVELS = 6
_END_OF_FRAME = -1


class ThresholdCoder(StreamCoder):
    sizes = range(4, _FRAME_LENGTH + 1)
    depths = range(4, 14)
    first_guess = Setting(48, 7)

    def __init__(self, training: list[Floats], signal: Floats) -> None:
        super().__init__(signal, self._encode, self._decode)
        self.atoms = wavelet_basis("db10", _FRAME_LENGTH, _LEVELS)
        self.learned = np.vstack([frames_of(piece, _FRAME_LENGTH) for piece in training]) @ self.atoms.T
        self.tables = cache(lambda setting: [Huffman(part) for part in self._symbols(self.learned, setting)])

    def _step(self, setting: Setting) -> float:
        return float(np.ptp(self.learned)) / 2**setting.depth

    def _symbols(self, codes: Floats, setting: Setting) -> tuple[Ints, Ints]:
        """The zeros before each kept coefficient, with a mark after each frame, and the coefficients."""
        smallest = np.sort(np.abs(codes), axis=1)[:, -setting.size, None]
        levels = np.rint(codes * (np.abs(codes) >= smallest) / self._step(setting)).astype(np.int64)
        places = np.nonzero(np.pad(levels, ((0, 0), (0, 1)), constant_values=1))[1]
        runs = places - np.append(0, (places[:-1] + 1) % (_FRAME_LENGTH + 1))
        return np.where(places == _FRAME_LENGTH, _END_OF_FRAME, runs), levels[levels != 0]

    def bits_per_sample(self, setting: Setting) -> float:
        symbols = self._symbols(frames_of(self.signal, _FRAME_LENGTH) @ self.atoms.T, setting)
        bits = sum(table.count_bits(part) for table, part in zip(self.tables(setting), symbols, strict=True))
        return -(-bits // 8) * 8 / len(self.signal)

    def _encode(self, signal: Floats, setting: Setting) -> bytes:
        run_table, level_table = self.tables(setting)
        runs, levels = self._symbols(frames_of(signal, _FRAME_LENGTH) @ self.atoms.T, setting)
        words = map(level_table.word, levels.tolist())
        return pack("".join(run_table.word(run) + ("" if run < 0 else next(words)) for run in runs.tolist()))

    def _decode(self, stream: bytes, samples: int, setting: Setting) -> Floats:
        run_table, level_table = self.tables(setting)
        bits = unpack(stream)
        levels = np.zeros((-(-samples // _FRAME_LENGTH), _FRAME_LENGTH))
        for frame in levels:
            place = -1
            while (run := run_table.read(bits)) != _END_OF_FRAME:
                place += run + 1
                frame[place] = level_table.read(bits)
        return (levels * self._step(setting) @ self.atoms).ravel()[:samples]
