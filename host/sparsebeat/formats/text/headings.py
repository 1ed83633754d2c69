"""What a column's name says about it."""

from __future__ import annotations

import re

from sparsebeat.formats.units import COUNTS, MILLIVOLTS, fold, parse_gain, parse_unit

_SECONDS = {
    r"ns|nsecs?|nanos|nanose\w+": 1e-9,
    r"[uμæ]s|[uμ]secs?|micros|mi[ck]rose\w+|мкс": 1e-6,
    r"ms|msecs?|msek|millis|mill?ise\w+|мс": 1e-3,
    r"s|secs?|sek|seconds?|secondes|sekunden?|segundos|с|秒": 1.0,
    r"mins?|minutes?|minuten": 60.0,
    r"h|hrs|hours?": 3600.0,
}
_TIME = re.compile(
    r"t|ts|\w*time\w*|elapsed|clock|epoch|unix|date|\w*zeit\w*|temps|tiempo|tempo|tijd|tid|czas|aika|время|时间|時間"
)
_COUNTER = re.compile(r"#|n|nr|no|idx|index|id|row|n?seq|sequence|counter|cnt|samples?|frame|packet|unnamed")
_OTHER_QUANTITY = re.compile(
    r"acc(el\w*)?|gyro?\w*|mag|temp|temperature|hr|bpm|heartrate|rate|pulse?|rr|rri|ibi|hrv|ppg|pleth|spo|resp\w*"
    r"|eda|gsr|batt?(ery)?|vbat|vcc|rssi|status|state|quality|flags?|off|lo|leadoff|markers?|events?|annotations?"
    r"|labels?|peaks?|error|trigger"
)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=ECG|EKG)(?=[mu]V)", " ", name)
    return re.findall(r"[^\W\d_]+\d*|#", fold(spaced))


def seconds_a_unit(name: str) -> float | None:
    """The length of the unit of time that `name` states, which may be a tick, as in "sample (0.004 s)"."""
    tick = re.search(r"[(\[](\d{1,9}(?:\.\d{1,20})?) ?([^\W\d]+)[)\]]", name)
    if tick and (unit := seconds_a_unit(tick[2])):
        return float(tick[1]) * unit or None
    for word in reversed(_words(name)):
        for pattern, seconds in _SECONDS.items():
            if re.fullmatch(pattern, word):
                return seconds
    return None


def names_time(name: str) -> bool:
    words = _words(name)
    return any(map(_TIME.fullmatch, words)) or (len(words) == 1 and seconds_a_unit(name) is not None)


def names_counter(name: str) -> bool:
    return any(map(_COUNTER.fullmatch, _words(name)))


def names_other_quantity(name: str) -> bool:
    """Whether the column is something that devices save beside an ECG."""
    return any(_OTHER_QUANTITY.fullmatch(word.rstrip("0123456789")) for word in _words(name))


def voltage_unit(name: str) -> str:
    """The unit or the gain in a name, as --unit would give it, or "" if there is none."""
    bracketed = [fold(part) for part in re.findall(r"[(\[]([^()\[\]]*)[)\]]", name)]
    for part in reversed(bracketed):
        if parse_unit(part) in MILLIVOLTS or parse_gain(part):
            return part
        # A factor may say what the values were multiplied by, or what they must be.
        if re.search(r"v ?[x×*/^] ?\d|[x×*^] ?-?[\d.]+ ?\w?v", part):
            return part
    if re.search(r"(?<!\w)\d+ ?\w?v\b|\b(mm|adu|counts?|lsb) ?/", fold(name)):
        return ""
    units = [parse_unit(word) for word in (fold(name), *reversed(_words(name)))]
    if re.fullmatch(r"(lead|ableitung) v", fold(name)):
        return ""
    return next((unit for unit in units if unit in MILLIVOLTS), COUNTS if COUNTS in units else "")


def is_unit_row(names: list[str]) -> bool:
    """Whether a line of the header gives units or formats, such as s, mV or hh:mm:ss, in place of names."""
    units = [
        parse_unit(name) in MILLIVOLTS
        or (len(_words(name)) == 1 and seconds_a_unit(name))
        or "mm:ss" in fold(name)
        for name in names
        if name.strip("-–")
    ]
    return 2 * sum(map(bool, units)) >= len(units) > 0
