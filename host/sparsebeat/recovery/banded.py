"""Recovery from runs: the beats' templates, the runs' heights, and a curve in place of each step.

The board has measured the error of the steps exactly. The curve keeps every run's mean, and is never larger
than that error allows, so nothing that the host adds can amount to a beat.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from sparsebeat.codec.beats import predict
from sparsebeat.codec.profile import Profile
from sparsebeat.codec.runs import Runs
from sparsebeat.recovery.prior import Prior
from sparsebeat.signals import Floats, Ints
from sparsebeat_shared import coding

_EDGE_LIMIT = 1.0  # steps of the run's level. A larger jump is a real edge, or the run would have been split.
_LARGEST_SHARE = 0.5  # of the board's squared error, that the curve may have
_TRUSTED_SHARE = 0.5  # of the curve's energy, that is taken off the estimate. Measured, it removes more.


def recover_runs(profile: Profile, runs: Runs, zero: int, prior: Prior | None = None) -> tuple[Floats, float]:
    """The frame, and its squared error. A `prior` shapes the runs in place of the curve."""
    lengths = 1 << np.array(runs.levels)
    heights = runs.heights(zero)
    frame = heights.repeat(lengths).astype(np.float64)
    frame += predict(profile.beats, runs.beats, len(frame))
    least, most = coding.squared_error_range(runs.evidence, runs.rate)
    if not least:
        return frame, most
    error, step = (least + most) / 2, coding.step(runs.rate)
    change = _curve(heights, lengths, step)
    if prior:
        _shape(change, prior, frame, lengths, step, profile.frame_length)
    energy = float(change @ change)
    if energy > _LARGEST_SHARE * error:
        change *= math.sqrt(_LARGEST_SHARE * error / energy)
        energy = _LARGEST_SHARE * error
    return frame + change, error + (energy if prior else -_TRUSTED_SHARE * energy)


def run_rows(lengths: Ints) -> Floats:
    """The sensing matrix of these runs, with rows of unit length: a single entry in each column."""
    return np.diag(lengths**-0.5).repeat(lengths, axis=1)


def _curve(heights: Ints, lengths: Ints, step: int) -> Floats:
    """In each run, the parabola of mean zero that reaches towards both neighbours."""
    slopes = np.diff(heights) / (lengths[:-1] + lengths[1:])
    ends = np.zeros((2, len(heights)))
    ends[0, 1:] = -slopes * lengths[1:]
    ends[1, :-1] = slopes * lengths[:-1]
    limits = _EDGE_LIMIT * step / np.sqrt(lengths)
    ends = np.clip(ends, -limits, limits).repeat(lengths, axis=1)
    starts = np.cumsum(lengths) - lengths
    return (ends * _parabolas()[:, (lengths - starts).repeat(lengths) + np.arange(ends.shape[1])]).sum(axis=0)


@cache
def _parabolas() -> Floats:
    """From index L on, for a run of L samples: the parabolas that are 1 at its left end and at its right."""
    table = np.zeros((2, 2 * coding.BLOCK))
    for level in range(coding.TOP_LEVEL + 1):
        place = (np.arange(1 << level) + 0.5) / (1 << level)
        shapes = np.array([(1 - place) * (1 - 3 * place), place * (3 * place - 2)])
        table[:, 1 << level : 2 << level] = shapes - shapes.mean(axis=1, keepdims=True)
    return table


def _shape(change: Floats, prior: Prior, frame: Floats, lengths: Ints, step: int, window: int) -> None:
    """Let the prior decode each whole window of its own length from the runs' means."""
    starts = np.cumsum(lengths) - lengths
    for start in range(0, len(frame) - window + 1, window):
        piece = frame[start : start + window] - frame[start : start + window].mean()
        rows = run_rows(lengths[(starts >= start) & (starts < start + window)])
        rows -= rows.mean(axis=1, keepdims=True)
        if len(rows) > 1:
            change[start : start + window] = prior.recover(rows, (rows @ piece)[None], step**2 / 12)[0] - piece
