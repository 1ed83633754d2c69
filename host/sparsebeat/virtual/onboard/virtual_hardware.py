"""The world around a simulated chip: its clock, pins, timer, watchdog, serial input and radio.

Time passes only while the firmware waits, and only as far as the host has ordered. Orders are carried out
when serial input arrives, before the firmware can read it, so a run is the same at any speed.
"""

import select
import struct
import sys
import time
from array import array

import virtual_line

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# An order is a kind and three numbers.
ORDER = "<Biqq"
WAIT = 1  # -, nanoseconds, -
PLAY = 2  # pin, nanoseconds, count; that many 16-bit levels follow
LEVEL = 3  # pin, level, -
STALL = 4  # whether interrupts still run, nanoseconds, -
TIMER_ERROR = 5  # parts per million, -, -
LEVELS_PER_MV = 16
MAX_PLAY = 512

_TICKS_PERIOD = 1 << 30
_ORDER_SIZE = struct.calcsize(ORDER)


class Radio:
    def __init__(self, descriptor: int) -> None:
        self._stream = open(descriptor, "r+b", 0)  # noqa: SIM115
        self._poll = select.poll()
        self._poll.register(self._stream, select.POLLIN)
        self.write = self._stream.write

    def any(self) -> bool:
        return bool(self._poll.poll(0))

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            part = self._stream.read(count - len(data))
            if not part:
                sys.exit()
            data += part
        return data


class World:
    def __init__(self) -> None:
        self.script: Any = None
        self.now_ns = (_TICKS_PERIOD - 2_000_000) * 1000  # the microsecond ticks wrap two seconds after boot
        self.levels: dict[int, int] = {}
        self.signal = array("H", bytes(2 * MAX_PLAY))
        self.signal_pin = -1
        self.signal_count = 0
        self.order_start_ns = self.order_end_ns = self.stall_end_ns = self.now_ns
        self.stall_queues_ticks = False
        self.timer_error_ppm = 0
        self.on_tick: Callable[[], None] | None = None
        self.tick_period_ns = self.next_tick_ns = 0
        self.tick_queue = 1
        self.waiting_ticks = 0
        self.watchdog_ns = self.fed_ns = 0

    def level(self, pin: int) -> int:
        if pin != self.signal_pin:
            return self.levels.get(pin, 0)
        span_ns = self.order_end_ns - self.order_start_ns
        index = (self.now_ns - self.order_start_ns) * self.signal_count // span_ns
        return self.signal[min(index, self.signal_count - 1)]

    def start_timer(self, period_ns: int, on_tick: "Callable[[], None]") -> None:
        self.tick_period_ns = period_ns
        self.on_tick = on_tick
        self.next_tick_ns = self.now_ns + period_ns // 2
        self.waiting_ticks = 0

    def run(self, span_ns: int) -> bool:
        """Let time pass while the firmware waits. False once there are no more orders."""
        until_ns = self.now_ns + (span_ns if self.on_tick else max(span_ns, 1_000_000_000))
        start_ns = self.now_ns
        while self.now_ns < max(until_ns, self.stall_end_ns):
            if self.now_ns == self.order_end_ns and not self._next_order():
                break
            stalled = self.now_ns < self.stall_end_ns
            self._advance(min(self.stall_end_ns if stalled else until_ns, self.order_end_ns), stalled)
        return self.now_ns > start_ns

    def _advance(self, until_ns: int, stalled: bool) -> None:
        if self.on_tick:
            while self.waiting_ticks and not stalled:
                self.waiting_ticks -= 1
                self.on_tick()
            while self.next_tick_ns < until_ns:
                self.now_ns = self.next_tick_ns
                self.next_tick_ns += self.tick_period_ns * 1_000_000 // (1_000_000 + self.timer_error_ppm)
                if not stalled:
                    self.on_tick()
                elif self.waiting_ticks < (self.tick_queue if self.stall_queues_ticks else 1):
                    self.waiting_ticks += 1
        self.now_ns = until_ns
        if self.watchdog_ns and self.now_ns - self.fed_ns > self.watchdog_ns:
            virtual_line.reset()

    def _next_order(self) -> bool:
        if self.signal_pin >= 0:
            self.levels[self.signal_pin] = self.signal[self.signal_count - 1]
            self.signal_pin = -1
        order = self.script.read(_ORDER_SIZE)
        if not order:
            return False
        kind, subject, amount, count = struct.unpack(ORDER, order)
        if kind in (WAIT, PLAY):
            self.order_start_ns, self.order_end_ns = self.now_ns, self.now_ns + amount
        if kind == PLAY:
            self.script.readinto(memoryview(self.signal)[:count])
            self.signal_pin, self.signal_count = subject, count
        elif kind == LEVEL:
            self.levels[subject] = amount
        elif kind == STALL:
            self.stall_queues_ticks, self.stall_end_ns = bool(subject), self.now_ns + amount
        elif kind == TIMER_ERROR:
            self.timer_error_ppm = subject
        return True


