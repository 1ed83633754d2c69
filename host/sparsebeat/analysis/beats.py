"""Finding heartbeats, and scoring them against labels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sparsebeat.signals import Bools, Floats, Ints

STANDARD_WINDOW_S = 0.15
"""The tolerance of ANSI/AAMI EC57."""
CRAVEN_WINDOW_S = 0.088
"""The tolerance of Craven (2016)."""

_SHORTEST_S = 1.0
_QRS_BAND_HZ = (8, 24)
_SHAPE_BAND_HZ = (1, 30)
_QRS_S = 0.1
_REFRACTORY_S = 0.2
_BLOCK_S = 0.25
_HEIGHT_SHARE = 0.17
_NOISE_FACTOR = 1.5
_ROUNDING = 1e-4
_P_WAVE_S = 0.3
_T_WAVE_S = 0.36
_WAVE_SHARE = 0.65
_TIP_S = 0.06
_FAVOUR = 1.5


def runs(mask: Bools) -> Ints:
    """A row of (start, stop) for each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def detect_beats(values: ArrayLike, rate_hz: float) -> Ints:
    """Sample numbers of the QRS complexes.

    These are Pan and Tompkins' steps without their search-back, which lowers the threshold in a pause or a
    heart block until a P wave passes for a beat.
    Each stretch between NaNs is searched alone, and one that is flat or under a second long has no beats.
    The detector finds peaks in noise too: ask `condition.assess` before showing a heart rate.
    """
    signal = np.asarray(values, dtype=np.float64)
    found = [start + _detect(signal[start:stop], rate_hz) for start, stop in runs(np.isfinite(signal))]
    return np.concatenate([np.empty(0, np.int64), *found])


def _detect(signal: Floats, rate_hz: float) -> Ints:
    if len(signal) < _SHORTEST_S * rate_hz or not np.ptp(signal):
        return np.empty(0, np.int64)

    from scipy.signal import find_peaks

    envelope = qrs_envelope(signal, rate_hz)
    peaks, _ = find_peaks(envelope, distance=round(_REFRACTORY_S * rate_hz))
    block = round(_BLOCK_S * rate_hz)
    thresholds = _thresholds(envelope[: len(envelope) // block * block].reshape(-1, block))
    peaks = peaks[envelope[peaks] > thresholds[np.minimum(peaks // block, len(thresholds) - 1)]]
    if not len(peaks):
        return peaks
    heights, apart_s = envelope[peaks], np.diff(peaks) / rate_hz
    t_waves = np.append(False, (apart_s < _T_WAVE_S) & (heights[1:] < _WAVE_SHARE * heights[:-1]))
    p_waves = np.append((apart_s < _P_WAVE_S) & (heights[:-1] < _WAVE_SHARE * heights[1:]), False)
    return _tips(signal, peaks[~t_waves & ~p_waves], rate_hz)


def band_pass(signal: Floats, band_hz: tuple[float, float], rate_hz: float) -> Floats:
    from scipy.signal import sosfiltfilt

    return sosfiltfilt(_sections(band_hz, rate_hz), signal - signal[0])


@lru_cache(maxsize=32)
def _sections(band_hz: tuple[float, float], rate_hz: float) -> Floats:
    from scipy.signal import butter

    return butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")


def qrs_envelope(signal: Floats, rate_hz: float) -> Floats:
    """The RMS, over the width of a QRS complex, of the band in which it stands out."""
    from scipy.ndimage import uniform_filter1d

    power = band_pass(signal, _QRS_BAND_HZ, rate_hz) ** 2
    return np.sqrt(np.abs(uniform_filter1d(power, round(_QRS_S * rate_hz))))


def _thresholds(blocks: Floats) -> Floats:
    """For each block, a share of the height of the beats around it, on top of the noise between them."""
    from scipy.ndimage import maximum_filter1d, percentile_filter

    def around(values: Floats, percent: int, seconds: float) -> Floats:
        return percentile_filter(values, percent, min(round(seconds / _BLOCK_S), len(values)), mode="reflect")

    tallest = maximum_filter1d(blocks.max(axis=1), round(2 / _BLOCK_S))
    # In a long pause the tallest thing nearby is a P wave or noise, so the last minute has a say.
    height = np.maximum(around(tallest, 50, 10), around(tallest, 75, 60) / 2)
    noise = around(np.percentile(blocks, 25, axis=1), 50, 2.25)
    return np.maximum(_HEIGHT_SHARE * height + _NOISE_FACTOR * noise, _ROUNDING * blocks.max())


def _tips(signal: Floats, peaks: Ints, rate_hz: float) -> Ints:
    """Each complex's largest deflection. The usual direction is favoured, or R and S would take turns."""
    reach = round(_TIP_S * rate_hz)
    windows = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 0, len(signal) - 1)
    shapes = band_pass(signal, _SHAPE_BAND_HZ, rate_hz)[windows]
    if np.median(shapes.max(axis=1) * _FAVOUR + shapes.min(axis=1)) < 0:
        shapes = -shapes
    return windows[np.arange(len(peaks)), np.maximum(shapes * _FAVOUR, -shapes).argmax(axis=1)]


def intervals_s(beats: ArrayLike, rate_hz: float, *, valid: Bools | None = None) -> Floats:
    """The time from each beat to the next. With `valid`, one that spans an invalid sample is NaN."""
    peaks = np.asarray(beats, dtype=np.int64)
    result = np.diff(peaks) / rate_hz
    if valid is not None:
        result[np.diff(np.searchsorted(runs(~valid)[:, 0], peaks)) > 0] = np.nan
    return result


def heart_rate(intervals: Floats) -> float | None:
    """Mean beats a minute from `intervals_s`, or None if fewer than two are known."""
    known = intervals[np.isfinite(intervals)]
    return 60 / float(known.mean()) if len(known) >= 2 else None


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
