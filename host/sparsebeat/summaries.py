"""A recording's or a replay's figures as text or JSON."""

from __future__ import annotations

import math
from typing import Any


def printable(text: str) -> str:
    """A name from a file must not be able to drive the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def plain(value: Any) -> Any:
    """JSON has no NumPy scalars, NaN or infinity."""
    if hasattr(value, "item"):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary_text(summary: dict[str, Any]) -> str:
    samples, rate_hz = summary["samples"], summary["sample_rate_hz"]
    unit = "in mV" if summary["unit"] == "mV" else "in uncalibrated counts"
    notch = f", {summary['mains_hz']} Hz notch" if summary["mains_hz"] else ""
    name = summary["name"].replace("\n", " ")
    lines = {
        "Signal": f"{name + ': ' if name else ''}{summary['duration_s']:.1f} s, {samples} samples at "
        f"{rate_hz:g} Hz, {unit}{notch}",
        "Started": summary["start_time"][:19].replace("T", " "),
        "Board": f"{summary['runtime']}, {summary['sensing']} sensing, {summary['method']} decoder",
        "Trust": f"{_share(summary['verified_samples'], samples)} verified, "
        f"{summary['unverified_samples'] / rate_hz:.1f} s unverified, "
        f"{summary['gap_samples'] / rate_hz:.1f} s in gaps",
        "PRD*": _prd(summary),
        "Payload CR": f"{_figure(summary['payload_cr'])} ({summary['payload_bits']} bits)",
        "Wire CR": f"{_figure(summary['wire_cr'])} ({summary['wire_bytes']} bytes both ways, "
        f"after {summary['setup_bytes']} of set-up)",
    }
    if beats := summary.get("beats"):
        lines["Beats"] = (
            f"sensitivity {_figure(beats['sensitivity'], 2)}%, "
            f"positive predictivity {_figure(beats['positive_predictivity'], 2)}% "
            f"of {beats['labelled']} labelled (on the input: {_figure(beats['input_sensitivity'], 2)}%, "
            f"{_figure(beats['input_positive_predictivity'], 2)}%)"
        )
    return printable_lines("\n".join(f"{label:<12}{text}" for label, text in lines.items()))


def _prd(summary: dict[str, Any]) -> str:
    estimated = f"{_figure(summary['estimated_prd'], 2)} estimated"
    if "prd" not in summary:
        return estimated
    return f"{_figure(summary['prd'], 2)} (worst block {_figure(summary['worst_block_prd'], 2)}; {estimated})"


def _share(part: int, whole: int) -> str:
    """Rounded down, so that 100% means all."""
    return f"{1000 * part // whole / 10 if whole else 0:g}%"


def _figure(value: float | None, digits: int = 1) -> str:
    return "n/a" if value is None else f"{value:.{digits}f}"
