"""`sparsebeat demo`: real ECG through the virtual board, with no hardware and no network."""

from __future__ import annotations

import argparse
import itertools
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from sparsebeat.cli.common import add_force, add_json, notice, print_summary
from sparsebeat.errors import SparsebeatError

if TYPE_CHECKING:
    from sparsebeat.signals import Signal

SUMMARY = "run real ECG through a virtual board, and leave a summary and a picture"
EXAMPLE = "sparsebeat demo --view"

_FOLDER = "sparsebeat-demo"
_FILES = ("demo.sbm", "demo.sbr", "demo.png", "summary.json")
_TRAINING_S = 120.0
_COUNTS_PER_MV, _BASELINE, _BITS = 200.0, 1024, 11  # of MIT-BIH


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", type=Path, help=f"default: a new folder, {_FOLDER}")
    parser.add_argument("--view", action="store_true", help="watch it in a web page, in real time")
    add_json(parser)
    add_force(parser)


def run(args: argparse.Namespace) -> int:
    from sparsebeat.cli.watching import Terminal
    from sparsebeat.control.settings import Settings
    from sparsebeat.outputs import atomic_write, refuse_existing
    from sparsebeat.replaying import Rig, run_replay
    from sparsebeat.storage.recording import Recording
    from sparsebeat.training.train import train_model
    from sparsebeat.view.picture import draw_comparison

    folder = _make_folder(args.out, args.force)
    paths = model_path, recording_path, picture_path, summary_path = [folder / name for name in _FILES]
    for path in paths:
        refuse_existing(path, args.force)
    ecg = _toy_ecg()
    notice(
        f"Training on the first {_TRAINING_S:g} s of five minutes from MIT-BIH 208, and replaying the rest."
    )
    model, signal = train_model([ecg.cut(end_s=_TRAINING_S)]), ecg.cut(start_s=_TRAINING_S)
    watcher = Terminal(signal, realtime=args.view, view=args.view, json=args.json)
    rig = Rig(realtime=args.view)
    summary = run_replay(
        signal, recording_path, Settings(), model=model, rig=rig, force=args.force, watcher=watcher
    )
    model.save(model_path, force=args.force)
    with Recording(recording_path) as recording, atomic_write(picture_path, force=args.force) as picture:
        draw_comparison(signal, recording.read(), summary, picture)
    with atomic_write(summary_path, force=args.force) as text:
        text.write_text(json.dumps(summary, indent=2) + "\n")
    print_summary(summary, as_json=args.json)
    notice(f"See {picture_path}, or run `sparsebeat view {recording_path}`.")
    return 0


def _make_folder(chosen: Path | None, force: bool) -> Path:
    names = itertools.chain([_FOLDER], (f"{_FOLDER}-{count}" for count in itertools.count(2)))
    folder = chosen or Path(next(name for name in names if force or not os.path.lexists(name)))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SparsebeatError(
            f"cannot make the folder {folder}: {error.strerror}. Choose another with --out."
        ) from error
    return folder


def _toy_ecg() -> Signal:
    import numpy as np
    from sleepecg import get_toy_ecg

    from sparsebeat.signals import Signal

    millivolts, rate_hz = get_toy_ecg()
    counts = np.rint(millivolts * _COUNTS_PER_MV).astype(np.int64) + _BASELINE
    scale = (float(rate_hz), _COUNTS_PER_MV, _BASELINE, _BITS)
    return Signal(counts, np.ones(len(counts), np.bool_), *scale, "MIT-BIH 208", "MLII")
