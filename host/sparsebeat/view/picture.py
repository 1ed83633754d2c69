"""A replay's original, reconstruction and error as one picture."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sparsebeat.analysis.measures import BLOCK_LENGTH, block_prds, worst_block
from sparsebeat.signals import Signal, Trace

_SHOWN_S = 10.0


def draw_comparison(signal: Signal, trace: Trace, summary: dict[str, Any], path: Path) -> None:
    """The seconds shown are those around the worst block, so the picture does not flatter."""
    original, rate_hz = signal.values, signal.sample_rate_hz
    worst, shown = worst_block(original, trace.values), round(_SHOWN_S * rate_hz)
    start = max(0, min((worst[0] if worst else 0) + (BLOCK_LENGTH - shown) // 2, len(original) - shown))
    piece = slice(start, start + shown)

    figure = Figure(figsize=(11, 7.5), layout="constrained")
    *traces, overview = figure.subplots(4)
    lines = {
        "Original": (original, "#222222"),
        "Reconstruction": (trace.values, "#0b5cad"),
        "Error, at the same scale": (trace.values - original, "#b3261e"),
    }
    reach = 0.55 * float(np.nanmax(original[piece]) - np.nanmin(original[piece]))
    middle = float(np.nanmax(original[piece]) + np.nanmin(original[piece])) / 2
    for axes, (title, (values, colour)), centre in zip(
        traces, lines.items(), (middle, middle, 0), strict=True
    ):
        axes.plot(trace.time_s[piece], values[piece], color=colour, linewidth=0.9)
        axes.set(ylabel=trace.unit, ylim=(centre - reach, centre + reach), xmargin=0)
        axes.set_title(title, loc="left", fontsize=10)
        axes.grid(color="#f1d4d4", linewidth=0.6)

    blocks = block_prds(original, trace.values)
    overview.stairs(
        blocks, np.arange(len(blocks) + 1) * BLOCK_LENGTH / rate_hz, baseline=None, color="#0b5cad"
    )
    overview.axvspan(start / rate_hz, piece.stop / rate_hz, color="#dddddd", zorder=0)
    overview.set(xlabel="seconds", ylabel="%", ylim=(0, None), xmargin=0)
    overview.set_title(
        "PRD* of every block. The shaded part, around the worst, is shown above.", loc="left", fontsize=10
    )
    figure.suptitle(
        f"{signal.name} through the virtual board: PRD* {summary['prd']:.1f}, "
        f"payload CR {summary['payload_cr']:.1f}, wire CR {summary['wire_cr']:.1f}"
    )
    figure.savefig(path, format="png", dpi=110)
