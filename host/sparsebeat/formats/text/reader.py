"""One channel of a text file."""

from __future__ import annotations

import re
from itertools import compress, islice
from pathlib import Path

import numpy as np

from sparsebeat.errors import SparsebeatError
from sparsebeat.formats import limits
from sparsebeat.formats.channels import names_a_lead
from sparsebeat.formats.source import Source, calibration
from sparsebeat.formats.text import cells, columns, headings, levels
from sparsebeat.formats.text.lines import open_text, read_lines
from sparsebeat.formats.text.placing import Rows, place_rows
from sparsebeat.formats.text.preamble import Preamble, read_preamble
from sparsebeat.formats.text.separators import COMMENT
from sparsebeat.formats.text.table import Table, find_table
from sparsebeat.formats.units import COUNTS, parse_gain, parse_unit
from sparsebeat.signals import Floats

_ROWS_A_PIECE = 4096
_FEWEST_ROWS = 3
_MOST_UNREADABLE = 0.25


def read_text(path: Path, channel: int | str | None, rate_hz: float | None, unit: str | None) -> Source:
    notes: list[str] = []
    with open_text(path) as file:
        table = find_table(path, read_lines(file, path))
        _refuse_too_many_rows(path, table, file.encoding)
        described = read_preamble(table.preamble)
        # A preamble that lists the columns may leave out a first one of times.
        first = table.needed - len(described.names)
        if described.names and first in (0, 1) and not any(map(names_a_lead, table.names)):
            table.names[first : table.needed] = described.names
        surveyed = columns.survey(table)
        signal = columns.choose_signal(path, surveyed, channel, notes)
        time = columns.choose_time(surveyed, signal)
        rows = _read_rows(path, table, signal, time, notes)
    settings = read_preamble(columns.settings(surveyed))
    stated_hz = described.rates_hz or settings.rates_hz
    values, rate_hz = place_rows(path, rows, time, stated_hz, rate_hz, notes)
    levels.drop_wild_values(values, notes)
    if np.isnan(values).all():
        raise SparsebeatError(f"{signal.title} of {path} holds no numbers. Choose another with --channel.")
    stated = settings.unit or _stated_unit(signal, described)
    if not stated and unit is None and (stated := levels.guess_unit(values)):
        notes.append(
            f"No unit is stated. From their size the values are taken as {stated}; --unit overrides that."
        )
    if described.unused_scale and unit is None:
        notes.append(
            f"{described.unused_scale[:60]!r} was not applied. If it scales the values, give --unit."
        )
    unit, per_mv = calibration(stated, unit, notes)
    counts, scale = levels.to_counts(values, calibrated=per_mv is not None and unit != COUNTS, notes=notes)
    return Source(
        counts=counts,
        valid=~np.isnan(values),
        sample_rate_hz=rate_hz,
        unit=unit,
        counts_per_mv=None if per_mv is None else float(f"{per_mv * scale:.12g}"),
        baseline=round(described.baseline * scale),
        bits=described.bits[signal.index] or None
        if signal.index < len(described.bits) and scale == 1
        else None,
        channel=signal.name,
        place=f"column {signal.index + 1} of {max(table.needed, signal.index + 1)}",
        notes=notes,
    )


def _refuse_too_many_rows(path: Path, table: Table, encoding: str) -> None:
    """Judge by the first rows, with a margin because later ones may be longer, and not minutes later."""
    row_bytes = len("\n".join(line for _, line in table.head).encode(encoding, "replace")) / len(table.head)
    if (rows := path.stat().st_size / row_bytes) > 1.5 * limits.MAX_SAMPLES:
        limits.check_samples(path, rows)


def _stated_unit(signal: columns.Column, described: Preamble) -> str:
    """The column's own unit comes first, but a gain in the preamble calibrates a column of counts."""
    own = headings.voltage_unit(signal.name)
    if parse_unit(own) == COUNTS:
        # "raw" may mean unfiltered.
        return described.unit if parse_gain(described.unit) or "raw" in signal.name.lower() else own
    return own or described.unit


