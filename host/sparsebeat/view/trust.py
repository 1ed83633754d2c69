"""Which beats to believe. A decoder that is short of evidence draws what it has learned: a heartbeat."""

from __future__ import annotations

import numpy as np

from sparsebeat.analysis.beats import detect_beats
from sparsebeat.analysis.condition import SHORTEST_S, assess
from sparsebeat.signals import Bools, Floats, Ints, State
from sparsebeat.storage.recording import Recording

SIGNAL_NAMES = {
    "ok": "Signal good",
    "short": "Too little signal",
    "lead off": "Lead off",
    "hum": "Mains hum",
    "railed": "Signal railed",
    "flat": "Signal flat",
    "noise": "Noise",
    "unclear": "No distinct beats",
    "guessed": "Beats unconfirmed",
}

_CLIPPED_ADVICE = (
    "The signal is at the end of its range. Check for a loose electrode, then the reference electrode "
    "and the amplifier's gain."
)
_GUESSED_ADVICE = (
    "These beats may not be real: the error is as large as they are. Check the electrodes, and record with "
    "a quality target in place of a fixed rate."
)
_BEAT_HALF_WIDTH_S = 0.15
_MOST_ERROR = 0.6  # of a beat's own RMS
_MOST_GUESSED_SHARE = 0.25
_LEAST_CLIPPED_SHARE = 0.5
_LEAST_WANDER = 0.25
_RAIL_PERCENTILES = ((10, 15, 20), (80, 85, 90))
_RIPPLE = 0.02
_LEAST_RAILED_SHARE = 1 / 3  # a sine has 0.18


class Evidence:
    """A decoded range of a recording, with what the board said of it. Positions count from its start."""

    def __init__(self, recording: Recording, start: int, stop: int) -> None:
        trace = recording.read_samples(start, stop)
        self.values = trace.values
        self.lead_off: Bools = np.zeros(len(trace.values), dtype=bool)
        self._clipped = self.lead_off.copy()
        self._doubt: Floats = np.where(trace.state == State.UNVERIFIED, trace.error, 0.0)
        self._rate_hz, self._unit = trace.sample_rate_hz, trace.unit
        for stretch in recording.stretches(start, stop):
            part = slice(max(0, stretch.start - start), stretch.stop - start)
            self.lead_off[part], self._clipped[part] = stretch.lead_off, stretch.clipped

    def judge(self, start: int, stop: int) -> tuple[str, str]:
        """A key of `SIGNAL_NAMES` and advice, for about ten seconds with no gap."""
        values = self.values[start:stop]
        if len(values) < SHORTEST_S * self._rate_hz:
            return "short", ""
        condition = assess(values, self._rate_hz, self._unit)
        if condition.kind == "ok" and self._doubt[start:stop].any():
            guessed = self.guessed(start + detect_beats(values, self._rate_hz))
            if guessed.sum() > _MOST_GUESSED_SHARE * len(guessed):
                return "guessed", _GUESSED_ADVICE
        clipped = self._clipped[start:stop].mean() >= _LEAST_CLIPPED_SHARE
        shapeless = condition.kind in ("noise", "unclear")
        if (clipped and condition.kind == "flat") or (shapeless and (clipped or _rests_on_rails(values))):
            return "railed", _CLIPPED_ADVICE
        # A clean baseline is as still as a rail, but then the signal does not wander too.
        if condition.kind == "ok" and _wanders(values, self._rate_hz) and _rests_on_rails(values):
            return "railed", _CLIPPED_ADVICE
        return condition.kind, condition.advice

    def guessed(self, beats: Ints) -> Bools:
        """True for a beat that is unverified and does not stand clear of the estimated error."""
        half = round(_BEAT_HALF_WIDTH_S * self._rate_hz)
        around = np.clip(beats[:, None] + np.arange(-half, half + 1), 0, len(self.values) - 1)
        heights = np.array([np.nanstd(window) for window in self.values[around]])
        return self._doubt[beats] > _MOST_ERROR * heights


def _wanders(values: Floats, rate_hz: float) -> bool:
    levels = [np.median(second) for second in np.array_split(values, round(len(values) / rate_hz))]
    return bool(np.ptp(levels) > _LEAST_WANDER * np.ptp(values))


def _rests_on_rails(values: Floats) -> bool:
    """A reconstruction ripples about a rail and overshoots it, so the rails are not its extremes."""
    levels = np.percentile(values, _RAIL_PERCENTILES)
    near = np.abs(values - levels[..., None]) <= _RIPPLE * np.ptp(levels)
    low, high = (side[side.sum(axis=1).argmax()] for side in near)
    return bool((low | high).mean() >= _LEAST_RAILED_SHARE)
