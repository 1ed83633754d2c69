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
    from sparsebeat_firmware.viper_types import ptr16, ptr32

_QUEUE = const(128)
_QUEUE_MASK = const(127)
_TICKS_MASK = const(0x3FFFFFFF)
_TICKS_HALF = const(0x20000000)
_MAX_LATE_PERIODS = const(4)  # a reading later than this no longer shows the signal at its own time
_RAIL_MARGIN = const(41)  # 1% of the range: the amplifier saturates just short of its supply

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


@micropython.viper
def place_samples(readings: ptr16, times_us: ptr32, state: ptr32, samples: ptr16) -> int:
    """Move queued readings to `samples`, up to the next gap, whose length is left in the state."""
    head = state[_HEAD]
    tail = state[_TAIL]
    period = state[_PERIOD_US]
    slew = state[_SLEW_US]
    if head != tail and not state[_ANCHORED]:
        state[_ANCHORED] = 1
        state[_DUE_US] = times_us[tail]
    due = state[_DUE_US]
    count = 0
    missed = 0
    while tail != head:
        following = (tail + 1) & _QUEUE_MASK
        late = ((times_us[tail] - due + _TICKS_HALF) & _TICKS_MASK) - _TICKS_HALF
        margin = late + (period >> 2)
        if margin >= period:
            if following == head:
                break
            spacing = (times_us[following] - times_us[tail]) & _TICKS_MASK
            if spacing > period >> 1 or late >= _MAX_LATE_PERIODS * period:
                missed = margin // period
                due = (due + missed * period) & _TICKS_MASK
                break
        if margin >= 0:
            value = readings[tail] >> state[_SHIFT]
            if value <= _RAIL_MARGIN or value >= state[_CLIP_HIGH]:
                state[_CLIPPED] = 1
            samples[count] = value
            count += 1
            # The grid follows the timer, whose clock need not be the one that tells the time.
            if late > slew:
                late = slew
            elif late + slew < 0:
                late = 0 - slew
            due = (due + period + late) & _TICKS_MASK
        tail = following
    state[_TAIL] = tail
    state[_DUE_US] = due
    state[_MISSED] = missed
    return count


class Sampler:
    def __init__(self, node: "Node", read: "Callable[[], int]", shift: int, top: int) -> None:
        """`read() >> shift` is a 12-bit sample, and `top` is the highest that the front end can give."""
        self._node = node
        self._readings = array("H", bytes(2 * _QUEUE))
        self._times_us = array("i", bytes(4 * _QUEUE))
        self._samples = bytearray(2 * _QUEUE)
        self._state = array("i", (0, 0, 0, 0, 0, shift, 0, 0, 0, top - _RAIL_MARGIN))

        # Defaults, not a closure or a method: the nrf port's timer takes only a plain function.
        def tick(
            _timer: object,
            state: "array[int]" = self._state,
            readings: "array[int]" = self._readings,
            times_us: "array[int]" = self._times_us,
            read: "Callable[[], int]" = read,
            now_us: "Callable[[], int]" = time.ticks_us,  # type: ignore[attr-defined]
        ) -> None:
            head = state[_HEAD]
            times_us[head] = now_us()
            readings[head] = read()
            state[_HEAD] = (head + 1) & _QUEUE_MASK

        self.tick = tick

    def restart(self, period_us: int, slew_us: int) -> None:
        """Call with the timer stopped. The timer may be off by up to `slew_us` in a period."""
        state = self._state
        state[_HEAD] = state[_TAIL] = state[_ANCHORED] = 0
        state[_PERIOD_US] = period_us
        state[_SLEW_US] = slew_us

    def drain(self) -> None:
        node, state = self._node, self._state
        while True:
            count = place_samples(self._readings, self._times_us, state, self._samples)
            node.ring.extend(self._samples, count)
            if not state[_MISSED]:
                break
            node.ring.skip(state[_MISSED])
        if state[_CLIPPED]:
            state[_CLIPPED] = 0
            node.clipped = True
