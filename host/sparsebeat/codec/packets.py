"""Packets from the board as objects. `sparsebeat_shared.protocol` says what each means."""

from __future__ import annotations

import struct
from typing import NamedTuple

from sparsebeat.codec.bits import MalformedError
from sparsebeat_shared import protocol


class Fragment(NamedTuple):
    frame_bits: int
    layer: int
    tag: int
    number: int
    last: bool
    data: bytes


class Info(NamedTuple):
    version: int
    adc_bits: int = 0
    counts_per_mv: int = 0
    zero: int = 0


class BoardState(NamedTuple):
    token: int
    phase: int
    tag: int
    stream: int
    frame: int
    samples_into_frame: int
    profile_crc: int


class Gone(NamedTuple):
    oldest: int


class TooLate(NamedTuple):
    frame_bits: int


class Missing(NamedTuple):
    chunks: bytes


class Refused(NamedTuple):
    command: int
    reason: int


class Battery(NamedTuple):
    millivolts: int


Packet = Fragment | Info | BoardState | Gone | TooLate | Missing | Refused | Battery

_FIXED = {
    protocol.INFO: (protocol.INFO_LAYOUT, Info),
    protocol.STATE: (protocol.STATE_LAYOUT, BoardState),
    protocol.GONE: (protocol.GONE_LAYOUT, Gone),
    protocol.TOO_LATE: (protocol.TOO_LATE_LAYOUT, TooLate),
    protocol.REFUSED: (protocol.REFUSED_LAYOUT, Refused),
    protocol.BATTERY: (protocol.BATTERY_LAYOUT, Battery),
}


def parse_packet(packet: bytes) -> Packet:
    """Raises MalformedError."""
    if len(packet) < 2:
        raise MalformedError("the packet is too short")
    kind = packet[0]
    if kind < protocol.LONG_HEADER:
        header = int.from_bytes(packet[:2])
        return Fragment(header & 2047, 0, header >> 14, header >> 11 & 3, bool(header >> 13 & 1), packet[2:])
    if kind < protocol.INFO and len(packet) >= 3:
        header = int.from_bytes(packet[:3])
        layer, tag, last = header >> 18 & 3, header >> 21 & 1, bool(header >> 20 & 1)
        return Fragment(header & 2047, layer, tag, header >> 11 & 127, last, packet[3:])
    if kind == protocol.MISSING:
        return Missing(packet[1:])
    if kind == protocol.INFO and packet[1] != protocol.VERSION:
        return Info(packet[1])
    if kind in _FIXED and len(packet) == struct.calcsize(_FIXED[kind][0]):
        layout, build = _FIXED[kind]
        return build(*struct.unpack(layout, packet)[1:])
    raise MalformedError("the packet is of no known kind")
