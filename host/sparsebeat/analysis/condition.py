"""Whether a few seconds of signal show a heart, and what to check if they do not.

This judges the electrodes and the amplifier. It never judges the rhythm: fibrillation and movement look
alike to it, so it calls both unclear rather than noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sparsebeat.analysis.beats import detect_beats, runs
from sparsebeat.signals import Floats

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

_ADVICE = {
    "flat": "The signal is flat. Check the electrodes and their leads, the amplifier's power and the ADC pin.",
    "railed": "The signal is stuck at the end of its range. Check for a loose electrode, then the reference "
    "electrode and the amplifier's gain.",
    "hum": "{mains_hz} Hz mains hum swamps the signal. Check the reference electrode, run from a battery away "
    "from mains cables, or filter it with --mains {mains_hz}.",
    "noise": "The signal is noise, with no heartbeat in it. Check that the electrodes are fresh and firmly on, "
    "and that the amplifier's output is on the ADC pin.",
    "unclear": "No distinct beats. Movement looks like this, and so do some heart rhythms: look at the trace.",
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
    from scipy.ndimage import maximum_filter1d, uniform_filter1d
    from scipy.signal import butter, sosfiltfilt

    margin = round(_QRS_HALF_WIDTH_S * rate_hz) + round(_ALIGNMENT_S * rate_hz)
    beats = detect_beats(signal, rate_hz)
    beats = beats[(beats >= margin) & (beats < len(signal) - margin)][-_MOST_BEATS:]
    if len(beats) < 2:
        return "unclear"
    band = sosfiltfilt(butter(2, (5, 30), "bandpass", fs=rate_hz, output="sos"), signal)
    envelope = np.sqrt(np.abs(uniform_filter1d(band**2, round(0.08 * rate_hz))))
    height = np.median(maximum_filter1d(envelope, round(0.1 * rate_hz))[beats])
    contrast = height / max(np.percentile(envelope, 25), 1e-12)
    likeness = _likeness(band, beats, rate_hz)
    if (likeness >= 0.98 and contrast >= 3.5) or (likeness >= 0.93 and contrast >= 12):
        return "ok"
    frequencies_hz, power = _power_spectrum(signal, rate_hz)
    slow = power[(frequencies_hz > 2) & (frequencies_hz < 10)].sum()
    undulating = slow > 0.9 * power[frequencies_hz > 2].sum()
    return "noise" if likeness < 0.85 and contrast < 8 and not undulating else "unclear"


def _likeness(band: Floats, beats: np.ndarray, rate_hz: float) -> float:
    """The median over beats of the best correlation with any other beat."""
    half, slack = round(_QRS_HALF_WIDTH_S * rate_hz), round(_ALIGNMENT_S * rate_hz)
    windows = np.lib.stride_tricks.sliding_window_view(band, 2 * half)
    shifted = windows[beats[:, None] - half + np.arange(-slack, slack + 1)]
    shifted /= np.maximum(np.linalg.norm(shifted, axis=2, keepdims=True), 1e-12)
    correlations = (shifted @ shifted[:, slack].T).max(axis=1)
    np.fill_diagonal(correlations, 0)
    return float(np.median(correlations.max(axis=0)))