class Input:
    """Standard input and `select` together. What overflows the chip's input buffer is lost without a word."""

    POLLIN = 1

    def __init__(self, capacity: int) -> None:
        self.buffer = self
        self._line = virtual_line.UART(0)
        self._data = bytearray(capacity)
        self._overflow = bytearray(64)
        self._start = self._end = 0
        self._arrived = 0

    def poll(self) -> "Input":
        return self

    def register(self, stream: object, events: int) -> None:
        if stream is not self:
            raise OSError("only standard input can be polled")

    def ipoll(self, timeout_ms: int) -> tuple:
        if self._start < self._end:
            return _READY
        if timeout_ms == 0:
            return ()
        while not self._arrived:
            virtual_line.idle()
            self._arrived = self._line.readinto(self._data) or 0
            while self._arrived == len(self._data) and self._line.readinto(self._overflow):
                pass
        if world.run(timeout_ms * 1_000_000):
            return ()
        for hook in _hooks:
            hook()
        self._start, self._end, self._arrived = 0, self._arrived, 0
        return _READY

    def readinto(self, buffer: bytearray) -> int:
        index = 0
        while index < len(buffer):
            while self._start == self._end:
                self.ipoll(1000)
            buffer[index] = self._data[self._start]
            self._start += 1
            index += 1
        return index


class Overlay:
    """A module or object with some attributes changed."""

    def __init__(self, base: object, **changes: object) -> None:
        self._base = base
        for name, value in changes.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> object:
        return getattr(self._base, name)


_READY = ((None, Input.POLLIN),)
_hooks: "list[Callable[[], None]]" = []
world = World()
radio: "Any" = None
on_pump = _hooks.append


def now_us() -> int:
    return world.now_ns // 1000


def connect(config: dict) -> None:
    global radio
    radio = Radio(config["radio"])
    world.script = open(config["script"], "rb", 0)  # noqa: SIM115, PTH123


def become(platform: str, description: str, input_bytes: int, ticks_us: "Callable[[], int]") -> None:
    """Make `sys`, `select` and `time` those of a chip."""
    line = Input(input_bytes)
    modules: Any = sys.modules
    modules["select"] = line
    modules["time"] = Overlay(
        time,
        ticks_us=lambda: ticks_us() % _TICKS_PERIOD,
        ticks_ms=lambda: world.now_ns // 1_000_000 % _TICKS_PERIOD,
        ticks_add=lambda ticks, delta: (ticks + delta) % _TICKS_PERIOD,
        ticks_diff=lambda end, start: (end - start + _TICKS_PERIOD // 2) % _TICKS_PERIOD - _TICKS_PERIOD // 2,
    )
    modules["sys"] = Overlay(
        sys,
        platform=platform,
        implementation=Overlay(sys.implementation, _machine=description),
        stdin=line,
        stdout=Overlay(sys.stdout, buffer=virtual_line.UART(0)),
    )


class Pin:
    IN, OUT, PULL_DOWN, PULL_UP = 1, 3, 1, 2

    def __init__(self, number: int, mode: int = IN, pull: "int | None" = None) -> None:
        if not 0 <= number < 48:
            raise ValueError("invalid pin")
        self.number = number
        self.mode = mode
        if mode == Pin.IN and pull != Pin.PULL_DOWN and number not in world.levels:
            self._floating = True

    _floating = False

    def value(self, level: "int | None" = None) -> int:
        if level is not None and self.mode == Pin.OUT:
            world.levels[self.number] = level * 3300 * LEVELS_PER_MV
        if self._floating and self.number not in world.levels:
            return world.now_ns // 10_000_000 & 1
        return int(world.level(self.number) > 1650 * LEVELS_PER_MV)
