"""What real boards share: the REPL's serial line, the front end's pins, and when to sample."""

import select
import sys
import time

import machine
from micropython import const

from sparsebeat_firmware.sampler import QUEUE, Sampler

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from sparsebeat_firmware.node import Node

_WAIT_MS = const(50)
_LONGEST_WAIT_MS = const(540)
_BATTERY_EVERY = const(20)  # passes of the main loop: about ten seconds
_SUPPLY_MV = const(3300)


class Console:
    def __init__(self) -> None:
        self._poll = select.poll()
        self._poll.register(sys.stdin, select.POLLIN)
        self._byte = bytearray(1)
        self.write = sys.stdout.buffer.write

    def ready(self, timeout_ms: int) -> bool:
        for _ in self._poll.ipoll(timeout_ms):  # type: ignore[attr-defined]
            return True
        return False

    def readinto(self, buffer: bytearray) -> int:
        # A longer read would block until it was filled, and stop the board if the cable came out.
        count = 0
        while count < len(buffer) and self.ready(0):
            sys.stdin.buffer.readinto(self._byte)  # type: ignore[union-attr]
            buffer[count] = self._byte[0]
            count += 1
        return count


class SamplingBoard:
    """A family supplies the timer and the battery reading."""

    def __init__(self, node: "Node", settings: dict, read: "Callable[[], int]", shift: int) -> None:
        self.console = Console()
        full_scale_mv = settings["full_scale_mv"]
        self.sampler = Sampler(node, read, shift, min(4095, 4096 * _SUPPLY_MV // full_scale_mv))
        self._node = node
        node.adc_bits = 12
        node.counts_per_mv = (4096 * settings["gain"] + full_scale_mv // 2) // full_scale_mv
        node.zero = 2048 * _SUPPLY_MV // full_scale_mv
        pin = machine.Pin
        self._lead_off_pins = [pin(number, pin.IN, pin.PULL_DOWN) for number in settings["lead_off_pins"]]
        self._battery_permille = 0
        if settings["battery_pin"] is not None:
            self._battery_permille = round(1000 * settings["battery_divider"])
            if settings["battery_enable_pin"] is not None:
                pin(settings["battery_enable_pin"], pin.OUT).value(0)
        self._battery_wait = 0
        self._most_samples = 0  # that may queue up in one wait
        self._running = -1  # the node's count of starts when the timer was started, or -1

    def start_timer(self, rate_hz: int) -> None:
        """Restart the sampler, and have its `tick` called at this rate."""

    def stop_timer(self) -> None:
        """Does nothing if the timer is not running."""

    def battery_pin_mv(self) -> int:
        """The voltage on the battery pin, or 0 if it is not known yet."""
        return 0

    def service(self) -> None:
        node = self._node
        wanted = node.starts if node.streaming and not node.replaying else -1
        if wanted != self._running:
            self.stop_timer()
            self._running = wanted
            self._battery_wait = 0
            if wanted >= 0:
                self._most_samples = min(QUEUE * 3 // 4, _LONGEST_WAIT_MS * node.sample_rate_hz // 1000)
                self.start_timer(node.sample_rate_hz)
        if wanted < 0:
            return
        self.sampler.drain()
        for pin in self._lead_off_pins:
            if pin.value():
                node.lead_off = True
        if self._battery_wait:
            self._battery_wait -= 1
        elif self._battery_permille and (pin_mv := self.battery_pin_mv()):
            node.battery_mv = pin_mv * self._battery_permille // 1000
            self._battery_wait = _BATTERY_EVERY

    def wait(self, briefly: bool) -> bool:
        wait_ms = _WAIT_MS
        if self._running >= 0 and not briefly:
            due = self._node.samples_due() + 1
            if due > self._most_samples:
                due = self._most_samples
            wait_ms = due * 1000 // self._node.sample_rate_hz + 1
        return self.console.ready(wait_ms)

    def close(self) -> None:
        self.stop_timer()

    def reset(self) -> None:
        time.sleep_ms(_WAIT_MS)  # type: ignore[attr-defined]  # lets a traceback reach the host
        machine.reset()
