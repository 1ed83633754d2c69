"""Whether a few seconds of signal show a heart, and what to check if they do not.

This judges the electrodes and the amplifier. It never judges the rhythm: fibrillation and movement look
alike to it, so it calls both unclear rather than noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sparsebeat.analysis.beats import band_pass, detect_beats, qrs_envelope, runs
from sparsebeat.signals import Floats, Ints

Kind = Literal["ok", "hum", "railed", "flat", "noise", "unclear"]

SHORTEST_S = 3.0

_FLAT_SPAN = {"mV": 0.05, "counts": 4.0}
_RAILED_SHARE = 0.25
_RAIL_WIDTH = 0.004
_HUM_SHARE = 0.25
_HUM_HALF_WIDTH_HZ = 1.0
_QRS_HALF_WIDTH_S = 0.15
_ALIGNMENT_S = 0.06
_MOST_BEATS = 64
_LIKENESS_BAND_HZ = (5, 30)
_STRAY_MATCH = 0.85
_STRAY_SHARE = 0.2
_SUDDEN_SHARE = 0.9
_STEP_SHARE = 0.7

_ADVICE = {
    "flat": "The signal is flat. Check the electrodes, their leads, the amplifier's power and the ADC pin.",
    "railed": "The signal is stuck at the end of its range. Check for a loose electrode, then the reference "
    "electrode and the amplifier's gain.",
    "hum": "{mains_hz} Hz mains hum swamps the signal. Check the reference electrode, run from a battery "
    "away from mains cables, or filter it with --mains {mains_hz}.",
    "noise": "The signal is noise, and no heartbeat shows in it. Check that the electrodes are fresh and "
    "firmly on, and that the amplifier's output is on the ADC pin.",
    "unclear": "No distinct beats. Movement and some heart rhythms look like this: look at the trace.",
}


@dataclass(frozen=True)
class Condition:
    """Show a heart rate only when `kind` is "ok"."""

    kind: Kind
    advice: str = ""
    """What is wrong and what to check. Empty when all is well, or when there is too little signal to say."""
    mains_hz: int = 0
    """The frequency of the hum, when `kind` is "hum"."""


def assess(values: ArrayLike, rate_hz: float, unit: str = "mV") -> Condition:
    """Judge about ten seconds of signal in "mV" or "counts", by its longest stretch without a gap."""
    signal = np.asarray(values, dtype=np.float64)
    start, stop = max(runs(np.isfinite(signal)).tolist(), key=lambda run: run[1] - run[0], default=(0, 0))
    signal = signal[start:stop]
    if len(signal) < SHORTEST_S * rate_hz:
        return Condition("unclear")
    kind: Kind
    mains_hz = 0
    # Hum that is strong enough also clips, and is then the cause to name.
    if _is_flat(signal, rate_hz, unit):
        kind = "flat"
    elif mains_hz := _hum_hz(signal, rate_hz):
        kind = "hum"
    elif _is_railed(signal):
        kind = "railed"
    else:
        kind = _judge_beats(signal, rate_hz)
    return Condition(kind, _ADVICE.get(kind, "").format(mains_hz=mains_hz), mains_hz)


def _is_flat(signal: Floats, rate_hz: float, unit: str) -> bool:
    """Flat in every second, so that slow drift does not count as signal."""
    length = round(rate_hz)
    seconds = np.concatenate([signal[: len(signal) // length * length], signal[-length:]]).reshape(-1, length)
    return bool(np.ptp(seconds, axis=1).max() <= _FLAT_SPAN[unit])


def _is_railed(signal: Floats) -> bool:
    margin = _RAIL_WIDTH * np.ptp(signal)
    return bool(
        np.mean((signal <= signal.min() + margin) | (signal >= signal.max() - margin)) >= _RAILED_SHARE
    )


def _power_spectrum(signal: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    from scipy.signal import periodogram

    return periodogram(signal, rate_hz, window=("tukey", 0.25), detrend="linear")


def _hum_hz(signal: Floats, rate_hz: float) -> int:
    """50 or 60 if that line holds much of the power above the baseline wander, else 0."""
    frequencies_hz, power = _power_spectrum(signal, rate_hz)
    lines = {}
    for mains_hz in (50, 60):
        alias_hz = abs(mains_hz - rate_hz * round(mains_hz / rate_hz))
        lines[mains_hz] = power[np.abs(frequencies_hz - alias_hz) <= _HUM_HALF_WIDTH_HZ].sum()
    strongest = max(lines, key=lines.__getitem__)
    return strongest if lines[strongest] > _HUM_SHARE * power[frequencies_hz > 1].sum() else 0


def _judge_beats(signal: Floats, rate_hz: float) -> Kind:
    """Real beats stand out from the quiet between them, and each has a twin, even if it is ectopic."""
    from scipy.ndimage import maximum_filter1d

    margin = round(_QRS_HALF_WIDTH_S * rate_hz) + round(_ALIGNMENT_S * rate_hz)
    beats = detect_beats(signal, rate_hz)
    beats = beats[(beats >= margin) & (beats < len(signal) - margin)][-_MOST_BEATS:]
    envelope = qrs_envelope(signal, rate_hz)
    quiet = max(np.percentile(envelope, 20), 1e-12)
    likeness = 0.0
    if len(beats) >= 2:
        contrast = np.median(maximum_filter1d(envelope, round(0.1 * rate_hz))[beats]) / quiet
        matches = _matches(band_pass(signal, _LIKENESS_BAND_HZ, rate_hz), beats, rate_hz)
        likeness = float(np.median(matches))
        strays = np.count_nonzero(matches < _STRAY_MATCH)
        distinct = (likeness >= 0.97 and contrast >= 3.5) or (likeness >= 0.9 and contrast >= 10)
        if (
            distinct
            and strays <= max(_STRAY_SHARE * len(beats), 1)
            and not _are_glitches(signal, beats, rate_hz)
        ):
            return "ok"
    frequencies_hz, power = _power_spectrum(signal, rate_hz)
    slow = power[(frequencies_hz > 2) & (frequencies_hz < 10)].sum()
    undulating = slow > 0.8 * power[frequencies_hz > 2].sum()
    featureless = envelope.max() < 6 * quiet
    return "noise" if likeness < 0.85 and featureless and not undulating else "unclear"


def _matches(band: Floats, beats: Ints, rate_hz: float) -> Floats:
    """Each beat's best match with another, in shape and in size. 1 is an exact copy."""
    half, slack = round(_QRS_HALF_WIDTH_S * rate_hz), round(_ALIGNMENT_S * rate_hz)
    windows = np.lib.stride_tricks.sliding_window_view(band, 2 * half)
    shifted = windows[beats[:, None] - half + np.arange(-slack, slack + 1)]
    energies = (shifted**2).sum(axis=2)
    matches = (2 * shifted @ shifted[:, slack].T / (energies[..., None] + energies[:, slack])).max(axis=1)
    np.fill_diagonal(matches, 0)
    return matches.max(axis=0)


def _are_glitches(signal: Floats, beats: Ints, rate_hz: float) -> bool:
    """A bad contact makes spikes and steps that are alike too. A heart takes longer, and comes back."""
    half = round(_QRS_HALF_WIDTH_S * rate_hz)
    windows = signal[beats[:, None] + np.arange(-half, half + 1)]
    heights = np.maximum(np.ptp(windows, axis=1), 1e-12)
    steps = np.abs(np.diff(windows, axis=1))
    # At a low rate a real complex too is a few samples wide, so only what is surely a glitch counts.
    sudden = np.median(steps.max(axis=1) / heights) > _SUDDEN_SHARE
    stays = np.median(np.abs(windows[:, -1] - windows[:, 0]) / heights) > _STEP_SHARE
    return bool(sudden or stays)
