"""Everything that the report says about a recording, gathered a few minutes of signal at a time."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from sparsebeat.analysis.beats import heart_rate
from sparsebeat.analysis.hrv import Hrv, measure_hrv
from sparsebeat.signals import Floats, Ints, State
from sparsebeat.storage.recording import Recording
from sparsebeat.view.columns import Column, summarise
from sparsebeat.view.vitals import LONGEST_INTERVAL_S, read_piece

MOST_GAPS = 50
_MOST_COLUMNS = 480
_SHORTEST_COLUMN_S = 5.0
_PIECE_S = 120.0
_BEATS_IN_A_RATE = 8

Progress = Callable[[list[int]], Iterable[int]]


@dataclass(frozen=True)
class Heart:
    beats: Ints
    intervals_s: Floats
    """For each beat, the time since the one before, or NaN if a gap or poor signal lies between."""
    silences: list[tuple[int, int]]
    """(start, stop) of the intervals that are too long to count towards a rate."""
    judged: Counter[str]
    hrv: Hrv

    @property
    def mean_bpm(self) -> float | None:
        return heart_rate(self.intervals_s)

    def rates_bpm(self) -> Floats:
        """At each beat, the rate over the last eight intervals, so that one early beat is not an extreme."""
        padded = np.concatenate([np.full(_BEATS_IN_A_RATE, np.nan), self.intervals_s])
        return 60 / np.convolve(padded, np.full(_BEATS_IN_A_RATE, 1 / _BEATS_IN_A_RATE), "valid")[1:]

    def trend_bpm(self, step: int, columns: int) -> tuple[Floats, Floats, Floats]:
        """The mean, lowest and highest rate in each column of `step` samples."""
        mean, lowest, highest = np.full((3, columns), np.nan)
        known = np.isfinite(self.intervals_s)
        counts = np.bincount(self.beats[known] // step, minlength=columns)
        totals_s = np.bincount(self.beats[known] // step, self.intervals_s[known], minlength=columns)
        np.divide(60 * counts, totals_s, out=mean, where=counts >= 2)
        rates = self.rates_bpm()
        np.fmin.at(lowest, self.beats // step, rates)
        np.fmax.at(highest, self.beats // step, rates)
        return mean, lowest, highest


@dataclass(frozen=True)
class Survey:
    samples: int
    step: int
    """Samples in a column."""
    columns: list[Column]
    whole: Column
    gap_count: int
    longest_gaps: list[tuple[int, int]]
    """(start, stop), in order of time."""
    heart: Heart


def survey(recording: Recording, progress: Progress = iter) -> Survey:
    """Survey a recording that is not empty. `progress` wraps the loop that decodes it."""
    samples, rate_hz = recording.samples, recording.sample_rate_hz
    step = math.ceil(samples / max(1, min(_MOST_COLUMNS, samples // round(_SHORTEST_COLUMN_S * rate_hz))))
    longest = heapq.nlargest(MOST_GAPS, _gaps(recording, samples), key=lambda gap: gap[1] - gap[0])
    return Survey(
        samples=samples,
        step=step,
        columns=summarise(recording.stretches(0, samples), 0, samples, step),
        whole=summarise(recording.stretches(0, samples), 0, samples, samples)[0],
        gap_count=sum(1 for _ in _gaps(recording, samples)),
        longest_gaps=sorted(longest),
        heart=_heart(recording, samples, progress),
    )


def _gaps(recording: Recording, samples: int) -> Iterator[tuple[int, int]]:
    for missing, run in groupby(recording.stretches(0, samples), lambda stretch: stretch.state == State.GAP):
        if missing:
            stretches = list(run)
            yield stretches[0].start, min(samples, stretches[-1].stop)


def _heart(recording: Recording, samples: int, progress: Progress) -> Heart:
    length = round(_PIECE_S * recording.sample_rate_hz)
    with_signal = {
        index
        for stretch in recording.stretches(0, samples)
        if stretch.state != State.GAP
        for index in (stretch.start // length, (min(stretch.stop, samples) - 1) // length)
    }
    found, between_s = [np.empty(0, np.int64)], [np.empty(0)]
    judged: Counter[str] = Counter()
    for index in progress(sorted(with_signal)):
        piece = read_piece(recording, index * length, min(samples, (index + 1) * length))
        found.append(piece.beats)
        between_s.append(piece.intervals_s)
        judged += piece.judged
    beats, intervals_s = np.concatenate(found), np.concatenate(between_s)
    # Where two pieces disagree about the beat before their border, the interval is not known.
    measured_s = np.diff(beats, prepend=0) / recording.sample_rate_hz
    intervals_s[np.abs(intervals_s - measured_s) > 0.02] = np.nan
    ends = np.flatnonzero(intervals_s > LONGEST_INTERVAL_S)
    silences = [(int(beats[end - 1]), int(beats[end])) for end in ends if end]
    intervals_s[ends] = np.nan
    hrv = measure_hrv(beats, recording.sample_rate_hz, unbroken=np.isfinite(intervals_s[1:]))
    return Heart(beats, intervals_s, silences, judged, hrv)
