"""Beats and heart rate that can be shown: those from signal that was judged to be an ECG."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from sparsebeat.analysis.beats import detect_beats, heart_rate, intervals_s, runs
from sparsebeat.analysis.condition import SHORTEST_S, assess
from sparsebeat.signals import Floats, Ints

if TYPE_CHECKING:
    from sparsebeat.storage.recording import Recording

WINDOW_S = 10.0
CONTEXT_S = 4.0
_LONGEST_SILENCE_S = 3.0

SIGNAL_NAMES = {
    "ok": "Signal good",
    "short": "Too little signal",
    "lead off": "Lead off",
    "hum": "Mains hum",
    "railed": "Signal railed",
    "flat": "Signal flat",
    "noise": "Noise",
    "unclear": "No distinct beats",
}
LEAD_OFF_ADVICE = "A lead is off. Press the electrodes on and check their cables."


@dataclass(frozen=True)
class Vitals:
    signal: str = SIGNAL_NAMES["short"]
    advice: str = ""
    heart_rate_bpm: float | None = None


def read_vitals(recording: Recording, stop: int) -> Vitals:
    """Judge the ten seconds before sample `stop`, or as much of them as follows the last gap."""
    rate_hz = recording.sample_rate_hz
    start = max(0, stop - round(WINDOW_S * rate_hz))
    if stop <= start:
        return Vitals()
    if any(stretch.lead_off for stretch in recording.stretches(max(start, stop - round(rate_hz)), stop)):
        return Vitals(SIGNAL_NAMES["lead off"], LEAD_OFF_ADVICE)
    values = recording.read_samples(start, stop).values
    values = values[np.flatnonzero(np.isnan(values)).max(initial=-1) + 1 :]
    if len(values) < SHORTEST_S * rate_hz:
        return Vitals()
    condition = assess(values, rate_hz, recording.unit)
    if condition.kind != "ok":
        return Vitals(SIGNAL_NAMES[condition.kind], condition.advice)
    beats = detect_beats(values, rate_hz)
    if len(values) - beats.max(initial=0) > _LONGEST_SILENCE_S * rate_hz:
        return Vitals(f"No beat for {_LONGEST_SILENCE_S:g} s")
    return Vitals(SIGNAL_NAMES["ok"], "", heart_rate(beats, rate_hz))


class LatestVitals:
    """The vitals at the end of a growing recording, worked out again only when it has changed."""

    def __init__(self) -> None:
        self._seen = (0, 0)
        self._vitals = Vitals()

    def read(self, recording: Recording, link: str, lead_off: bool) -> Vitals:
        """While the board is out of reach the last heart rate is history, and is withheld."""
        if link not in ("streaming", "backfilling"):
            return Vitals("No signal")
        if lead_off:
            return Vitals(SIGNAL_NAMES["lead off"], LEAD_OFF_ADVICE)
        seen = (recording.changes(self._seen[0])[0], recording.samples)
        if seen != self._seen:
            self._seen, self._vitals = seen, read_vitals(recording, seen[1])
        return self._vitals


@dataclass(frozen=True)
class Piece:
    """A range of a recording, decoded and searched for beats."""

    values: Floats
    beats: Ints
    """Sample numbers in the recording."""
    intervals_s: Floats
    """For each beat, the time since the one before, or NaN if a gap or poor signal lies between."""
    judged: Counter[str]
    """How many samples were given each key of `SIGNAL_NAMES`."""


def read_piece(recording: Recording, start: int, stop: int) -> Piece:
    """Decode a range that is not empty, with a little on each side so that pieces join up."""
    rate_hz = recording.sample_rate_hz
    context = round(CONTEXT_S * rate_hz)
    first, last = max(0, start - context), min(recording.samples, stop + context)
    values = recording.read_samples(first, last).values
    attached = np.ones(len(values), dtype=bool)
    for stretch in recording.stretches(first, last):
        if stretch.lead_off:
            attached[max(0, stretch.start - first) : stretch.stop - first] = False

    inside = slice(start - first, stop - first)
    judged = Counter({"lead off": int((np.isfinite(values) & ~attached)[inside].sum())})
    trusted = np.zeros(len(values), dtype=bool)
    for run_start, run_stop in runs(np.isfinite(values) & attached):
        windows = max(1, round((run_stop - run_start) / rate_hz / WINDOW_S))
        for left, right in pairwise(np.linspace(run_start, run_stop, windows + 1).astype(int).tolist()):
            long_enough = right - left >= SHORTEST_S * rate_hz
            kind = assess(values[left:right], rate_hz, recording.unit).kind if long_enough else "short"
            trusted[left:right] = kind == "ok"
            judged[kind] += max(0, min(right, inside.stop) - max(left, inside.start))

    beats = detect_beats(np.where(trusted, values, np.nan), rate_hz)
    intervals = np.concatenate([[np.nan], intervals_s(beats, rate_hz, valid=trusted)])[: len(beats)]
    kept = (beats >= inside.start) & (beats < inside.stop)
    return Piece(values[inside], first + beats[kept], intervals[kept], +judged)
