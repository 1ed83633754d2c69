"""The report's drawings. Charts stretch to the page while their labels, which are HTML, keep their size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from sparsebeat.analysis.beats import runs
from sparsebeat.signals import Floats, State, Trace
from sparsebeat.view.report.markup import tag
from sparsebeat.view.times import elapsed

_TIME_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 21600, 43200)
_MOST_TICKS = 6
_PAPER_MM_PER_S = 25
_PAPER_GUTTER_MM = 10


def trend(
    title: str,
    states: Sequence[State],
    duration_s: float,
    line: ArrayLike,
    *,
    band: tuple[ArrayLike, ArrayLike] | None = None,
    limit: ArrayLike | None = None,
    from_zero: bool = True,
    ceiling: float = math.inf,
) -> Element:
    """A chart with a value for each column, over the columns' states. A line breaks at NaN."""
    series = np.concatenate(
        [np.asarray(each, float) for each in (line, *(band or ()), limit) if each is not None]
    )
    known = np.minimum(series[np.isfinite(series)], ceiling)
    if not len(known):
        return tag("p", f"{title}: nothing to show.", class_="note")
    ticks = _value_ticks(0.0 if from_zero else known.min(), known.max())

    def height(values: ArrayLike) -> Floats:
        return np.clip(100 * (ticks[-1] - np.asarray(values, float)) / (ticks[-1] - ticks[0]), 0, 100)

    shapes = _state_bands(states, 1, 100)
    shapes.append(tag("path", d="".join(f"M0 {y:.1f}H{len(states)}" for y in height(ticks)), class_="rule"))
    if band is not None:
        bars = zip(height(band[0]), height(band[1]), strict=True)
        outline = "".join(
            f"M{x} {low:.1f}h1V{high:.1f}h-1z" for x, (low, high) in enumerate(bars) if low > high
        )
        shapes.append(tag("path", d=outline, class_="band"))
    if limit is not None:
        shapes.append(tag("path", d=_steps(height(limit)), class_="limit"))
    shapes.append(tag("path", d=_steps(height(line)), class_="line"))

    step_s = next(
        (step for step in _TIME_STEPS_S if duration_s <= _MOST_TICKS * step),
        86400 * math.ceil(duration_s / _MOST_TICKS / 86400),
    )
    labels = [
        tag("span", f"{tick:g}", class_="y", style=f"top:{y:.1f}%")
        for tick, y in zip(ticks, height(ticks), strict=True)
    ] + [
        tag(
            "span",
            f"{time_s // 3600} h" if step_s >= 3600 else elapsed(time_s),
            class_="x",
            style=f"left:{100 * time_s / duration_s:.1f}%",
        )
        for time_s in range(0, math.ceil(0.96 * duration_s), step_s)
    ]
    plot = tag("svg", *shapes, viewBox=f"0 0 {len(states)} 100", preserveAspectRatio="none", aria_label=title)
    return tag("figure", tag("figcaption", title), tag("div", plot, *labels, class_="plot"))


def paper(trace: Trace) -> Element:
    """A few seconds on ECG paper, in millimetres. The trace must hold at least one sample."""
    low, high = np.nanmin(trace.values), np.nanmax(trace.values)
    calibration = 1.0 if trace.unit == "mV" else _round_step(max(high - low, 2) / 3)
    while (high - low) / calibration > 10:
        calibration *= 2
    mm_per_value, mm_per_sample = 10 / calibration, _PAPER_MM_PER_S / trace.sample_rate_hz
    height = max(30, 5 * math.ceil((high - low) * mm_per_value / 5) + 5)
    width = _PAPER_GUTTER_MM + 5 * math.ceil(round(len(trace.values) * mm_per_sample, 6) / 5)
    x = np.arange(len(trace.values)) * mm_per_sample
    y = height / 2 - (trace.values - (low + high) / 2) * mm_per_value
    line = "".join(
        "M" + " ".join(f"{x[index]:.2f},{y[index]:.2f}" for index in range(start, stop))
        for start, stop in runs(np.isfinite(y))
    )
    grids = [
        tag(
            "path",
            d="".join(f"M{mm} 0V{height}" for mm in range(0, width + 1, step))
            + "".join(f"M0 {mm}H{width}" for mm in range(0, height + 1, step)),
            class_=name,
        )
        for step, name in ((1, "fine"), (5, "bold"))
    ]
    drawing = tag(
        "svg",
        *grids,
        tag("path", d=f"M1 {5 * (height // 10) + 5}h1.5v-10h5v10h1.5", class_="trace"),
        tag(
            "g",
            *_state_bands([State(state) for state in trace.state], mm_per_sample, height),
            tag("path", d=line, class_="trace"),
            transform=f"translate({_PAPER_GUTTER_MM})",
        ),
        viewBox=f"0 0 {width} {height}",
        style=f"max-width:{width}mm;min-width:{0.65 * width:.0f}mm",
        aria_label="ECG trace",
    )
    scale = f"{mm_per_value:g} mm/mV" if trace.unit == "mV" else f"10 mm/{calibration:g} counts, uncalibrated"
    caption = f"From {elapsed(trace.time_s[0])}, at {_PAPER_MM_PER_S} mm/s and {scale}"
    return tag("figure", tag("figcaption", caption), tag("div", drawing, class_="paper"))


def _state_bands(states: Sequence[State], width: float, height: float) -> list[Element]:
    bands, start = [], 0
    for state, run in groupby(states):
        length = sum(1 for _ in run)
        if state != State.VERIFIED:
            size = {"x": f"{start * width:g}", "width": f"{length * width:g}", "height": height}
            bands.append(tag("rect", **size, class_=state.name.lower()))
        start += length
    return bands


def _steps(heights: Floats) -> str:
    return "".join(
        f"M{start} {heights[start]:.1f}" + "".join(f"V{y:.1f}h1" for y in heights[start:stop])
        for start, stop in runs(np.isfinite(heights))
    )


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(digit * decade for digit in (1, 2, 5, 10) if digit * decade >= least)


def _value_ticks(lowest: float, highest: float) -> Floats:
    step = _round_step(max(highest - lowest, 0.05 * abs(highest)) / 4 or 1)
    return step * np.arange(math.floor(lowest / step), math.floor(highest / step) + 2, dtype=np.float64)
