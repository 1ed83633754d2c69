"""Where in a text file the table is: its preamble, its header and its rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from sparsebeat.errors import SparsebeatError
from sparsebeat.formats import limits
from sparsebeat.formats.channels import names_a_lead
from sparsebeat.formats.text import cells, headings
from sparsebeat.formats.text.lines import Line
from sparsebeat.formats.text.separators import COMMENT, NONE, SEPARATORS, SPACES, find_separator, split

_HEAD_LINES = 5000
_HEAD_CHARACTERS = 1 << 20
_PROBE_LINES = 120
_PROBE_CHARACTERS = 1 << 15
_MOST_CHANNELS_ACROSS = 16
_LOOK_AHEAD = 8


@dataclass
class Table:
    separator: str
    kinds: list[cells.Kind]
    """What each column mostly holds."""
    names: list[str]
    """Empty where a column has none."""
    preamble: list[str]
    """The lines above the first row, header included."""
    head: list[Line]
    """The first rows, which `lines` repeats."""
    lines: Iterator[Line]

    def __post_init__(self) -> None:
        self.needed = max(index + 1 for index, kind in enumerate(self.kinds) if kind in ("number", "clock"))

    def row(self, line: str) -> list[str] | None:
        """The cells of a line, or None if some were lost or added so that the rest may be misplaced."""
        row = split(line, self.separator)
        if len(row) == len(self.kinds):
            return row
        if len(row) < self.needed or any(cells.kind(cell) == "number" for cell in row[len(self.kinds) :][:8]):
            return None
        return row + [""] * (len(self.kinds) - len(row))

    def is_data(self, line: str) -> bool:
        row = None if COMMENT.match(line) else self.row(line)
        return row is not None and all(
            cells.kind(cell) in (kind, "missing")
            for cell, kind in zip(row, self.kinds, strict=False)
            if kind in ("number", "clock")
        )


def find_table(path: Path, lines: Iterator[Line]) -> Table:
    """Numbers that run along lines are first turned into columns."""
    head = _take_head(lines)
    long = [line for line in head if _is_run_of_numbers(line[1])]
    if long and len(head) - head.index(long[0]) <= _MOST_CHANNELS_ACROSS:
        long += [line for line in islice(lines, _MOST_CHANNELS_ACROSS) if _is_run_of_numbers(line[1])]
        if len(long) > _MOST_CHANNELS_ACROSS:
            raise _too_wide(path)
        preamble = [line for _, line in head[: head.index(long[0])]]
        lines = _transposed(path, long)
        table = _find_columns(path, _take_head(lines), lines)
    else:
        table = _find_columns(path, head, lines)
        if not _is_wrapped(table):
            return table
        preamble, lines = table.preamble, _unwrapped(table)
        table = _find_columns(path, _take_head(lines), lines)
    table.preamble = preamble + table.preamble
    return table


def _take_head(lines: Iterator[Line]) -> list[Line]:
    head, characters = [], 0
    for line in islice(lines, _HEAD_LINES):
        head.append(line)
        if (characters := characters + len(line[1])) > _HEAD_CHARACTERS:
            break
    return head


def _too_wide(path: Path) -> SparsebeatError:
    return SparsebeatError(
        f"{path} has more than {limits.MAX_COLUMNS:,} columns. "
        "Save only the time and the ECG, a sample a line."
    )


def _no_table(path: Path) -> SparsebeatError:
    return SparsebeatError(
        f"{path} holds no table of numbers. Give a WFDB or EDF file, or text with a sample on each line."
    )


def _is_run_of_numbers(line: str) -> bool:
    return len(line) > 100 and re.search(r"(?:[-+.\deE]{1,30}[\s,;|\"]{1,9}){48}", line[:2000]) is not None


def _transposed(path: Path, lines: list[Line]) -> Iterator[Line]:
    if re.search(r"[{<]", lines[0][1]):
        raise SparsebeatError(f"{path} is JSON or XML. Save its samples as CSV, one on each line.")
    separator = find_separator(path, [lines[0][1][:2000]])
    pattern = (
        r"(\S+)" if separator == SPACES else r'(?:^|{0}) *("[^"]*"|[^{0}]*)'.format(re.escape(separator))
    )
    texts = [re.sub(r"^[^\[]{0,40}\[(?=\s*[-+\d])", "", line).rstrip(" \t,;]") for _, line in lines]
    runs = [(match[1].strip() or "NaN" for match in re.finditer(pattern, text)) for text in texts]
    for row in zip_longest(*runs, fillvalue="NaN"):
        yield lines[0][0], "\t".join(row) + "\t"


def _is_wrapped(table: Table) -> bool:
    """Whether a table with no header is one signal that runs on from the end of each line to the next."""
    if any(table.names) or table.needed < 3 or set(table.kinds[: table.needed]) != {"number"}:
        return False
    rows = [row[: table.needed] for _, line in table.head[:500] if (row := table.row(line))]
    values = np.array([[cells.number(cell) for cell in row] for row in rows])
    values = values[(np.abs(values) < 1e30).all(axis=1)]
    if len(values) < _LOOK_AHEAD:
        return False
    across, down = (np.abs(np.diff(values, axis=axis)).mean() for axis in (1, 0))
    return bool(max(across, np.abs(values[1:, 0] - values[:-1, -1]).mean()) < 0.8 * down)


def _unwrapped(table: Table) -> Iterator[Line]:
    for number, line in table.lines:
        if not COMMENT.match(line):
            for cell in split(line.rstrip(" \t,;"), table.separator):
                yield number, f"{cell.strip() or 'NaN'}\t"


def _find_columns(path: Path, head: list[Line], rest: Iterator[Line]) -> Table:
    candidates = [line for _, line in head if re.search(r"\d", line) and not COMMENT.match(line)]
    candidates = candidates[len(candidates) // 3 :]
    if not candidates:
        raise _no_table(path)
    count = min(_PROBE_LINES, max(1, _PROBE_CHARACTERS * len(candidates) // sum(map(len, candidates))))
    probe = [line[:_PROBE_CHARACTERS] for line in candidates[:: -(-len(candidates) // count)]]
    titles = [line[:200] for _, line in head[:200] if re.search(r"[^\W\d_eE]{2}", line)]
    separator = find_separator(path, probe, titles[-1] if titles else "")
    rows = [split(line, separator) for line in probe]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width > limits.MAX_COLUMNS:
        raise _too_wide(path)
    kinds = [_usual_kind(column) for column in zip(*(row for row in rows if len(row) == width), strict=True)]
    if "number" not in kinds:
        raise _no_table(path)
    table = Table(separator, kinds, [""] * width, [], head, rest)
    start = _first_row(path, table)
    table.preamble = [COMMENT.sub("", line[:_PROBE_CHARACTERS]) for _, line in head[:start]]
    table.head, table.lines = head[start:], chain(head[start:], rest)
    table.names = _column_names(table)
    table.kinds += ["missing"] * (len(table.names) - width)
    return table


def _usual_kind(column: tuple[str, ...]) -> cells.Kind:
    kinds = Counter(map(cells.kind, column))
    missing = kinds.pop("missing", 0)
    return kinds.most_common(1)[0][0] if kinds and missing < 0.95 * len(column) else "missing"


def _first_row(path: Path, table: Table) -> int:
    """The first line that starts a run of rows. A number in the preamble has the header below it."""
    lines = [line for _, line in table.head]
    usual = [_labels(table, line) for line in lines[len(lines) // 2 :][:_LOOK_AHEAD]]
    for start, line in enumerate(lines):
        if table.is_data(line) and re.search(r"[^-\s,;|:]", line) and _labels(table, line) in usual:
            others = [other for other in lines[start : start + _LOOK_AHEAD] if not table.is_data(other)]
            if len(others) <= _LOOK_AHEAD / 2 and not any(
                _is_header(other[:200]) and other not in lines[:start] for other in others
            ):
                return start
    raise _no_table(path)


def _labels(table: Table, line: str) -> list[str]:
    return [label for cell in (table.row(line) or [])[: table.needed] if (label := cells.label(cell))]


def _is_header(line: str) -> bool:
    return any(
        names_a_lead(cell) or headings.names_time(cell) or headings.voltage_unit(cell)
        for cell in re.split(r"[,;\t]", line)
        if cells.kind(cell) == "text"
    )


def _column_names(table: Table) -> list[str]:
    """From the lines just above the rows, where one may hold the units, or else from the cells themselves."""
    width = len(table.kinds)
    rows = [row for line in table.preamble[:-4:-1] if (row := _header_cells(table, line))]
    named = [row for row in rows if not headings.is_unit_row(row)]
    names = max(named, key=lambda row: any(map(_is_header, row)), default=[""] * width)
    if units := next((row for row in rows if headings.is_unit_row(row)), None):
        names = [
            f"{name} ({unit.strip('()[]')})" if name and unit else name or unit
            for name, unit in zip_longest(names, units, fillvalue="")
        ]
    first = [row[:width] for _, line in table.head[:_LOOK_AHEAD] if (row := table.row(line))]
    captions = [cells.caption(cells.typical(column)) for column in zip(*first, strict=False)]
    return [
        caption if caption and not name else f"{name} ({caption})" if caption else name
        for name, caption in zip_longest(names, captions, fillvalue="")
    ]


def _is_setting(table: Table, names: list[str]) -> bool:
    """Whether this is a key and a value, such as Lead,Lead I, above one column that a spreadsheet padded."""
    filled = [name for name, kind in zip(names, table.kinds, strict=False) if kind != "missing"]
    return len(names) == 2 and len(filled) == 1 and not _is_header(filled[0])


def _header_cells(table: Table, line: str) -> list[str] | None:
    """A line as one name for each column, if it can be that."""
    width = len(table.kinds)
    if line.lstrip().startswith("{") or not re.search(r"[^\W\d_]", line):
        return None
    line = re.sub(r"(?i)^\s*(columns?|fields|labels)\s*[:=]+\s*", "", line)
    own = split(line, table.separator)
    if table.needed == 1 and table.separator in (NONE, ","):
        own = re.split(r"[,;\t](?![^()]*\))", line)
    splittings = [own, re.split(r"\s{2,}", line.strip())]
    splittings += [split(line, separator) for separator in SEPARATORS if separator != SPACES]
    for number, row in enumerate(splittings):
        names = [cells.bare(cell)[:200] for cell in row]
        while names and not names[-1]:
            names.pop()
        if any(cells.kind(name) == "number" and cells.number(name) > width for name in names):
            return None
        if table.needed == 1 and (
            re.search(r"[:=]\s*\S", line) or (" " in line.strip() and not _is_header(line))
        ):
            return None
        if _is_setting(table, names):
            return None
        if table.kinds[:2] == ["text", "clock"] and len(names) == width - 1:
            names.insert(0, "")
        if number and not any(map(_is_header, names)):
            continue
        # Rows may leave out empty cells at their end, and R leaves out the name of the row numbers.
        spare = number == 0 and table.needed > 1 and table.separator != SPACES
        if table.needed <= len(names) <= (limits.MAX_COLUMNS if spare else width):
            return names + [""] * (width - len(names))
        if number == 0 and len(names) == width - 1 and table.head[0][1].startswith('"1"'):
            return ["", *names]
        if table.needed == 1:
            return None
    return None
