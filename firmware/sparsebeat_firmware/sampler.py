"""Puts timer-driven samples in their places in time, so that missed ticks become gaps.

The timer callback only queues a reading and the time at which it ran. The main loop compares those times with
the sampling grid. A late reading that is followed at once by another was merely queued behind other work, and
is kept. Otherwise ticks were lost, and their places are skipped. A reading whose place is already filled is
dropped.
"""

import time
from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from sparsebeat_firmware.node import Node
    from sparsebeat_firmware.viper_types import ptr16, ptr32, uint

QUEUE = const(256)
_QUEUE_MASK = const(255)
_TICKS_MASK = const(0x3FFFFFFF)
_TICKS_HALF = const(0x20000000)
_MAX_LATE_PERIODS = const(4)  # a reading later than this no longer shows the signal at its own time
_RAIL_MARGIN = const(41)  # 1% of the range: the amplifier saturates just short of its supply

# The words of `_queue`: the state, then each reading's time, then the readings.
_HEAD = const(0)
_TAIL = const(1)
_DUE_US = const(2)
_PERIOD_US = const(3)
_SLEW_US = const(4)
_SHIFT = const(5)
_ANCHORED = const(6)
_MISSED = const(7)
_CLIPPED = const(8)
_CLIP_HIGH = const(9)
_TIMES_US = const(10)
_READINGS = const(2 * (_TIMES_US + QUEUE))  # counted in half words

# Globals, because the nrf port's timer takes only a plain function.
_queue = array("i", bytes(2 * (_READINGS + QUEUE)))
_now_us = time.ticks_us  # type: ignore[attr-defined]
_read: "Callable[[], int]" = int


@micropython.viper
def tick(_timer: object):  # type: ignore[no-untyped-def]
    """The timer's callback. It allocates nothing."""
    queue = ptr32(_queue)
    head = queue[_HEAD]
    queue[_TIMES_US + head] = int(_now_us())
    ptr16(queue)[_READINGS + head] = int(_read())
    queue[_HEAD] = (head + 1) & _QUEUE_MASK


@micropython.viper
def place_samples(tail: int, late: int, state: ptr32, samples: ptr16) -> int:
    """Move queued readings to `samples`, up to the next gap, whose length is left in the state."""
    times_us = ptr32(uint(state) + 4 * _TIMES_US)
    readings = ptr16(uint(state) + 2 * _READINGS)
    head = state[_HEAD]
    tail = state[_TAIL]
    period = state[_PERIOD_US]
    slew = state[_SLEW_US]
    shift = state[_SHIFT]
    unclipped = uint(state[_CLIP_HIGH] - _RAIL_MARGIN - 1)
    if head != tail and not state[_ANCHORED]:
        state[_ANCHORED] = 1
        state[_DUE_US] = times_us[tail]
    due = state[_DUE_US]
    count = 0
    missed = 0
    while tail ^ head:
        late = ((times_us[tail] - due + _TICKS_HALF) & _TICKS_MASK) - _TICKS_HALF
        if uint((period >> 2) + late) >= uint(period):
            following = (tail + 1) & _QUEUE_MASK
            if late < 0:
                tail = following
                continue
            if following == head:
                break
            spacing = (times_us[following] - times_us[tail]) & _TICKS_MASK
            if spacing > period >> 1 or late >= _MAX_LATE_PERIODS * period:
                missed = ((period >> 2) + late) // period
                due = (due + missed * period) & _TICKS_MASK
                break
        # The grid follows the timer, whose clock need not be the one that tells the time.
        if uint(slew + late) > uint(slew << 1):
            late = slew if late > 0 else 0 - slew
        due = (period + late + due) & _TICKS_MASK
        value = readings[tail] >> shift
        samples[count] = value
        count += 1
        if uint(value - (_RAIL_MARGIN + 1)) >= unclipped:
            state[_CLIPPED] = 1
        tail = (tail + 1) & _QUEUE_MASK
    state[_TAIL] = tail
    state[_DUE_US] = due
    state[_MISSED] = missed
    return count


class Sampler:
    def __init__(self, node: "Node", read: "Callable[[], int]", shift: int, top: int) -> None:
        """`read() >> shift` is a 12-bit sample, and `top` is the highest that the front end can give."""
        global _read
        _read = read
        _queue[_SHIFT] = shift
        _queue[_CLIP_HIGH] = top - _RAIL_MARGIN
        self._node = node
        self._samples = bytearray(2 * QUEUE)

    def restart(self, period_us: int, slew_us: int) -> None:
        """Call with the timer stopped. The timer may be off by up to `slew_us` in a period."""
        state = _queue
        state[_HEAD] = state[_TAIL] = state[_ANCHORED] = 0
        state[_PERIOD_US] = period_us
        state[_SLEW_US] = slew_us

    def drain(self) -> None:
        node, state = self._node, _queue
        while True:
            count = place_samples(0, 0, state, self._samples)
            node.ring.extend(self._samples, count)
            if not state[_MISSED]:
                break
            node.ring.skip(state[_MISSED])
        if state[_CLIPPED]:
            state[_CLIPPED] = 0
            node.clipped = True
