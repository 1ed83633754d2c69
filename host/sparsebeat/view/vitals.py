"""Beats and heart rate that can be shown: those from signal that was judged to be an ECG."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sparsebeat.analysis.beats import detect_beats, heart_rate, intervals_s, runs
from sparsebeat.signals import Bools, Floats, Ints
from sparsebeat.storage.recording import Recording
from sparsebeat.view.trust import SIGNAL_NAMES, Evidence

WINDOW_S = 10.0
CONTEXT_S = 4.0
LONGEST_INTERVAL_S = 3.0
"""A longer one is a pause or a loss of signal. It is pointed out, and not averaged into a rate."""
STALE_S = 20.0
"""Longer than the longest frame and connection interval together."""

_LEAD_OFF_ADVICE = "A lead is off. Press the electrodes on and check their cables."
_AWAY_ADVICE = "The board is out of range or off. What it records meanwhile is filled in when it is back."


@dataclass(frozen=True)
class Vitals:
    signal: str = SIGNAL_NAMES["short"]
    advice: str = ""
    heart_rate_bpm: float | None = None


def read_vitals(recording: Recording, stop: int) -> Vitals:
    """Judge the ten seconds before sample `stop`, or as much of them as follows the last gap."""
    rate_hz = recording.sample_rate_hz
    evidence = Evidence(recording, max(0, stop - round(WINDOW_S * rate_hz)), stop)
    if evidence.lead_off[-round(rate_hz) :].any():
        return Vitals(SIGNAL_NAMES["lead off"], _LEAD_OFF_ADVICE)
    trusted = np.isfinite(evidence.values) & ~evidence.lead_off
    first = np.flatnonzero(~trusted).max(initial=-1) + 1
    kind, advice = evidence.judge(first, len(trusted))
    if kind != "ok":
        return Vitals(SIGNAL_NAMES[kind], advice)
    trusted[:first] = False
    beats, intervals = _find_beats(evidence, trusted, rate_hz)
    silent = len(trusted) - beats.max(initial=0) > LONGEST_INTERVAL_S * rate_hz
    if silent or (intervals > LONGEST_INTERVAL_S).any():
        return Vitals(f"No beat for {LONGEST_INTERVAL_S:g} s")
    bpm = heart_rate(intervals)
    return Vitals() if bpm is None else Vitals(SIGNAL_NAMES["ok"], "", bpm)


class LatestVitals:
    """The vitals at the end of a growing recording, worked out again only when it has changed."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._seen = (0, 0)
        self._changed_s = clock()
        self._vitals = Vitals()

    def read(self, recording: Recording, link: str, lead_off: bool) -> Vitals:
        """While the board is out of reach or silent the last heart rate is history, and is withheld."""
        if link not in ("streaming", "backfilling"):
            return Vitals("No signal", _AWAY_ADVICE if link == "out of range" else "")
        if lead_off:
            return Vitals(SIGNAL_NAMES["lead off"], _LEAD_OFF_ADVICE)
        seen = (recording.changes(self._seen[0])[0], recording.samples)
        if seen != self._seen:
            self._seen, self._changed_s, self._vitals = seen, self._clock(), read_vitals(recording, seen[1])
        return self._vitals if self._clock() - self._changed_s < STALE_S else Vitals("No signal")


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
    first = max(0, start - context)
    evidence = Evidence(recording, first, stop + context)
    present, inside = np.isfinite(evidence.values), slice(start - first, stop - first)
    judged = Counter({"lead off": int((present & evidence.lead_off)[inside].sum())})
    trusted = np.zeros(len(present), dtype=bool)
    for run_start, run_stop in runs(present & ~evidence.lead_off):
        windows = max(1, round((run_stop - run_start) / rate_hz / WINDOW_S))
        for left, right in pairwise(np.linspace(run_start, run_stop, windows + 1).astype(int).tolist()):
            kind, _ = evidence.judge(left, right)
            trusted[left:right] = kind == "ok"
            judged[kind] += max(0, min(right, inside.stop) - max(left, inside.start))

    beats, intervals = _find_beats(evidence, trusted, rate_hz)
    kept = (beats >= inside.start) & (beats < inside.stop)
    return Piece(evidence.values[inside], first + beats[kept], intervals[kept], +judged)


def _find_beats(evidence: Evidence, trusted: Bools, rate_hz: float) -> tuple[Ints, Floats]:
    """The beats in trusted signal, and the interval before each."""
    beats = detect_beats(np.where(trusted, evidence.values, np.nan), rate_hz)
    guessed, valid = evidence.guessed(beats), trusted.copy()
    valid[beats[guessed]] = False
    beats = beats[~guessed]
    return beats, np.concatenate([[np.nan], intervals_s(beats, rate_hz, valid=valid)])[: len(beats)]
