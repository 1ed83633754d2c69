"""Battery life for planning: datasheet currents, applied to what a recording really sent.

Nothing here was measured on a board. docs/energy.md says which inputs are datasheet values and which are
assumptions.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from sparsebeat.errors import SparsebeatError

FRONT_END_MA = 0.17
"""An AD8232."""
USABLE_SHARE = 0.85
"""Of the battery's rated capacity."""

_BYTE_S = 8e-6  # at 1 Mbit/s
_EMPTY_PACKET_BYTES = 10  # preamble, access address, header and CRC
_ATT_BYTES = 7  # L2CAP and ATT headers
_RAMP_S = 150e-6  # the receiver starting up, or the pause between two packets
_ADVERTISEMENT_BYTES = 47
_ADVERTISING_INTERVAL_S = 0.1
_RAW_PACKETS_PER_EVENT = 3
_SMALLEST_PAYLOAD = 20
_INTERVAL_RANGE_S = (0.0075, 2.0)


@dataclass(frozen=True)
class Board:
    """The currents after `timer_ma` are drawn in addition to `idle_ma`."""

    idle_ma: float
    timer_ma: float
    cpu_ma: float
    transmit_ma: float
    receive_ma: float
    sample_s: float
    """CPU time of the sampling callback, conversion included."""
    encode_s: float
    """CPU time a sample, from the ring to coded bits."""
    packet_s: float
    """CPU time to handle one packet in MicroPython."""
    event_s: float
    """CPU time of the Bluetooth stack around each radio event."""
    default_interval_s: float
    caveat: str


BOARDS = {
    "nRF52840": Board(
        idle_ma=0.003,
        timer_ma=0.4,
        cpu_ma=3.3,
        transmit_ma=4.8,
        receive_ma=4.6,
        sample_s=200e-6,
        encode_s=4e-6,
        packet_s=1e-3,
        event_s=0.4e-3,
        default_interval_s=0.02375,
        caveat="These currents need the DC/DC regulator. Without it, CPU and radio draw up to twice as much.",
    ),
    "ESP32": Board(
        idle_ma=27.0,
        timer_ma=0.0,
        cpu_ma=17.0,
        transmit_ma=103.0,
        receive_ma=73.0,
        sample_s=100e-6,
        encode_s=2e-6,
        packet_s=0.5e-3,
        event_s=1e-3,
        default_interval_s=0.045,
        caveat="MicroPython cannot put this chip to sleep while Bluetooth is connected.",
    ),
}


class Event(Protocol):
    """What `Recording.events` returns."""

    @property
    def time_s(self) -> float:
        """From the first sample."""

    @property
    def kind(self) -> str:
        """Only connect, disconnect and interval matter here."""

    @property
    def detail(self) -> Mapping[str, Any]:
        """The payload size of a connection, or the interval granted."""


@dataclass(frozen=True)
class BatteryLife:
    board: str
    capacity_mah: float
    currents_ma: dict[str, float]
    """Means over the recording: idle, sampling, cpu and radio."""
    raw_currents_ma: dict[str, float]
    """The same for a firmware that sends each sample as 12 packed bits, over a link that never drops."""
    connection_events: int
    notes: tuple[str, ...]

    @property
    def hours(self) -> float:
        return USABLE_SHARE * self.capacity_mah / sum(self.currents_ma.values())

    @property
    def raw_hours(self) -> float:
        return USABLE_SHARE * self.capacity_mah / sum(self.raw_currents_ma.values())


@dataclass
class _Link:
    events: float = 0.0
    away_s: float = 0.0
    assumed_s: float = 0.0
    """Connected, at an interval that was not recorded."""
    payload_size: int = _SMALLEST_PAYLOAD


