"""The benchmarks' pictures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

Curve = tuple[Sequence[float] | Sequence[str], Sequence[float]]

_COLOURS = [colormaps["tab10"](index) for index in range(10)]


def curves(path: Path, lines: Mapping[str, Curve], x: str, y: str, *, log: str = "") -> None:
    """`log` names the logarithmic axes. The line called "default" stands out."""
    figure, axes = _canvas(x, y, log)
    for index, (name, line) in enumerate(lines.items()):
        colour, dashes = _COLOURS[index % 10], "--" if index >= 10 else "-"
        style = ("black", "-", 2.4) if name == "default" else (colour, dashes, 1.1)
        axes.plot(*line, marker=".", label=name, color=style[0], linestyle=style[1], linewidth=style[2])
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    figure.savefig(path)


def boxes(path: Path, groups: Mapping[str, Sequence[float]], x: str, *, log: str = "") -> None:
    figure, axes = _canvas(x, "", log)
    axes.boxplot(list(groups.values()), tick_labels=list(groups), orientation="horizontal", sym=".")
    axes.invert_yaxis()
    figure.savefig(path)


def stacks(path: Path, bars: Mapping[str, Mapping[str, float]], x: str) -> None:
    """A bar for each name, made of its parts."""
    figure, axes = _canvas(x, "", "")
    left = [0.0] * len(bars)
    for part in next(iter(bars.values())):
        widths = [bar[part] for bar in bars.values()]
        axes.barh(list(bars), widths, left=left, label=part)
        left = [start + width for start, width in zip(left, widths, strict=True)]
    axes.invert_yaxis()
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    figure.savefig(path)


def _canvas(x: str, y: str, log: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.2, 4.2), dpi=90, layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x, ylabel=y, axisbelow=True, **{f"{name}scale": "log" for name in log})
    for name in log:
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    return figure, axes