def _read_rows(
    path: Path, table: Table, signal: columns.Column, time: columns.Column | None, notes: list[str]
) -> Rows:
    """An unreadable line still takes a sample's place, unless it is a comment or repeats the header."""
    values, times = signal.collector(), time.collector() if time else cells.NumberColumn()
    numbers, garbled = [], []
    header, blank = set(table.preamble), [""] * len(table.kinds)
    own_label, other_labels = cells.label(cells.typical(signal.texts[:16])), set[str]()
    total = 0
    while piece := list(islice(table.lines, _ROWS_A_PIECE)):
        piece = [line for line in piece if line[1] not in header and not COMMENT.match(line[1])]
        rows = [table.row(line) or blank for _, line in piece]
        if re.search("[:=]", "".join(row[signal.index] for row in rows)):
            labels = [cells.label(row[signal.index]) for row in rows]
            other_labels.update(label for label in labels[:100] if label and label != own_label)
            kept = [label in ("", own_label) for label in labels]
            piece, rows = list(compress(piece, kept)), list(compress(rows, kept))
        texts = [row[signal.index] for row in rows]
        latest = values.extend(texts)
        if time:
            times.extend([row[time.index] for row in rows])
        bad = np.zeros(len(rows), dtype=bool)
        for index in np.flatnonzero(np.isnan(latest)).tolist():
            text = piece[index][1] if rows[index] is blank else texts[index]
            bad[index] = bool(text) and cells.kind(text) != "missing"
        garbled.append(bad)
        numbers.append(np.array([number for number, _ in piece], dtype=np.int64))
        limits.check_samples(path, total := total + len(rows))
    if other_labels:
        notes.append(f"Lines with another label, such as {min(other_labels)!r}, are left out.")
    found = values.values()
    result = Rows(
        found, times.values() if time else np.broadcast_to(np.nan, len(found)), np.concatenate(numbers)
    )
    return _trimmed(path, result, np.concatenate(garbled), notes)


def _trimmed(path: Path, rows: Rows, garbled: np.ndarray, notes: list[str]) -> Rows:
    """Without the footer, and without a first or last line that was cut off in the middle."""
    sound = np.flatnonzero(~garbled & (~np.isnan(rows.times) | np.isnan(rows.times).all()))
    if len(sound) < _FEWEST_ROWS:
        raise SparsebeatError(
            f"{path} has too few rows of numbers to be a signal. Check that it was saved whole."
        )
    start, stop = 0, int(sound[-1]) + 1
    if np.count_nonzero(~np.isnan(rows.values[stop:])) > 8:
        stop = int(np.flatnonzero(~garbled)[-1]) + 1
    if count := np.count_nonzero(garbled[:stop]):
        first = rows.line_numbers[garbled.argmax()]
        if count > _MOST_UNREADABLE * stop:
            raise SparsebeatError(
                f"{count:,} of the {stop:,} rows of {path} do not fit its table, the first at line {first}. "
                "Keep one table in the file, with the same columns throughout."
            )
        notes.append(f"Lines that could not be read: {count:,}, the first at line {first}.")
    if _is_cut_off(rows.values[:stop]):
        stop -= 1
    if _is_cut_off(rows.values[:stop][::-1]):
        start = 1
        notes.append(f"Line {rows.line_numbers[0]} is left out: it is cut off or is not a sample.")
    if stop < len(garbled):
        notes.append(
            f"The end, from line {rows.line_numbers[stop]}, is left out: it is cut off or holds no samples."
        )
    return rows[start:stop]


def _is_cut_off(values: Floats) -> bool:
    """Whether the last value has lost digits: it is nearer zero, by a step larger than any other."""
    steps = np.abs(np.diff(values[-5000:]))
    if len(steps) < 100 or not abs(values[-1]) < abs(values[-2]) / 5:
        return False
    return bool(steps[-1] > 1.5 * np.fmax.reduce(steps[1:-1]) > 0)
