"""What one cell of a table says: a number, a time on a clock, or that the sample is missing."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Literal

import numpy as np

from sparsebeat.formats.channels import names_a_lead
from sparsebeat.formats.units import parse_unit
from sparsebeat.signals import Bools, Floats

Kind = Literal["number", "clock", "missing", "text"]

_LONGEST = 64
_MISSING = re.compile(r"[-+]?(nan|inf(inity)?)|n/?a|<na>|null|none|nil|ovf|missing|#\S+|[-–—?!.*]*", re.I)
_NUMBER = re.compile(
    r"(?:(?P<label>[^\W\d][\w ()\[\]/-]*?) ?[:=] *)?"
    r"(?P<sign>[-+]?)(?P<digits>\d[\d.,' ]*?|[.,]\d+)(?P<exponent>[eE][-+]?\d{1,3})?(?P<minus>-?)"
    r"(?: ?(?P<unit>[^\W\d]+))?"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?P<mark>[.,' ])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?")
_ONE_MARK = re.compile(r"\d*[.,]?\d*")
_MAYBE_THOUSANDS = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")
_CLOCK = re.compile(
    r"(?P<date>.*?[ T_])??(?:(?P<hours>\d{1,3}):)?(?P<minutes>\d{1,4}):(?P<seconds>\d\d?)"
    r"(?:[.,:](?P<fraction>\d+))? ?(?:(?P<half>[AP])\.?M\.?)? ?(?:Z|UTC|GMT)?"
    r"(?:(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?(?P<after> [\d/.-]{6,10}| [A-Z]{3,4})?",
    re.IGNORECASE,
)
_MINUS_SIGNS = str.maketrans("−–‐‑’", "----'")
_DAY_S = 86400


def bare(cell: str) -> str:
    """A cell without its padding and quotes."""
    return cell.strip().removeprefix("=").strip("\"'“”‘’ ")


def _match_number(cell: str) -> re.Match[str] | None:
    text = bare(cell)
    if len(text) > _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", text).translate(_MINUS_SIGNS).replace('"', "")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    match = _NUMBER.fullmatch(text.strip("[](){}; ").removeprefix(">"))
    if match and match["unit"] and not parse_unit(match["unit"]) and match["unit"] not in ("s", "ms", "us"):
        return None
    return match


def number(cell: str) -> float:
    """The cell's value, or NaN. One point or comma is a decimal mark, but see `NumberColumn`."""
    with suppress(ValueError):
        return float(cell.replace(",", ".")) if cell[-1:].isdigit() and "_" not in cell else _spelled(cell)
    return _spelled(cell)


def _spelled(cell: str) -> float:
    if not (match := _match_number(cell)) or match["digits"].endswith(","):
        return math.nan
    digits = match["digits"]
    if not _ONE_MARK.fullmatch(digits):
        if not (grouped := _GROUPED.fullmatch(digits)):
            return math.nan
        digits = digits.replace(grouped["mark"], "")
    return float((match["minus"] or match["sign"]) + digits.replace(",", ".") + (match["exponent"] or ""))


def may_group_thousands(cell: str) -> bool:
    return _MAYBE_THOUSANDS.fullmatch(cell) is not None


def caption(cell: str) -> str:
    """The name and the unit that a number carries with it, as in "ecg:512" and "0.1 mV"."""
    match = _match_number(cell)
    return " ".join(filter(None, (match["label"], match["unit"]))) if match else ""


def label(cell: str) -> str:
    match = _match_number(cell) if ":" in cell or "=" in cell else None
    return (match and match["label"]) or ""


def typical(cells: Sequence[str]) -> str:
    """A cell with the column's own label, where lines such as "BPM: 72" stand among the samples."""
    labels = [label(cell) for cell in cells]
    best = max(labels, key=lambda one: (names_a_lead(one), labels.count(one)))
    return cells[labels.index(best)]


def _match_clock(cell: str) -> re.Match[str] | None:
    return _CLOCK.fullmatch(bare(cell).strip("[]")) if ":" in cell and len(cell) <= _LONGEST else None


def kind(cell: str) -> Kind:
    if not math.isnan(number(cell)):
        return "number"
    if _MISSING.fullmatch(bare(cell)):
        return "missing"
    return "clock" if _match_clock(cell) else "text"


class NumberColumn:
    """Collects a column piece by piece. Only the whole of it shows whether 1,024 is a thousand or one."""

    def __init__(self) -> None:
        self._pieces = [np.empty(0)]
        self._marked: list[Bools] | None = []

    def extend(self, cells: list[str]) -> Floats:
        try:
            if "_" in "".join(cells):
                raise ValueError("float() would skip the underscore")
            values = np.array([float(cell) for cell in cells])
        except ValueError:
            values = np.array([number(cell) for cell in cells])
        values[~(np.abs(values) < 1e30)] = np.nan
        self._pieces.append(values)
        if self._marked is not None:
            marked = np.array([cell.count(".") + cell.count(",") == 1 for cell in cells], dtype=bool)
            marked &= ~np.isnan(values)
            if all(may_group_thousands(cells[index]) for index in np.flatnonzero(marked)):
                self._marked.append(marked)
            else:
                self._marked = None
        return values

    def values(self) -> Floats:
        """Marks group thousands if all stand before three digits, and values in the hundreds have none."""
        values = np.concatenate(self._pieces)
        if self._marked and (marked := np.concatenate(self._marked)).any():
            plain = np.abs(values[~marked])
            if len(np.unique(plain[plain >= 100])) >= 3:
                values[marked] = np.rint(values[marked] * 1000)
        return values


class ClockColumn:
    """Collects times of day or elapsed times, with or without a date, as seconds."""

    def __init__(self) -> None:
        self._pieces = [np.empty(0)]
        self._days: dict[str, int] = {}
        self._last_date = ""

    def extend(self, cells: list[str]) -> Floats:
        self._pieces.append(np.array([self._seconds(cell) for cell in cells]))
        return self._pieces[-1]

    def values(self) -> Floats:
        return np.concatenate(self._pieces)

    def _seconds(self, cell: str) -> float:
        if not (match := _match_clock(cell)):
            return math.nan
        hours = int(match["hours"] or 0)
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"] in "pP")
        minutes = 60 * hours + int(match["minutes"])
        if zone := match["zone"]:
            minutes -= 60 * int(zone) + int(zone[0] + (match["zone_minutes"] or "0"))
        date = (match["date"] or match["after"] or "").strip(" Tt_,")
        seconds = float(f"{match['seconds']}.{match['fraction'] or 0}")
        return _DAY_S * self._day(date) + 60 * minutes + seconds

    def _day(self, date: str) -> float:
        """Days since the first date. Of the ways to read 01/02, the nearest to the date before is right."""
        if date not in self._days:
            if len(self._days) > 100:
                return math.nan
            passed = _days_between(self._last_date, date) if self._days else 0
            self._days[date] = self._days.get(self._last_date, 0) + passed
        self._last_date = date
        return self._days[date]


def _days_between(earlier: str, later: str) -> int:
    """0 if the dates cannot be read, which leaves midnight to be found as a wrap of the clock."""
    from dateutil.parser import parse

    spans = []
    for day_first, year_first in ((False, False), (True, False), (False, True)):
        with suppress(ValueError, ArithmeticError):
            first, second = (
                parse(
                    date,
                    default=datetime(2000, 1, 1),
                    dayfirst=day_first,
                    yearfirst=year_first,
                    ignoretz=True,
                )
                for date in (earlier, later)
            )
            spans.append((second - first).days)
    return min(spans, key=abs, default=0)
