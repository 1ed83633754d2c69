"""A fixed Huffman code for integers, with an escape for those that training never saw."""

from __future__ import annotations

import heapq
from collections.abc import Iterator

import numpy as np

from sparsebeat.signals import Ints

_ESCAPED_BITS = 16


class Huffman:
    def __init__(self, training: Ints) -> None:
        values, counts = np.unique(training, return_counts=True)
        self.words: dict[int | None, str] = dict.fromkeys([*values.tolist(), None], "")
        weights = [*counts.tolist(), 1 + int((counts == 1).sum())]  # new values are as likely as rare ones
        trees = [(weights[order], order, [value]) for order, value in enumerate(self.words)]
        heapq.heapify(trees)
        while len(trees) > 1:
            pair = heapq.heappop(trees), heapq.heappop(trees)
            for bit, (_, _, members) in zip("01", pair, strict=True):
                for value in members:
                    self.words[value] = bit + self.words[value]
            heapq.heappush(trees, (pair[0][0] + pair[1][0], pair[0][1], pair[0][2] + pair[1][2]))
        self.values = {word: value for value, word in self.words.items()}

    def word(self, value: int) -> str:
        if value in self.words:
            return self.words[value]
        return self.words[None] + f"{value + 2 ** (_ESCAPED_BITS - 1):0{_ESCAPED_BITS}b}"

    def count_bits(self, values: Ints) -> int:
        distinct, counts = np.unique(values, return_counts=True)
        return int(counts @ [len(self.word(value)) for value in distinct.tolist()])

    def read(self, bits: Iterator[str]) -> int:
        word = ""
        while word not in self.values:
            word += next(bits)
        if (value := self.values[word]) is not None:
            return value
        return int("".join(next(bits) for _ in range(_ESCAPED_BITS)), 2) - 2 ** (_ESCAPED_BITS - 1)


def pack(bits: str) -> bytes:
    return np.packbits(np.frombuffer(bits.encode(), np.uint8) - ord("0")).tobytes()


def unpack(stream: bytes) -> Iterator[str]:
    return iter((np.unpackbits(np.frombuffer(stream, np.uint8)) + ord("0")).tobytes().decode())
