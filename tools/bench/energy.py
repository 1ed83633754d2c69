"""Estimated battery life, from what the firmware sends over the emulated radio."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

from sparsebeat.analysis.energy import battery_life
from sparsebeat.replaying import Rig
from sparsebeat.training.train import train_model
from tools.bench import plots
from tools.bench.context import Context
from tools.bench.records import halves
from tools.bench.replays import replayed

SUMMARY = "estimated battery life on nRF52840 and ESP32, against raw streaming"

_FAMILIES = {"nRF52840": "nrf", "ESP32": "esp32"}
_RECORD = "119"


def run(context: Context) -> dict[str, Any]:
    jobs = [(context.data / "mitdb" / _RECORD, board, 60 if context.quick else 600) for board in _FAMILIES]
    result = dict(zip(_FAMILIES, context.map(_estimate, jobs, label="boards"), strict=True))
    for board, life in result.items():
        bars = {"sparsebeat": life["currents_ma"], "raw streaming": life["raw_currents_ma"]}
        plots.stacks(
            context.plot(f"energy-{_FAMILIES[board]}"), bars, f"estimated mean current of the {board}, mA"
        )
    return result


def _estimate(job: tuple[Path, str, float]) -> dict[str, Any]:
    path, board, seconds = job
    training, signal = halves(path, seconds=seconds)
    rig = Rig(link="ble", board=_FAMILIES[board])
    with replayed(signal, train_model([training]), rig=rig) as (summary, recording):
        events = recording.events()
    life = battery_life(summary, events, board=board)
    unchanged = battery_life(summary, [event for event in events if event.kind != "interval"], board=board)
    return asdict(life) | {
        "hours": life.hours,
        "raw_hours": life.raw_hours,
        "hours_at_the_usual_interval": unchanged.hours,
        "raw_hours_at_the_usual_interval": unchanged.raw_hours,
        "wire_cr": summary["wire_cr"],
        "duration_s": summary["duration_s"],
    }
