"""ESP32, ESP32-S3 and ESP32-C3."""

from machine import ADC, WDT, Pin, Timer
from micropython import const

from sparsebeat_firmware.boards.common import SamplingBoard
from sparsebeat_firmware.sampler import tick

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sparsebeat_firmware.node import Node

_WATCHDOG_MS = const(8_000)
_WATCHDOG_AT_REPL_MS = const(86_400_000)
_SLEW_US = const(2)  # the timer and the clock share a crystal, and differ only by rounding


class Board(SamplingBoard):
    radio_link = "links.ble_esp32"

    def __init__(self, node: "Node", settings: dict) -> None:
        super().__init__(node, settings, ADC(Pin(settings["ecg_pin"]), atten=ADC.ATTN_11DB).read_u16, 4)
        if settings["battery_pin"] is not None:
            self._battery = ADC(Pin(settings["battery_pin"]), atten=ADC.ATTN_11DB)
        self._timer: Timer | None = None
        self._watchdog: WDT | None = None

    def start_timer(self, rate_hz: int) -> None:
        self.sampler.restart(1_000_000 // rate_hz, _SLEW_US)
        self._timer = Timer(0)
        self._timer.init(mode=Timer.PERIODIC, freq=rate_hz, callback=tick)

    def stop_timer(self) -> None:
        if self._timer:
            self._timer.deinit()
            self._timer = None

    def battery_pin_mv(self) -> int:
        return self._battery.read_uv() // 1000

    def service(self) -> None:
        # Armed only once the loop runs, so that a fault at start-up can be read at the REPL.
        if self._watchdog is None:
            self._watchdog = WDT(timeout=_WATCHDOG_MS)
        self._watchdog.feed()
        SamplingBoard.service(self)

    def close(self) -> None:
        self.stop_timer()
        # The watchdog cannot be stopped, and would restart the board under mpremote.
        WDT(timeout=_WATCHDOG_AT_REPL_MS).feed()