def battery_life(
    summary: Mapping[str, Any], events: Iterable[Event], *, board: str, capacity_mah: float = 500.0
) -> BatteryLife:
    """An estimate for a board that goes on as in a recording, from its `summary()` and `events()`."""
    if board not in BOARDS:
        raise SparsebeatError(f"there are no currents for a board {board!r}. Choose {' or '.join(BOARDS)}.")
    if not 0 < capacity_mah < math.inf:
        raise SparsebeatError(f"{capacity_mah} mAh is not a battery's capacity. Give a positive number.")
    if not summary["duration_s"] > 0:
        raise SparsebeatError("the recording has no samples, so it says nothing of battery life.")
    chip, duration_s, rate_hz = BOARDS[board], summary["duration_s"], summary["sample_rate_hz"]
    link = _follow(events, duration_s, chip.default_interval_s)
    traffic = ("uplink_packets", "uplink_bytes", "downlink_packets", "downlink_bytes")
    currents = _currents(
        chip, rate_hz, link.events / duration_s, *(summary[key] / duration_s for key in traffic)
    )
    currents["cpu"] += chip.cpu_ma * chip.encode_s * rate_hz
    currents["radio"] += _advertising_ma(chip) * link.away_s / duration_s

    # Raw streaming gets the longest interval that carries it, but none longer than this link had.
    raw_packets = 1.5 * rate_hz / (link.payload_size - 2)  # two bytes count the packets
    raw_interval_s = min(
        max(_RAW_PACKETS_PER_EVENT / raw_packets, _INTERVAL_RANGE_S[0]), _INTERVAL_RANGE_S[1]
    )
    connected_s = duration_s - link.away_s
    raw_events = max(1 / raw_interval_s, link.events / connected_s if connected_s > 0 else 0.0)
    raw = _currents(chip, rate_hz, raw_events, raw_packets, raw_packets * link.payload_size, 0, 0)
    notes = _notes(chip, currents, raw, link.assumed_s / duration_s)
    return BatteryLife(board, capacity_mah, currents, raw, round(link.events), notes)


def _follow(events: Iterable[Event], duration_s: float, default_interval_s: float) -> _Link:
    link, connected, granted_s, since_s = _Link(), True, None, 0.0
    for event in [*sorted(events, key=lambda event: event.time_s), None]:
        until_s = min(max(event.time_s, 0.0), duration_s) if event else duration_s
        span_s, since_s = until_s - since_s, until_s
        if connected:
            link.events += span_s / (granted_s or default_interval_s)
            link.assumed_s += 0.0 if granted_s else span_s
        else:
            link.away_s += span_s
        if event is None:
            break
        if event.kind == "connect":
            connected, granted_s = True, None
            link.payload_size = min(max(event.detail.get("payload_size") or 0, _SMALLEST_PAYLOAD), 244)
        elif event.kind == "disconnect":
            connected = False
        elif event.kind == "interval" and event.detail.get("granted_ms"):
            granted_s = event.detail["granted_ms"] / 1000
    return link


def _currents(
    chip: Board, rate_hz: float, events: float, sent: float, sent_bytes: float, got: float, got_bytes: float
) -> dict[str, float]:
    """From counts a second. An event is one exchange of packets, and one more for each further packet."""
    exchanges = max(events, sent, got)
    overhead_s = exchanges * (_RAMP_S + _EMPTY_PACKET_BYTES * _BYTE_S)
    transmit_s = overhead_s + (sent * _ATT_BYTES + sent_bytes) * _BYTE_S
    receive_s = overhead_s + (got * _ATT_BYTES + got_bytes) * _BYTE_S
    return {
        "idle": chip.idle_ma,
        "sampling": FRONT_END_MA + chip.timer_ma + chip.cpu_ma * chip.sample_s * rate_hz,
        "cpu": chip.cpu_ma * chip.packet_s * (sent + got),
        "radio": chip.transmit_ma * transmit_s
        + chip.receive_ma * receive_s
        + chip.cpu_ma * chip.event_s * events,
    }


def _advertising_ma(chip: Board) -> float:
    """On each of three channels, a packet and a moment of listening."""
    channel = chip.transmit_ma * (_RAMP_S + _ADVERTISEMENT_BYTES * _BYTE_S) + chip.receive_ma * 2 * _RAMP_S
    return (3 * channel + chip.cpu_ma * chip.event_s) / _ADVERTISING_INTERVAL_S


def _notes(chip: Board, currents: dict[str, float], raw: dict[str, float], assumed: float) -> tuple[str, ...]:
    notes = [
        "These are estimates from datasheet currents and assumed CPU times, not measurements.",
        f"They use {USABLE_SHARE:.0%} of the rated capacity, and leave out regulators and LEDs.",
    ]
    if assumed >= 0.01:
        notes.append(
            f"For {assumed:.0%} of the time no connection interval was recorded, "
            f"so the usual {1000 * chip.default_interval_s:g} ms is assumed."
        )
    largest, fixed = (
        max(("idle", "sampling"), key=currents.__getitem__),
        currents["idle"] + currents["sampling"],
    )
    if currents[largest] > 2 * raw["radio"]:
        notes.append(
            f"{largest.capitalize()} current ({currents[largest]:.2g} mA) dwarfs the radio, even "
            f"when it streams raw ({raw['radio']:.2g} mA): no compression could lengthen the life by more "
            f"than {sum(raw.values()) / fixed - 1:.0%}."
        )
    return (*notes, chip.caveat)
