"""Fragments into messages, and which frames are still owed by the board."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass, field

from sparsebeat.codec.packets import Fragment
from sparsebeat_shared import protocol

_LONGEST_RANGE = 255
_LOOK_BACK = 64  # frame numbers are read as lying a little more behind the newest than ahead of it
_MOST_AHEAD_S = 40.0  # a session greets the board again after a shorter silence
_MOST_PARTIALS = 2048
_TRIES = 3


@dataclass
class _Partial:
    pieces: dict[int, bytes] = field(default_factory=dict)
    count: int = 0


class Inbox:
    def __init__(self, first: int, frame_s: float) -> None:
        self.head = first
        """The frame after the newest that is known to exist."""
        self.owed: set[int] = set()
        self._most_ahead = math.ceil(_MOST_AHEAD_S / frame_s) + 2
        self._partials: dict[tuple[int, int, int], _Partial] = {}
        self._failures: dict[int, int] = {}
        self._asked: set[int] = set()
        self._asked_s = self._newest_s = -math.inf

    @property
    def settled(self) -> int:
        """No frame before this one is owed."""
        return min(self.owed, default=self.head)

    def number_of(self, fragment: Fragment) -> int | None:
        """None if the board cannot have sent it."""
        number = protocol.nearest(fragment.frame_bits, protocol.FRAME_MODULUS, self.head - _LOOK_BACK)
        return number if 0 <= number < self.head + self._most_ahead else None

    def expect(self, head: int) -> None:
        """The board has coded every frame before this one."""
        if head > self.head:
            oldest = head - protocol.BACKLOG_FRAMES
            self.owed.update(range(max(self.head, oldest), head))
            self.head = head
            if self.settled < oldest:
                self.give_up(oldest)

    def give_up(self, before: int) -> None:
        self.head = max(self.head, before)
        for number in [number for number in self.owed if number < before]:
            self.settle(number)

    def settle(self, number: int) -> None:
        self.owed.discard(number)
        self._asked.discard(number)
        self._failures.pop(number, None)
        for tag in (0, 1):
            self._partials.pop((number, 0, tag), None)

    def reject(self, number: int) -> None:
        """Its message made no sense. It is asked for again, but not for ever."""
        self._failures[number] = self._failures.get(number, 0) + 1
        if self._failures[number] >= _TRIES:
            self.settle(number)

    def forget_partials(self) -> None:
        """The next connection may cut messages at other places."""
        self._partials.clear()
        self._asked.clear()

    def add(self, number: int, fragment: Fragment, now_s: float) -> bytes | None:
        """The whole message, if this completes it."""
        if not fragment.layer:
            self.expect(number + 1)
            if number in self._asked:
                self._asked_s = now_s
            if number == self.head - 1:
                self._newest_s = now_s
            if number not in self.owed:
                return None
        key = (number, fragment.layer, fragment.tag)
        partial = self._partials.setdefault(key, _Partial())
        if len(self._partials) > _MOST_PARTIALS:
            del self._partials[next(iter(self._partials))]
        partial.pieces[fragment.number] = fragment.data
        if fragment.last:
            partial.count = fragment.number + 1
        if not partial.count or any(index not in partial.pieces for index in range(partial.count)):
            return None
        self._partials.pop(key, None)
        return b"".join(partial.pieces[index] for index in range(partial.count))

    def resend_command(self, now_s: float, wait_s: float, waiting: set[int]) -> bytes | None:
        """Asks for the oldest that are owed, unless an earlier request is still being answered.

        `waiting` frames have arrived, but cannot be decoded yet.
        """
        if not self.owed or (self._asked - waiting and now_s - self._asked_s < wait_s):
            return None
        arriving = {self.head - 1} if now_s - self._newest_s < wait_s else set()
        ranges: list[list[int]] = []
        for number in sorted(self.owed - arriving - waiting):
            if ranges and number == sum(ranges[-1]) and ranges[-1][1] < _LONGEST_RANGE:
                ranges[-1][1] += 1
            elif len(ranges) < protocol.RESEND_RANGES:
                ranges.append([number, 1])
            else:
                break
        if not ranges:
            return None
        self._asked = {number for first, count in ranges for number in range(first, first + count)}
        self._asked_s = now_s
        packed = (struct.pack(protocol.RANGE_LAYOUT, first & 0xFFFF, count) for first, count in ranges)
        return bytes([protocol.RESEND]) + b"".join(packed)
