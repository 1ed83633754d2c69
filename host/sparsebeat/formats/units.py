"""Units of voltage, as files and people spell them."""

from __future__ import annotations

import re
import unicodedata

from sparsebeat.errors import SparsebeatError

COUNTS = "counts"
MILLIVOLTS = {"V": 1e3, "mV": 1.0, "µV": 1e-3, "nV": 1e-6}

# Letter case is ignored: nobody records megavolts. Upper-casing µ gives Greek Μ, which folds back to μ.
_SPELLINGS = {
    "V": r"v|volts?",
    "mV": r"mv|m(illi)?[ -]?volts?",
    "µV": r"(u|μ|âμ|î¼|î1⁄4|\ufffd|\?|mc)v|(u|μ|mi[ck]ro)[ -]?(v|volts?)",
    "nV": r"nv|nano[ -]?volts?",
    COUNTS: r"counts?|adu|adc( ?(units?|counts?))?|lsb|raw|a\.?u\.?|nu",
}


def fold(text: str) -> str:
    """`text` in a form that compares equal whatever its letter case and padding."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def parse_unit(text: str) -> str | None:
    """A key of `MILLIVOLTS`, `COUNTS`, or None if `text` is neither."""
    word = fold(text).strip("()[]{}<> '\"")
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word)), None)


def parse_unit_option(text: str) -> tuple[str, float | None]:
    """What --unit says: the unit, and how many of the file's values make a millivolt."""
    if unit := parse_unit(text):
        return unit, None if unit == COUNTS else 1 / MILLIVOLTS[unit]
    gain = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:counts?)? ?(?:/|per) ?(\S+)", fold(text))
    if gain and (unit := parse_unit(gain[2])) in MILLIVOLTS and 1e-6 < float(gain[1]) < 1e12:
        return COUNTS, float(gain[1]) / MILLIVOLTS[unit]
    raise SparsebeatError(
        f"{text!r} is not a unit. Give --unit as V, mV, uV, nV or counts, or as the ADC's gain, such as 341/mV."
    )
