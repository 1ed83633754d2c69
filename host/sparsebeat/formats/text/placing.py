"""The sample rate and the gaps, from all that the file and the user say about time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparsebeat.errors import SparsebeatError
from sparsebeat.formats import limits
from sparsebeat.formats.source import chosen_rate
from sparsebeat.formats.text import cells, headings, timing
from sparsebeat.formats.text.columns import Column
from sparsebeat.signals import Bools, Floats, Ints

_TIME_UNITS = {
    "seconds": 1.0,
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
    "nanoseconds": 1e-9,
    "days": 86400.0,
}
_LIKELY_RATES_HZ = (40, 25_000)
"""Narrower than the factor between two units of time, so that at most one unit fits."""
_AGREEMENT = 0.02
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Rows:
    values: Floats
    times: Floats
    """NaN where a row has none."""
    line_numbers: Ints

    def __getitem__(self, which: slice | np.ndarray) -> Rows:
        return Rows(self.values[which], self.times[which], self.line_numbers[which])


def place_rows(
    path: Path,
    rows: Rows,
    time: Column | None,
    stated_hz: list[float],
    option_hz: float | None,
    notes: list[str],
) -> tuple[Floats, float]:
    """Evenly spaced samples, with NaN in gaps, and their rate."""
    values, measured_hz = rows.values, None
    if time is not None:
        try:
            values, grid = _follow_times(path, rows, time, notes)
        except _UnusableTimesError as error:
            if option_hz is None:
                raise SparsebeatError(
                    f"{path}: {error}. Mend the file, or give --fs to take the rows as evenly spaced."
                ) from None
            notes.append(f"The rows are taken as evenly spaced, because {error}.")
        else:
            measured_hz = _measured_rate(time, grid, [option_hz] if option_hz else stated_hz, notes)
    if measured_hz is not None:
        agreeing = [rate for rate in stated_hz if math.isclose(rate, measured_hz, rel_tol=_AGREEMENT)]
        stated_hz = agreeing[:1] or [*stated_hz, measured_hz]
    if len(stated_hz) == 1:
        return values, chosen_rate(stated_hz[0], option_hz, notes)
    if option_hz is not None:
        return values, option_hz
    if stated_hz:
        rates = " and ".join(f"{rate:g} Hz" for rate in stated_hz[:4])
        where = "header and its times disagree" if measured_hz else "header gives more than one rate"
        raise SparsebeatError(f"{path}: its {where}: {rates}. Give the true one with --fs.")
    cause = "has no column of times" if time is None else f"its {time.title} has no unit of time"
    raise SparsebeatError(
        f"{path} states no sample rate, and {cause}. Give the rate with --fs, such as --fs 250."
    )


class _UnusableTimesError(Exception):
    """The column cannot say when each sample was taken."""


def _follow_times(path: Path, rows: Rows, time: Column, notes: list[str]) -> tuple[Floats, timing.Grid]:
    rows = _in_order(rows, time, notes)
    exact = time.counts_rows and set(np.unique(np.diff(rows.times)).tolist()).isdisjoint((0, -1))
    exact = exact and time.seconds_a_unit is None
    grid = timing.counter_grid(rows.times) if exact else timing.fit_grid(rows.times)
    if grid is None:
        raise _UnusableTimesError(f"the times in {time.title} hardly advance")
    steps = np.diff(rows.times)
    if steps.min() < (0 if exact else -max(3 * grid.period, 2 * float(np.percentile(steps, 99)))):
        line = rows.line_numbers[steps.argmin() + 1]
        raise _UnusableTimesError(f"{time.title} goes backwards at line {line}")
    length = int(grid.positions[-1]) + 1
    if length > limits.MAX_SAMPLES:
        line = rows.line_numbers[steps.argmax() + 1]
        raise _UnusableTimesError(
            f"{time.title} jumps so far at line {line} that the signal would pass the limit of "
            f"{limits.MAX_SAMPLES:,} samples"
        )
    if grid.tolerance > 0.05:
        raise _UnusableTimesError(f"the times in {time.title} keep to no one rate")
    if grid.scatter > 2 * grid.period:
        notes.append(
            f"The times in {time.title} are uneven, by up to {grid.scatter / grid.period:.0f} samples. The "
            "samples are taken as evenly spaced, and a gap shorter than that may go unseen."
        )
    values = np.full(length, np.nan)
    values[grid.positions] = rows.values
    return values, grid


def _in_order(rows: Rows, time: Column, notes: list[str]) -> Rows:
    """Oldest first, without rows that were written twice or whose time is garbled."""
    timed = np.flatnonzero(~np.isnan(rows.times))
    if len(timed) < 3:
        raise _UnusableTimesError(f"{time.title} holds hardly any times")
    if len(timed) < 0.8 * np.count_nonzero(~np.isnan(rows.values)):
        # Some devices stamp only the first sample of each packet.
        rows = rows[timed[0] :]
        latest = np.maximum.accumulate(np.where(np.isnan(rows.times), 0, np.arange(len(rows.times))))
        rows = Rows(rows.values, rows.times[latest], rows.line_numbers)
    elif len(timed) < len(rows.times):
        if (lost := np.isnan(rows.times) & ~np.isnan(rows.values)).any():
            notes.append(_left_out("with no time", rows, lost))
        rows = rows[timed]
    steps = np.diff(rows.times)
    if np.count_nonzero(steps < 0) > 4 * np.count_nonzero(steps > 0):
        rows = rows[::-1]
        notes.append("The newest row is first, so the rows were turned round.")
    times = rows.times
    usual = abs(float(np.median(np.diff(times))))
    before, after, across = times[1:-1] - times[:-2], times[2:] - times[1:-1], times[2:] - times[:-2]
    stray = (np.minimum(before, after) < -4 * usual) & (across >= 0) & (across <= 4 * usual) & (usual > 0)
    repeated = (np.diff(times) == 0) & (np.diff(rows.values) == 0)
    # A row of totals, or a first line that lost its start, stands far from the rest.
    alone = [usual > 0 and not -4 * usual <= step <= 1000 * usual for step in (before[0], after[-1])]
    drop = np.concatenate([alone[:1], stray, alone[1:]])
    if usual and np.count_nonzero(np.diff(times) == 0) == np.count_nonzero(repeated):
        drop[1:] |= repeated
    if drop.any():
        notes.append(_left_out("with a repeated or garbled time", rows, drop))
        rows = rows[~drop]
    if len(rows.times) < 3:
        raise _UnusableTimesError(f"{time.title} holds hardly any times")
    return Rows(rows.values, timing.unwrap(rows.times, clock=time.kind == "clock"), rows.line_numbers)


def _left_out(why: str, rows: Rows, which: Bools) -> str:
    return f"Rows {why} are left out: {which.sum():,}, the first at line {rows.line_numbers[which.argmax()]}."


def _measured_rate(time: Column, grid: timing.Grid, known_hz: list[float], notes: list[str]) -> float | None:
    seconds = time.seconds_a_unit
    if seconds is None:
        # Steps of one are a count of samples, unless they are milliseconds since 1970.
        if time.counts_rows and not (time.values[0] > 1e11 and not headings.names_counter(time.name)):
            return None
        low, high = _LIKELY_RATES_HZ
        unit = next(
            (unit for unit, size in _TIME_UNITS.items() if low <= 1 / (grid.period * size) <= high), None
        )
        if unit is None:
            return None
        seconds = _TIME_UNITS[unit]
        if known_hz and not any(abs(rate * grid.period * seconds - 1) < _AGREEMENT for rate in known_hz):
            return None
        notes.append(f"The times in {time.title} have no unit and are taken as {unit}; --fs overrides that.")
    rate_hz = 1 / (grid.period * seconds)
    if rate_hz > _LIKELY_RATES_HZ[1] and all(map(cells.may_group_thousands, time.texts[:100])):
        rate_hz /= 1000
    for decimals in range(4):
        if abs(round(rate_hz, decimals) - rate_hz) <= rate_hz * max(grid.tolerance, _ROUNDING):
            return float(round(rate_hz, decimals))
    return rate_hz
