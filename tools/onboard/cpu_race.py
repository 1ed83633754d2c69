"""Times the ESP32 firmware against one that only streams raw samples, on the same stand-in hardware.

The hardware costs next to nothing, a notification included, and that favours the raw stream.
Standard input holds a line of JSON with the settings and the commands, then the 16-bit ADC readings.
"""

import json
import sys
import time
from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_RATE_HZ = 360
_clock: "Any" = time


class _Done(BaseException):
    pass


class Hardware:
    """Stands for every module and object beneath a firmware."""

    ATTN_11DB = IN = PULL_DOWN = PERIODIC = POLLIN = 0

    def __init__(self, readings: "array[int]") -> None:
        self.read_u16 = iter(readings).__next__
        self.ticks_us = iter(range(0, 1 << 30, 1_000_000 // _RATE_HZ)).__next__
        self.ticks_ms = self.value = self.feed = int
        self.ticks_add, self.ticks_diff = _clock.ticks_add, _clock.ticks_diff
        self.ADC = self.Pin = self.Timer = self.WDT = self.BLE = self.poll = self
        self.register = self.active = self.config = self.gap_advertise = self.deinit = self
        self.left = len(readings)
        self.now_ms = self.notifications = 0
        self.tick: Any = None
        self.each_second: Any = None

    def __call__(self, *arguments: object, **options: object) -> "Hardware":
        return self

    def UUID(self, text: str) -> bytes:
        return bytes(16)

    def init(self, mode: int, freq: int, callback: object) -> None:
        self.tick = callback

    def irq(self, handler: "Any") -> None:
        self.handler = handler

    def gatts_register_services(self, services: object) -> tuple:
        return ((1, 2),)

    def gatts_read(self, handle: int) -> bytes:
        return self.written

    def gatts_notify(self, connection: int, handle: int, data: memoryview) -> None:
        self.notifications += 1
        self.notified = data

    def write(self, command: bytes) -> None:
        self.written = command
        self.handler(3, (0, 2))

    def ipoll(self, timeout_ms: int) -> tuple:
        if timeout_ms:
            before, self.now_ms = self.now_ms, self.now_ms + timeout_ms
            ticks = self.now_ms * _RATE_HZ // 1000 - before * _RATE_HZ // 1000
            self.left -= ticks
            if self.left < 0:
                raise _Done
            any(map(self.tick, range(ticks)))
            if self.each_second and self.now_ms // 1000 > before // 1000:
                self.each_second(self.now_ms // 1000)
        return ()


def raw_streamer(hardware: Hardware, wait_ms: int) -> "Any":
    """A counter and nine samples in each notification. It notices no missed tick and resends nothing."""
    ring, state = array("H", bytes(2 * 252)), array("H", (0,))

    def tick(_: object, ring: "Any" = ring, state: "Any" = state, read: "Any" = hardware.read_u16) -> None:
        head = state[0]
        ring[head] = read()
        state[0] = (head + 1) % 252

    def run() -> None:
        view, packet, tail = memoryview(ring), memoryview(array("H", bytes(20))), 0
        while True:
            hardware.ipoll(wait_ms)
            while (state[0] - tail) % 252 >= 9:
                packet[0] += 1
                packet[1:] = view[tail : tail + 9]
                hardware.gatts_notify(0, 1, packet)
                tail = (tail + 9) % 252

    hardware.tick = tick
    return run


def firmware(hardware: Hardware, job: dict) -> "Any":
    for name in list(sys.modules):
        if name.startswith("sparsebeat"):
            del sys.modules[name]
    for name in ("machine", "bluetooth", "select", "time"):
        sys.modules[name] = hardware  # type: ignore[assignment]
    from sparsebeat_firmware.app import App
    from sparsebeat_firmware.storage import Store
    from sparsebeat_shared import ble, protocol

    key, nonce = bytes(32), bytes(range(ble.NONCE_SIZE))
    Store().write("settings.json", job["settings"].encode())
    Store().write("key", key)
    app = App()

    def command(packet: bytes) -> None:
        hardware.write(packet)
        app.settle()

    def acknowledge(second: int) -> None:
        if second % job["acknowledge_s"] == 0:
            frame = (second - 3) * _RATE_HZ // job["frame_length"]
            hardware.write(bytes((protocol.ACK, frame & 255, frame >> 8)))

    hardware.handler(1, (0,))
    command(bytes((ble.HELLO,)) + nonce)
    command(ble.proof_packet(key, nonce, bytes(hardware.notified)[1:]))
    for packet in job["commands"]:
        command(bytes.fromhex(packet))
    hardware.notifications = 0
    hardware.each_second = acknowledge
    return app.run


def _time(run: "Any", hardware: Hardware) -> dict:
    started = _clock.clock()  # this process's CPU time, in seconds
    try:  # noqa: SIM105
        run()
    except _Done:
        pass
    return {
        "us": round(1e6 * (_clock.clock() - started)),
        "samples": hardware.now_ms * _RATE_HZ // 1000,
        "notifications": hardware.notifications,
    }


def main() -> None:
    job = json.loads(sys.stdin.buffer.readline())
    readings = array("H", sys.stdin.buffer.read())
    for _ in range(job["rounds"]):
        hardware = Hardware(readings)
        ours = _time(firmware(hardware, job), hardware)
        hardware = Hardware(readings)
        raw = _time(raw_streamer(hardware, job["raw_wait_ms"]), hardware)
        print(json.dumps({"firmware": ours, "raw": raw}))


main()
