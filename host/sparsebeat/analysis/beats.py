"""Finding heartbeats, and scoring them against labels."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sparsebeat.signals import Bools, Floats, Ints

STANDARD_WINDOW_S = 0.15
"""The tolerance of ANSI/AAMI EC57."""
CRAVEN_WINDOW_S = 0.088
"""The tolerance of Craven (2016)."""

_SHORTEST_S = 1.0
_LEARNING_S = 2.5
_FAINTEST = 0.1
_NEIGHBOURS = 31


def runs(mask: Bools) -> Ints:
    """A row of (start, stop) for each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def detect_beats(values: ArrayLike, rate_hz: float) -> Ints:
    """Sample numbers of the QRS complexes, by sleepecg's Pan-Tompkins detector.

    Each stretch between NaNs is searched alone, and one that is flat or under a second long has no beats.
    The detector finds peaks in noise too: ask `condition.assess` before showing a heart rate.
    """
    signal = np.asarray(values, dtype=np.float64)
    found = [start + _detect(signal[start:stop], rate_hz) for start, stop in runs(np.isfinite(signal))]
    return np.concatenate([np.empty(0, np.int64), *found])


def _detect(signal: Floats, rate_hz: float) -> Ints:
    moving = np.flatnonzero(signal != signal[0])
    first = int(moving[0]) - 1 if len(moving) else len(signal)
    signal = signal[first:]
    if len(signal) < _SHORTEST_S * rate_hz:
        return np.empty(0, np.int64)

    from scipy.ndimage import maximum_filter1d, median_filter
    from scipy.signal import butter, sosfiltfilt
    from sleepecg import detect_heartbeats

    # The detector reads its first two seconds without checking that they are there.
    padded = np.pad(signal, (0, max(0, math.ceil(_LEARNING_S * rate_hz) - len(signal))), mode="edge")
    beats = detect_heartbeats(padded, rate_hz).astype(np.int64)
    beats = beats[beats < len(signal)]
    if not len(beats):
        return beats
    # In a pause it lowers its threshold until something passes. A "beat" far fainter than the rest is that.
    band = np.abs(sosfiltfilt(butter(2, (5, 30), "bandpass", fs=rate_hz, output="sos"), signal))
    heights = maximum_filter1d(band, round(0.1 * rate_hz))[beats]
    usual = median_filter(heights, min(_NEIGHBOURS, len(heights)), mode="reflect")
    return first + beats[heights >= _FAINTEST * usual]


def intervals_s(beats: ArrayLike, rate_hz: float, *, valid: Bools | None = None) -> Floats:
    """The time from each beat to the next. With `valid`, one that spans an invalid sample is NaN."""
    peaks = np.asarray(beats, dtype=np.int64)
    result = np.diff(peaks) / rate_hz
    if valid is not None:
        result[np.diff(np.searchsorted(runs(~valid)[:, 0], peaks)) > 0] = np.nan
    return result


def heart_rate(beats: ArrayLike, rate_hz: float, *, valid: Bools | None = None) -> float | None:
    """Mean beats a minute, or None with fewer than two intervals. Intervals across gaps are left out."""
    intervals = intervals_s(beats, rate_hz, valid=valid)
    intervals = intervals[intervals > 0]
    return 60 / float(intervals.mean()) if len(intervals) >= 2 else None


@dataclass(frozen=True)
class BeatScore:
    """Detected beats against labelled ones. Shares are fractions of 1, and NaN with nothing to count."""

    true_positives: int
    false_positives: int
    false_negatives: int
    true_negatives: int
    """Stretches between two labelled beats in which nothing was falsely detected."""

    def __add__(self, other: BeatScore) -> BeatScore:
        """The gross score of two records."""
        return BeatScore(*(mine + vars(other)[name] for name, mine in vars(self).items()))

    @property
    def sensitivity(self) -> float:
        return _share(self.true_positives, self.false_negatives)

    @property
    def positive_predictivity(self) -> float:
        return _share(self.true_positives, self.false_positives)

    @property
    def specificity(self) -> float:
        return _share(self.true_negatives, self.false_positives)

    @property
    def auc(self) -> float:
        """The area under the ROC curve through this one operating point."""
        return (self.sensitivity + self.specificity) / 2


def _share(right: int, wrong: int) -> float:
    return right / (right + wrong) if right + wrong else math.nan


def score_beats(
    found: ArrayLike, reference: ArrayLike, rate_hz: float, window_s: float = STANDARD_WINDOW_S
) -> BeatScore:
    """Pair each labelled beat with at most one detection no more than `window_s` away."""
    detections, labels = np.sort(found).tolist(), np.sort(reference).tolist()
    tolerance = window_s * rate_hz + 1e-9
    false = []
    next_label = 0
    for detection in detections:
        while next_label < len(labels) and labels[next_label] < detection - tolerance:
            next_label += 1
        if next_label < len(labels) and labels[next_label] <= detection + tolerance:
            next_label += 1
        else:
            false.append(detection)
    matched = len(detections) - len(false)
    spoiled = set(np.searchsorted(labels, false).tolist()) - {0, len(labels)}
    return BeatScore(matched, len(false), len(labels) - matched, max(len(labels) - 1, 0) - len(spoiled))
