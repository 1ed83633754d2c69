"""Publishing a live trace to Lab Streaming Layer."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from sparsebeat.errors import SparsebeatError
from sparsebeat.signals import State, Trace


def import_pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:  # the second when its native library is missing
        raise SparsebeatError(
            "--lsl needs pylsl and its library. Install them with `pip install pylsl`."
        ) from error
    return pylsl


class Outlet:
    """One board's stream, announced with its first trace: the ECG, and 1 or 0 for whether it is verified."""

    def __init__(self, name: str) -> None:
        self._pylsl = import_pylsl()
        self._name = name
        self._outlet: Any = None
        self._last_s = -np.inf

    def push(self, trace: Trace) -> None:
        """Traces come in order. A gap is a jump in the times, since NaN would wreck a consumer's filters."""
        if self._outlet is None:
            self._outlet = self._pylsl.StreamOutlet(self._describe(trace))
        times_s = trace.unix_time_s + (self._pylsl.local_clock() - time.time())
        # A better estimate of the board's clock can move a trace's start before the last one's end.
        earliest_s = self._last_s + np.arange(1, len(times_s) + 1) * 0.5 / trace.sample_rate_hz
        times_s = np.maximum(times_s, earliest_s)
        present = trace.state != State.GAP
        if present.any():
            samples = np.column_stack((trace.values, trace.state == State.VERIFIED))
            self._outlet.push_chunk(samples[present].astype(np.float32), times_s[present].tolist())
            self._last_s = times_s[present][-1]

    def _describe(self, trace: Trace) -> Any:
        info = self._pylsl.StreamInfo(
            self._name, "ECG", 2, trace.sample_rate_hz, "float32", f"sparsebeat-{self._name}"
        )
        info.set_channel_labels(["ECG", "verified"])
        info.set_channel_types(["ecg", "misc"])
        info.set_channel_units(["millivolts" if trace.unit == "mV" else trace.unit, "none"])
        return info
