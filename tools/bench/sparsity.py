"""Behravan et al.: how much the sparsity number varies, and what a rate that follows the signal gains."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from sparsebeat.analysis.measures import block_prds
from sparsebeat.analysis.sparsity import coefficient_sparsity, sparsity_number
from sparsebeat.control.settings import Settings
from sparsebeat.formats import read_signal
from sparsebeat.recovery.sparse_solver import solve_l1
from sparsebeat.signals import Floats
from sparsebeat.training.dictionaries import train_prior
from sparsebeat.training.train import train_model
from tools.bench import plots
from tools.bench.context import Context
from tools.bench.records import TEST_SET, above_baseline
from tools.bench.replays import replayed

SUMMARY = "the sparsity number of ECG, EEG and EMG, and adaptive against fixed rates"

_FRAME_LENGTH = 256
_MOST_FRAMES = 400
_TOLERANCE = 0.09
_NOMINAL_RATE_HZ = 360
"""The EMG has 4 kHz. Stating a board's rate keeps the reader from resampling it."""
_RATES = {
    "fixed, M = 24": Settings(measurements=24, personalise=False),
    "fixed, M = 64": Settings(measurements=64, personalise=False),
    "behravan": Settings(measurements=32, policy="behravan", personalise=False),
    "guard": Settings(personalise=False),
}
_NOISE_START_S = 300


def run(context: Context) -> dict[str, Any]:
    data, names = context.data, TEST_SET[-1:] if context.quick else TEST_SET
    signals = {
        "ECG": [above_baseline(read_signal(data / "mitdb" / name, channel=0)) for name in names],
        "ECG with noise": [above_baseline(read_signal(data / "nstdb" / "119e12", channel=0))],
        "EEG": [
            above_baseline(read_signal(data / "other" / "eegmmidb_baseline.edf", channel=each))
            for each in range(0, 64, 8)
        ],
        "EMG": [
            above_baseline(read_signal(data / "other" / "emg_healthy.txt", sample_rate_hz=_NOMINAL_RATE_HZ))
        ],
    }
    numbers = dict(zip(signals, context.map(_numbers, signals.values(), label="sparsity"), strict=True))
    groups = {
        f"{kind}, {basis}": values.tolist()
        for kind, bases in numbers.items()
        for basis, values in bases.items()
    }
    plots.boxes(context.plot("sparsity"), groups, f"sparsity number of frames of {_FRAME_LENGTH}")
    spread = {
        name: {
            "mean": np.mean(each),
            "deviation": np.std(each),
            "variance": np.var(each),
            "frames": len(each),
        }
        for name, each in groups.items()
    }

    seconds = 120 if context.quick else 480
    jobs = [(data / "nstdb" / "119e12", settings, seconds) for settings in _RATES.values()]
    return {
        "sparsity": spread,
        "rates": dict(zip(_RATES, context.map(_follow, jobs, label="rates"), strict=True)),
    }


def _numbers(signals: list[Floats]) -> dict[str, Floats]:
    """Of the signals' second halves: in db4, and in a K-SVD dictionary from the first halves."""
    halves = [np.array_split(signal, 2) for signal in signals]
    frames = np.vstack(
        [half[: len(half) // _FRAME_LENGTH * _FRAME_LENGTH].reshape(-1, _FRAME_LENGTH) for _, half in halves]
    )
    frames = frames[:: -(-len(frames) // _MOST_FRAMES)]
    frames = frames - frames.mean(axis=1, keepdims=True)
    frames = frames[frames.any(axis=1)]
    prior = train_prior("ksvd", [half for half, _ in halves], _FRAME_LENGTH, 1.0, atoms=2 * _FRAME_LENGTH)
    units = frames / np.linalg.norm(frames, axis=1, keepdims=True)
    codes = solve_l1(prior.dictionary.astype(np.float64).T, units, tolerance=_TOLERANCE)
    return {"db4": sparsity_number(frames), "learned": coefficient_sparsity(codes)}


def _follow(job: tuple[Path, Settings, float]) -> dict[str, float]:
    """Bernoulli sensing, trained on clean minutes, through noise that comes and goes every two minutes."""
    path, settings, seconds = job
    whole, start_s = read_signal(path, channel=0), _NOISE_START_S - 60
    signal = whole.cut(start_s, start_s + seconds)
    model = train_model([whole.cut(0, start_s)], sensing="bernoulli")
    with replayed(signal, model, settings) as (summary, recording):
        blocks = block_prds(signal.values, recording.read().values)
    return {
        "wire_cr": summary["wire_cr"],
        "prd": float(np.nanmean(blocks)),
        "worst_block_prd": float(np.nanmax(blocks)),
        "percent_of_blocks_over_12": float(100 * np.mean(blocks > 12)),
    }
