"""Which column is the signal, and which tells the time."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparsebeat.errors import SparsebeatError
from sparsebeat.formats.channels import find_channel, list_channels, names_a_lead
from sparsebeat.formats.text import cells, headings
from sparsebeat.formats.text.preamble import names_unit
from sparsebeat.formats.text.table import Table
from sparsebeat.formats.units import MILLIVOLTS, parse_unit
from sparsebeat.signals import Floats

_MOST_CELLS = 60_000
_FEWEST_LEVELS = 8
_SPIKY_KURTOSIS = 5


@dataclass(frozen=True, eq=False)
class Column:
    """A column, as far as the first rows show it."""

    index: int
    name: str
    kind: cells.Kind
    texts: list[str]
    values: Floats
    """Those that could be read."""

    def collector(self) -> cells.ClockColumn | cells.NumberColumn:
        return _collector(self.kind)

    @property
    def title(self) -> str:
        return f"column {self.name[:40]!r}" if self.name else f"column {self.index + 1}"

    @property
    def seconds_a_unit(self) -> float | None:
        return 1.0 if self.kind == "clock" else headings.seconds_a_unit(self.name)

    @property
    def counts_rows(self) -> bool:
        """Whether it goes up by one from row to row, wrapping or not."""
        steps = np.diff(self.values)
        return self.kind == "number" and len(steps) > 1 and bool(np.mean(steps == 1) >= 0.7)

    @property
    def tells_time(self) -> bool:
        if self.kind == "clock":
            return True
        if parse_unit(headings.voltage_unit(self.name)) in MILLIVOLTS:
            return False
        steps = np.diff(self.values)
        rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        if headings.names_time(self.name):
            return self.kind == "number"
        one_way = min(rises, falls) <= 0.1 * max(rises, falls) and max(rises, falls) >= _FEWEST_LEVELS
        return bool(self.counts_rows or one_way) and not names_a_lead(self.name)

    @property
    def is_waveform(self) -> bool:
        """Flags and settings take few values, and slow quantities seldom change."""
        varied = len(np.unique(self.values)) >= _FEWEST_LEVELS
        return varied and bool(np.mean(np.diff(self.values) != 0) >= 0.1)

    @property
    def is_spiky(self) -> bool:
        """Whether a few steps are far steeper than the rest, as in an ECG. Noise has a kurtosis of 3."""
        power = np.diff(self.values) ** 2
        return self.is_waveform and bool(np.mean(power**2) > _SPIKY_KURTOSIS * np.mean(power) ** 2)


def _collector(kind: cells.Kind) -> cells.ClockColumn | cells.NumberColumn:
    return cells.ClockColumn() if kind == "clock" else cells.NumberColumn()


def survey(table: Table) -> list[Column]:
    head = table.head[: max(200, _MOST_CELLS // len(table.kinds))]
    rows = [row for _, line in head if (row := table.row(line))]
    columns = []
    for index, (name, kind) in enumerate(zip(table.names, table.kinds, strict=True)):
        texts = [row[index] if index < len(row) else "" for row in rows]
        collector = _collector(kind)
        collector.extend([] if kind == "text" else texts)
        values = collector.values()
        columns.append(Column(index, name, kind, texts, values[~np.isnan(values)]))
    return columns


def settings(columns: list[Column]) -> list[str]:
    """Columns that never change, such as a rate or a unit, as lines of a preamble."""
    lines = []
    for column in columns:
        texts = {cells.bare(cell) for cell in column.texts[:-1]} - {""}
        if len(texts) == 1 and (column.kind == "number" or not column.name or names_unit(column.name)):
            lines.append(f"{column.name}: {texts.pop()}")
    return lines


def choose_signal(path: Path, columns: list[Column], wanted: int | str | None, notes: list[str]) -> Column:
    _refuse_interleaved(path, columns)
    numeric = [
        column
        for column in columns
        if column.kind == "number" or (column.kind == "missing" and names_a_lead(column.name))
    ]
    signals = [column for column in numeric if not column.tells_time]
    if not signals and numeric and not headings.names_time(numeric[-1].name):
        signals = numeric[-1:]  # A ramp or a sawtooth, made to test with.
    if not signals:
        raise SparsebeatError(f"{path} has times or row numbers but no signal. Check how it was saved.")
    names = [column.name for column in signals]
    if wanted is not None:
        return signals[find_channel(path, names, wanted)]
    possible = [column for column in signals if not headings.names_other_quantity(column.name)]
    leads = [column for column in possible if names_a_lead(column.name)]
    waves = [column for column in possible if column.is_waveform]
    voltages = [column for column in waves if parse_unit(headings.voltage_unit(column.name)) in MILLIVOLTS]
    moving = [column for column in leads if column.is_waveform]
    lone = [column for column in signals if len(signals) == 1 and headings.voltage_unit(column.name)]
    found = moving or leads or voltages or waves or possible or lone
    if len(found) > 1 and not leads and len(spiky := [column for column in found if column.is_spiky]) == 1:
        notes.append(
            f"No column is named as an ECG, and only {spiky[0].title} is shaped like one; see --channel."
        )
        return spiky[0]
    if len(found) > 1 and (leads or voltages):
        others = [number for number, column in enumerate(signals) if column in found[1:]]
        notes.append(f"--channel chooses another signal: {list_channels(names, others)}.")
    elif len(found) != 1:
        raise SparsebeatError(
            f"it is not clear which column of {path} is the ECG. "
            f"Give --channel one of: {list_channels(names)} (columns of time are not counted)."
        )
    return found[0]


def _refuse_interleaved(path: Path, columns: list[Column]) -> None:
    """Rows that take turns among several signals would otherwise be read as one at a higher rate."""
    for column in columns:
        texts = column.texts[:200]
        turns = len(set(texts))
        labels = column.kind == "text" or column.name.lower() in ("channel", "lead", "ch", "sensor")
        if labels and 2 <= turns <= len(texts) / 8 and texts[turns:] == texts[:-turns]:
            raise SparsebeatError(
                f"the rows of {path} take turns among {turns} signals, named in {column.title}. "
                "Keep the rows of one, or give each signal its own column."
            )


def choose_time(columns: list[Column], signal: Column) -> Column | None:
    """The steadiest column of times, or else a count of the rows, which still shows gaps."""

    def rank(column: Column) -> tuple[bool, bool, float, bool]:
        steps = np.abs(np.diff(column.values))
        usual = np.median(steps)
        unsteady = float(np.mean(np.minimum(np.abs(steps / usual - 1), 1))) if usual else 2.0
        named = column.seconds_a_unit is not None or headings.names_time(column.name)
        return column.counts_rows and not named, not named, round(unsteady, 2), column.seconds_a_unit is None

    candidates = [
        column
        for column in columns
        if column is not signal and len(column.values) > 2 and np.ptp(column.values) and column.tells_time
        if headings.names_time(column.name) or not _is_something_else(column)
    ]
    return min(candidates, key=rank, default=None)


def _is_something_else(column: Column) -> bool:
    """A count of packets or of beats rises too, but not with each sample."""
    if column.kind == "clock" or column.seconds_a_unit or column.counts_rows:
        return False
    slow = np.mean(np.diff(column.values) == 0) > 0.5 and column.values[0] < 1e9
    return bool(slow) or headings.names_counter(column.name) or headings.names_other_quantity(column.name)
