"""WFDB annotation files, in the MIT format.

They are not left to wfdb, whose reader loops for ever on a first note that starts with "## " and that it
does not know, and whose writer refuses an empty list.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from sparsebeat.errors import SparsebeatError
from sparsebeat.formats import limits
from sparsebeat.signals import Floats

QUALITY = 14
NOTE = 22

_BEATS = dict(zip((*range(1, 14), 25, 30, 34, 35, 38, 41), "NLRaVFJASEj/QB?enfr", strict=True))
_SKIP = 59
_TEXT = 63
_STEP_BITS = 10
_LONGEST_TEXT = 255
_RESOLUTION = re.compile(rb"## time resolution: ([1-9]\d{0,8}(?:\.\d+)?)")


def read_beats(path: Path) -> tuple[Floats, list[str], float | None]:
    """The beats' sample numbers, their symbols, and the rate that they count at if the file states it."""
    limits.check_size(path, limits.MAX_LABEL_BYTES, fix="Move it away to go on without beat labels.")
    raw = path.read_bytes()
    samples: list[int] = []
    symbols: list[str] = []
    rate_hz = None
    sample = offset = 0
    while offset + 2 <= len(raw):
        code, step = divmod(int.from_bytes(raw[offset : offset + 2], "little"), 1 << _STEP_BITS)
        offset += 2
        if code == step == 0:
            if raw[offset:].strip(b"\0"):
                break
            return np.array(samples, dtype=np.float64), symbols, rate_hz
        if code == _SKIP:
            sample += int.from_bytes(
                raw[offset + 2 : offset + 4] + raw[offset : offset + 2], "little", signed=True
            )
            offset += 4
        elif code == _TEXT:
            if stated := _RESOLUTION.match(raw[offset : offset + step]):
                rate_hz = float(stated[1])
            offset += step + step % 2
        elif code < _SKIP:
            sample += step
            if code in _BEATS:
                samples.append(sample)
                symbols.append(_BEATS[code])
    raise SparsebeatError(
        f"{path} is truncated or is not a WFDB annotation file. Copy it again, or move it away to go on "
        "without beat labels."
    )


def encode_labels(labels: Iterable[tuple[int, int, str]]) -> Iterator[bytes]:
    """The file that holds each (sample, code, text), which must be in order."""
    previous = 0
    for sample, code, text in labels:
        step, previous = sample - previous, sample
        if step >> _STEP_BITS:
            yield struct.pack("<3H", _SKIP << _STEP_BITS, step >> 16, step & 0xFFFF)
            step = 0
        raw = text.encode("latin-1", "backslashreplace")[:_LONGEST_TEXT]
        yield struct.pack("<2H", code << _STEP_BITS | step, _TEXT << _STEP_BITS | len(raw))
        yield raw + bytes(len(raw) % 2)
    yield bytes(2)
