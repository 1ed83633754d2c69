"""Banded sensing: what is left of a frame after its beats, as runs of one height each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from sparsebeat.codec.beats import Beat, predict, read_beats, write_beats
from sparsebeat.codec.bits import BitReader, BitWriter, MalformedError
from sparsebeat.codec.profile import Profile
from sparsebeat.signals import Ints
from sparsebeat_shared import coding

_ESCAPE = coding.SIZE_CLASSES - 1
_ESCAPE_BITS = 5  # the fewest extra bits that an escaped size has


@dataclass(frozen=True)
class Runs:
    rate: int
    beats: tuple[Beat, ...]
    levels: list[int]
    """A run has 2 ** level samples."""
    changes: list[int]
    """Of each run's height from the last, in its level's steps."""
    evidence: int

    def heights(self, zero: int) -> Ints:
        return zero + np.cumsum(np.take(run_steps(self.rate), self.levels) * self.changes)


@cache
def run_steps(rate: int) -> tuple[int, ...]:
    return tuple(coding.run_step(rate, level) for level in range(coding.TOP_LEVEL + 1))


def sense_runs(profile: Profile, frame: Ints, beats: tuple[Beat, ...], zero: int, rate: int) -> Runs:
    """What the board makes of a frame."""
    rest = frame - predict(profile.beats, beats, len(frame))
    sums, whole = rest, np.ones(len(rest), np.bool_)
    level_at = np.zeros(len(rest), np.int64)
    for level in range(1, coding.TOP_LEVEL + 1):
        close = np.abs(sums[::2] - sums[1::2]) <= coding.split_threshold(rate, level)
        sums, whole = sums[::2] + sums[1::2], whole[::2] & whole[1::2] & close
        level_at += whole.repeat(1 << level)
    starts = np.flatnonzero(np.arange(len(rest)) & (1 << level_at) - 1 == 0)
    levels = level_at[starts].tolist()

    steps, height = run_steps(rate), zero
    changes, heights = [], []
    for level, total in zip(levels, np.add.reduceat(rest, starts).tolist(), strict=True):
        difference, step = total - (height << level), steps[level]
        size = (abs(difference) + (step << level >> 1) >> level) // step
        changes.append(size if difference >= 0 else -size)
        height += changes[-1] * step
        heights.append(height)
    error = rest - np.repeat(heights, 1 << level_at[starts])
    return Runs(rate, beats, levels, changes, coding.evidence(int(error @ error), rate))


def run_symbols(runs: Runs) -> Iterator[tuple[int, int, int]]:
    """Each run's table, symbol and change."""
    table, position = coding.FIRST_RUN_TABLE, 0
    for level, change in zip(runs.levels, runs.changes, strict=True):
        size = abs(change)
        kind = size if size <= 2 else min(_ESCAPE, 2 + (size - 2).bit_length())
        yield table, coding.SIZE_CLASSES * level + kind, change
        position += 1 << level
        table = _TABLES_AT[position % coding.BLOCK] + level


def _first_table(position: int) -> int:
    """A table is chosen by the longest run that can start here, and then by the level of the last."""
    top = (position & -position).bit_length() - 1 if position else coding.TOP_LEVEL
    return top * (top + 1) // 2


_TABLES_AT = [_first_table(position) for position in range(coding.BLOCK)]


def write_runs(writer: BitWriter, profile: Profile, runs: Runs) -> int:
    """Gives where the last run starts, in bits."""
    writer.put(runs.rate, coding.RATE_BITS)
    write_beats(writer, profile.beats, runs.beats)
    last_start = 0
    for table, symbol, change in run_symbols(runs):
        last_start = writer.position
        writer.symbol(profile.run_codes[table], symbol)
        if abs(change) > 2:
            bits = (abs(change) - 2).bit_length() - 1
            if bits >= _ESCAPE_BITS:
                writer.put(bits - _ESCAPE_BITS, 4)
            writer.put(abs(change) - 2 - (1 << bits), bits)
        if change:
            writer.put(change < 0, 1)
    writer.put(runs.evidence, coding.EVIDENCE_BITS)
    return last_start


def run_bits(profile: Profile, frames: list[Runs]) -> int:
    """Their payload, which is all but the rates and the evidence."""
    bits = 0
    for runs in frames:
        writer = BitWriter()
        write_runs(writer, profile, runs)
        bits += writer.position - coding.RATE_BITS - coding.EVIDENCE_BITS
    return bits


def read_runs(reader: BitReader, profile: Profile, length: int) -> Runs:
    rate = reader.get(coding.RATE_BITS)
    if rate > coding.MAX_RATE:
        raise MalformedError("the message has no such rate")
    beats = read_beats(reader, profile.beats)
    codes, table, position = profile.run_codes, coding.FIRST_RUN_TABLE, 0
    levels, changes = [], []
    while position < length:
        level, size = divmod(reader.symbol(codes[table]), coding.SIZE_CLASSES)
        if size > 2:
            bits = _ESCAPE_BITS + reader.get(4) if size == _ESCAPE else size - 3
            size = 2 + (1 << bits | reader.get(bits))
        levels.append(level)
        changes.append(-size if size and reader.get(1) else size)
        position += 1 << level
        table = _TABLES_AT[position % coding.BLOCK] + level
    return Runs(rate, beats, levels, changes, reader.get(coding.EVIDENCE_BITS))
