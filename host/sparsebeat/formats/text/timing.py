"""From a column of times to a sample period and each row's place on an even grid.

Time stamps may be exact, rounded, jittery, or shared by a burst of rows. A row that is merely late is
followed by rows that catch up. A gap is a delay that stays.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sparsebeat.signals import Floats, Ints

_CLOCK_WRAPS_S = (60, 3600, 43200, 86400)
_STEADY_WINDOW = 16
_BURSTY_WINDOW = 1024
_FEWEST_BURSTS = 8


@dataclass(frozen=True)
class Grid:
    positions: Ints
    """The sample number of each row."""
    period: float
    """In the unit of the times."""
    scatter: float
    """How far a time stamp lies from its place, at most, in the same unit."""
    tolerance: float
    """The relative uncertainty of `period`."""


def unwrap(times: Floats, *, clock: bool) -> Floats:
    """Undo the return to zero of a clock at midnight, or of a counter at a power of two or ten."""
    steps = np.diff(times)
    usual = float(np.median(steps))
    span = np.ptp(times)
    falls = steps < -span / 2 if not clock else steps < -30
    if not falls.any():
        return times
    if clock:
        moduli = [float(modulus) for modulus in _CLOCK_WRAPS_S]
    else:
        moduli = [
            base ** math.ceil(math.log(span + usual / 2, base)) for base in (2.0, 10.0) if span + usual > 1
        ]
    for modulus in moduli:
        after = steps[falls] + modulus
        if after.min() >= 0 and np.median(after) <= (2 if clock else 4 * usual):
            return times + modulus * np.concatenate([[0], np.cumsum(falls)])
    return times


def counter_grid(counts: Floats) -> Grid:
    return Grid(np.rint(np.minimum(counts - counts[0], 2.0**60)).astype(np.int64), 1.0, 0.0, 0.0)


def fit_grid(times: Floats) -> Grid | None:
    """None if the times do not advance."""
    times = times - times[0]
    rows, steps = np.arange(len(times)), np.diff(times)
    if np.count_nonzero(steps > 0) < 2:
        return None
    period = _steady_period(steps)
    if period is not None:
        anchors, window, threshold = rows, _STEADY_WINDOW, 0.4 * period
    else:
        # The last row of a burst is the one whose stamp is nearest the truth.
        anchors = np.flatnonzero(steps > 0.1 * np.percentile(steps[steps > 0], 99.9, method="lower"))
        if len(anchors) < _FEWEST_BURSTS:
            anchors = np.flatnonzero(steps > 0)
        lag = min(max(len(anchors) // 8, 1), 4096)
        early, late = anchors[:-lag], anchors[lag:]
        period = float(np.median((times[late] - times[early]) / (late - early)))
        if period <= 0:
            return None
        pause = float(np.median(steps[anchors]))
        window, threshold = max(_BURSTY_WINDOW, round(3 * pause / period)), max(0.6 * pause, 1.5 * period)
    for _ in range(3):
        positions = _place(times, anchors, period, min(window, len(times)), threshold)
        residuals = (times - positions * period)[anchors]
        low, high = np.percentile(residuals, (25, 75))
        sound = anchors[residuals <= high + 3 * (high - low)]
        period = _slope(times[sound], positions[sound], (positions - rows)[sound]) or period
    residuals = times - positions * period
    spread = 2 * float(np.ptp(np.percentile(residuals[anchors], (25, 75))))
    return Grid(positions, period, float(np.ptp(residuals)), spread / (len(times) * period))


def _steady_period(steps: Floats) -> float | None:
    """Roughly the period, if each row has its own stamp and is about on time."""
    usual = float(np.median(steps))
    if usual <= 0 or steps.min() <= 0.3 * usual:
        return None
    long = np.flatnonzero(steps >= 1.6 * usual)
    if len(long) < _FEWEST_BURSTS:
        return float(np.delete(steps, long).mean())
    if np.median(steps[long]) * len(long) > 2 * usual * len(steps):
        return None
    # At 700 Hz, stamps in whole milliseconds step by one or two, in a regular pattern that is not loss.
    last_digit = abs(math.log10(usual) - round(math.log10(usual))) < 1e-3
    rounded = last_digit and np.ptp(np.percentile(np.diff(long), (10, 90))) <= 2
    return float(steps[steps < (2.1 if rounded else 1.6) * usual].mean())


def _place(times: Floats, anchors: Ints, period: float, window: int, threshold: float) -> Ints:
    from scipy.ndimage import minimum_filter1d

    rows = np.arange(len(times))
    delays = times - rows * period
    least_ahead = minimum_filter1d(delays, window, mode="nearest", origin=-(window // 2))
    jumps = np.flatnonzero(least_ahead[1:] - delays[:-1] > threshold) + 1
    # A gap's length is the rise in the mean delay across it, which rounding and jitter hardly touch.
    edges = np.concatenate([[0], jumps, [len(times)]])
    start, middle, stop = np.searchsorted(
        anchors, [np.maximum(edges[:-2], jumps - window), jumps, np.minimum(edges[2:], jumps + window)]
    )
    sums = np.concatenate([[0], np.cumsum(delays[anchors])])
    before = (sums[middle] - sums[start]) / np.maximum(middle - start, 1)
    after = (sums[stop] - sums[middle]) / np.maximum(stop - middle, 1)
    rises = np.where(
        (start < middle) & (middle < stop), after - before, least_ahead[jumps] - delays[jumps - 1]
    )
    missing = np.zeros(len(times), dtype=np.int64)
    missing[jumps] = np.rint(np.clip(rises / period, 0, 2.0**36)) * (rises > threshold)
    return rows + np.cumsum(missing)


def _slope(times: Floats, positions: Ints, skipped: Ints) -> float:
    """The least-squares period within the stretches between gaps, whose lengths depend on it."""
    stretch = np.concatenate([[0], np.cumsum(np.diff(skipped) > 0)])
    sizes = np.bincount(stretch)
    x, y = (values - (np.bincount(stretch, values) / sizes)[stretch] for values in (positions, times))
    return max(float(x @ y / (x @ x)), 0.0) if x.any() else 0.0
