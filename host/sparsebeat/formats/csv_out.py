"""A recording as CSV, a row a sample."""

from __future__ import annotations

import math
from collections import defaultdict
from datetime import timedelta
from pathlib import Path

import numpy as np

from sparsebeat.formats.excerpt import Excerpt, Piece
from sparsebeat.signals import Floats, State

COLUMNS = ("time_s", "ecg_mv", "state", "error_mv", "lead_off", "marker", "clock_time", "unit")

_CLOCK_EVERY_S = 60
_STATES = [state.name.lower() for state in sorted(State)]


def write_csv(excerpt: Excerpt, path: Path) -> None:
    labels = defaultdict(list)
    for marker in excerpt.markers:
        labels[marker.sample].append(marker.label)
    markers = {sample: _text_cell("; ".join(texts)) for sample, texts in labels.items()}
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(COLUMNS) + "\n")
        for piece in excerpt.pieces():
            rows = zip(*_columns(excerpt, piece, markers), strict=True)
            file.write("\n".join(map(",".join, rows)) + "\n")


def _columns(excerpt: Excerpt, piece: Piece, markers: dict[int, str]) -> list[list[str]]:
    trace = piece.trace
    samples = range(piece.offset, piece.offset + len(trace.values))
    decimals = max(4 if excerpt.calibrated else 2, math.ceil(math.log10(excerpt.counts_per_unit)) + 1)
    values = np.where(excerpt.is_whole(trace.values), trace.values, np.round(trace.values, decimals))
    clock_times = [""] * len(samples)
    every = round(_CLOCK_EVERY_S * trace.sample_rate_hz)
    for index in range(-piece.offset % every, len(samples), every):
        time = trace.start_time + timedelta(seconds=index / trace.clock_rate_hz)
        clock_times[index] = time.isoformat(timespec="milliseconds")
    # Counts stand under a header that says mV, so every row of them says so.
    units = ["" if excerpt.calibrated else "uncalibrated counts"] * len(samples)
    if excerpt.calibrated and not piece.offset:
        units[0] = "mV"
    return [
        [f"{sample / trace.sample_rate_hz:.6f}" for sample in samples],
        _numbers(values),
        [_STATES[state] for state in trace.state.tolist()],
        _numbers(np.round(trace.error, decimals)),
        ["01"[off] for off in piece.lead_off.tolist()],
        [markers.get(sample, "") for sample in samples],
        clock_times,
        units,
    ]


def _numbers(values: Floats) -> list[str]:
    """Each in the fewest digits that give it back, and empty for NaN."""
    levels, which = np.unique(values + 0.0, return_inverse=True)
    texts = ["" if math.isnan(level) else repr(level) for level in levels.tolist()]
    return [texts[index] for index in which.tolist()]


def _text_cell(text: str) -> str:
    """Quoted, and with an apostrophe before what a spreadsheet would run as a formula."""
    if text.startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""'))
