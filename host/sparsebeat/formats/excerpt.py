"""The part of a recording that is being exported, a piece at a time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sparsebeat.formats.units import parse_unit
from sparsebeat.signals import Bools, Floats, Marker, Trace

if TYPE_CHECKING:
    from sparsebeat.storage.recording import Recording

Progress = Callable[[range], Iterable[int]]

PIECE_SAMPLES = 1 << 16
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]+")


def one_line(text: str) -> str:
    """A user's text without the characters that would end a field or a line."""
    return _CONTROL.sub(" ", text).strip()


@dataclass(frozen=True)
class Piece:
    offset: int
    """Where it starts in the excerpt."""
    trace: Trace
    lead_off: Bools


@dataclass
class Excerpt:
    recording: Recording
    start: int
    stop: int
    progress: Progress = iter

    @property
    def samples(self) -> int:
        return self.stop - self.start

    @property
    def calibrated(self) -> bool:
        return self.recording.unit == "mV"

    @property
    def counts_per_unit(self) -> float:
        return self.recording.counts_per_mv or 1.0

    @property
    def label(self) -> str:
        """The channel's name for a header: ASCII, and without the unit of the file that it came from."""
        name = re.sub(r"(?i)\s*[(\[].*|[ _/]+[muµμn]?v(olts?)?$", "", one_line(self.recording.channel))
        return (
            name if name.isascii() and name and not parse_unit(name) and "Annotations" not in name else "ECG"
        )

    @cached_property
    def start_time(self) -> datetime:
        return self.recording.read_samples(self.start, self.start + 1).start_time

    @cached_property
    def markers(self) -> list[Marker]:
        """In order, counted from the excerpt's start. One dropped after the last sample goes on it."""
        last = self.recording.samples - 1
        placed = [(min(marker.sample, last), marker.label) for marker in self.recording.markers()]
        return [
            Marker(sample - self.start, one_line(label))
            for sample, label in sorted(placed, key=lambda marker: marker[0])
            if self.start <= sample < self.stop
        ]

    def pieces(self) -> Iterator[Piece]:
        for first in self.progress(range(self.start, self.stop, PIECE_SAMPLES)):
            last = min(first + PIECE_SAMPLES, self.stop)
            lead_off = np.zeros(last - first, dtype=bool)
            for stretch in self.recording.stretches(first, last):
                if stretch.lead_off:
                    lead_off[max(stretch.start - first, 0) : stretch.stop - first] = True
            yield Piece(first - self.start, self.recording.read_samples(first, last), lead_off)

    def is_whole(self, values: Floats) -> Bools:
        """Which values are whole counts of the ADC, as all are in a lossless recording."""
        counts = values * self.counts_per_unit
        return np.abs(counts - np.rint(counts)) < 1e-6
