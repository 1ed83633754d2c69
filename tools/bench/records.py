"""The test set, and how each record is split, and means over records."""

from __future__ import annotations

from pathlib import Path
from statistics import fmean

import numpy as np

from sparsebeat.formats.reading import read_signal
from sparsebeat.signals import Floats, Signal

TEST_SET = ("100", "101", "102", "103", "107", "109", "111", "115", "117", "118", "119")
TRAINING_S = 900


def halves(path: Path, *, seconds: float | None = None) -> tuple[Signal, Signal]:
    """The first channel's part to train on and part to measure on, each at most `seconds` long."""
    signal = read_signal(path, channel=0)
    training, test = signal.cut(0, TRAINING_S), signal.cut(TRAINING_S)
    return training.cut(0, seconds), test.cut(0, seconds)


def above_baseline(signal: Signal) -> Floats:
    return (signal.counts - signal.baseline).astype(np.float64)


def mean_curve(curves: list[list[dict[str, float]]]) -> dict[str, list[float]]:
    """From each record's points to the mean of each measure at each point."""
    return {
        key: [fmean(point[key] for point in points) for points in zip(*curves, strict=True)]
        for key in curves[0][0]
    }
