"""Each method as its paper sets it up."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import resample_poly

from sparsebeat.recovery.sparse_priors import pursue
from sparsebeat.recovery.sparse_solver import solve_l1
from sparsebeat.signals import Floats
from sparsebeat.training.dictionaries import train_prior
from sparsebeat.training.dictionaries.ksvd import FRAMES_PER_ATOM, learn_dictionary
from sparsebeat.training.dictionaries.online import clean
from tools.baselines import tree_models
from tools.baselines.bases import cosine_basis, joint_basis, wavelet_basis
from tools.baselines.bsbl import bsbl
from tools.baselines.coder import Coder, Setting
from tools.baselines.context_coder import ContextCoder
from tools.baselines.lifting import CDF_53, CDF_97, INTEGER_53
from tools.baselines.lossless import FlacCoder
from tools.baselines.pursuit import gpsr, spgl1
from tools.baselines.sensing import SensingCoder, sparse_binary, zeros_and_ones
from tools.baselines.spiht import SpihtCoder
from tools.baselines.threshold import ThresholdCoder

RATE_HZ = 360
ATOMS = 4000
"""Craven has 10,000 to 20,000, and finds little gain past 1,000."""
CLASS_ATOMS = 1500

_SIX_BITS: dict[str, Any] = {"depths": range(6, 7), "covered": 0.99}
"""Craven gives no range for the quantiser. One that spans every artefact leaves few levels for the ECG."""

Method = Callable[[list[Floats], Floats], Coder]


def ksvd(training: list[Floats], signal: Floats, frame_length: int = 256, **options: Any) -> SensingCoder:
    prior = train_prior("ksvd", training, frame_length, RATE_HZ, atoms=ATOMS)
    guess = Setting(frame_length // 8, 8)
    return SensingCoder(
        training, signal, prior.recover, frame_length=frame_length, first_guess=guess, **options
    )


def plain_pursuit(training: list[Floats], signal: Floats) -> Coder:
    """Craven's decoder to the letter: atoms keep their means, and the measurements are fitted exactly."""
    shifts = np.lib.stride_tricks.sliding_window_view(np.concatenate(training), 192)
    windows = np.random.default_rng(0).choice(shifts, round(ATOMS * FRAMES_PER_ATOM), replace=False)
    atoms = learn_dictionary(windows, ATOMS, sparsity=3, iterations=3).astype(np.float64)

    def recover(rows: Floats, values: Floats, noise_variance: float) -> Floats:
        return solve_l1(rows @ atoms.T, values) @ atoms

    options = {"frame_length": 192, "redundancy": "previous", "fits_offset": False, **_SIX_BITS}
    return SensingCoder(training, signal, recover, **options)


def adaptive(training: list[Floats], signal: Floats, **options: Any) -> Coder:
    prior = train_prior("adaptive", training, 192, RATE_HZ, atoms=ATOMS, class_atoms=CLASS_ATOMS)
    options |= {"frame_length": 192, "redundancy": "previous", "first_guess": Setting(22, 8)}
    return SensingCoder(training, signal, prior.recover, **options)


def online(training: list[Floats], signal: Floats, **options: Any) -> Coder:
    prior = train_prior("online", training, 256, RATE_HZ, frames=4000)
    options |= {"matrix": zeros_and_ones, "first_guess": Setting(36, 10)}
    return SensingCoder(training, signal, prior.recover, **options)


def online_on_filtered_input(training: list[Floats], signal: Floats) -> Coder:
    return online(training, clean(signal, RATE_HZ, (0.5, 100.0)), depths=range(14, 15))


def db10(training: list[Floats], signal: Floats, ones: int = 12, **options: Any) -> Coder:
    recover = partial(spgl1, wavelet_basis("db10", 512))
    options |= {"matrix": partial(sparse_binary, ones=ones), "first_guess": Setting(220, 9)}
    return SensingCoder(training, signal, recover, frame_length=512, redundancy="previous", **options)


def db10_as_published(training: list[Floats], signal: Floats) -> Coder:
    """At 256 Hz, with differences of 9 bits."""
    *training, signal = (resample_poly(piece, 256, RATE_HZ, padtype="line") for piece in (*training, signal))
    return db10(training, signal, depths=range(9, 10))


def _model_based(solver: tree_models.Solver) -> Method:
    recover = partial(tree_models.recover, solver)
    return partial(
        SensingCoder, recover=recover, matrix=sparse_binary, redundancy="previous", uses_previous_frame=True
    )


METHODS: dict[str, Method] = {
    "ksvd": ksvd,
    "adaptive": adaptive,
    "online": online,
    "db10": db10,
    "dct-dwt": partial(SensingCoder, recover=partial(pursue, joint_basis(256)), matrix=zeros_and_ones),
    "gpsr": partial(SensingCoder, recover=partial(gpsr, wavelet_basis("db4", 256))),
    "bsbl": partial(SensingCoder, recover=partial(bsbl, cosine_basis(256)), matrix=sparse_binary),
    "mmb-iht": _model_based(tree_models.iht),
    "mmb-cosamp": _model_based(tree_models.cosamp),
    "th-dwt": ThresholdCoder,
    "spiht": lambda training, signal: SpihtCoder(signal, CDF_53),
    "spiht-97": lambda training, signal: SpihtCoder(signal, CDF_97),
    "wavelet": ContextCoder,
    "flac": lambda training, signal: FlacCoder(signal),
}
"""Each at its best: the quantiser is chosen for the record, even where the paper fixes it."""

VARIANTS: dict[str, Method] = {
    "ksvd-1024": partial(ksvd, frame_length=1024),
    "single-q6": partial(ksvd, frame_length=192, redundancy="previous", **_SIX_BITS),
    "single-q6-plain": plain_pursuit,
    "adaptive-q6": partial(adaptive, **_SIX_BITS),
    "online-unquantised": partial(online, depths=range(14, 15)),
    "online-filtered": online_on_filtered_input,
    "db10-256hz": db10_as_published,
    "spiht-integer": lambda training, signal: SpihtCoder(signal, INTEGER_53),
}
"""Closer to a paper's own experiment, to compare with its figure."""
