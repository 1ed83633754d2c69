"""nRF52840 on the nrf port, which has no watchdog.

The port's ADC class gives 8 bits, so the SAADC is driven through its registers. While the timer runs, only
its interrupt touches them.
"""

from array import array

import micropython
import uctypes
from machine import Timer, mem32
from micropython import const

from sparsebeat_firmware.boards.common import SamplingBoard
from sparsebeat_firmware.sampler import tick

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sparsebeat_firmware.node import Node

# These addresses do not fit a small int. As constants they exist already, so the interrupt allocates nothing.
_TASKS_START = const(0x40007000)
_TASKS_SAMPLE = const(0x40007004)
_TASKS_STOP = const(0x40007008)
_EVENTS_END = const(0x40007104)
_INTENCLR = const(0x40007308)
_ENABLE = const(0x40007500)
_PSELP = const(0x40007510)  # of channel 0; the channels are 16 bytes apart
_PSELN = const(0x40007514)
_CONFIG = const(0x40007518)
_RESOLUTION = const(0x400075F0)
_OVERSAMPLE = const(0x400075F4)
_SAMPLERATE = const(0x400075F8)
_RESULT_PTR = const(0x4000762C)
_RESULT_MAXCNT = const(0x40007630)

_TWELVE_BITS = const(2)
_ECG_CONFIG = const(2 << 8 | 1 << 12 | 2 << 16)  # gain 1/4 against VDD/4, so 0 to VDD; 10 µs to acquire
_BATTERY_CONFIG = const(5 << 16)  # gain 1/6 against 0.6 V, so 0 to 3.6 V; 40 µs, for a weak divider
_ANALOG_PINS = (2, 3, 4, 5, 28, 29, 30, 31)
_TIMER = const(2)  # 0 is the SoftDevice's, and 1 is taken in builds with software PWM

_result = array("h", (0, 0))
_inputs = array("h", (0, 0))  # of the ECG and the battery
_battery = array("h", (0,))  # the last count; negative to ask the interrupt for a new one


# Machine code, because bytecode can raise a pending Ctrl-C, and the port does not catch it in the interrupt.
@micropython.native
def _convert(analog_input: int, config: int) -> int:
    mem32[_PSELP] = analog_input
    mem32[_CONFIG] = config
    mem32[_EVENTS_END] = 0
    mem32[_TASKS_START] = 1
    mem32[_TASKS_SAMPLE] = 1
    count = 0  # if the conversion never ends, the signal shows as clipped
    for _ in range(100):
        if mem32[_EVENTS_END]:
            count = _result[0]
            break
    mem32[_TASKS_STOP] = 1
    return count if count > 0 else 0


@micropython.native
def _read() -> int:
    count = _convert(_inputs[0], _ECG_CONFIG)
    if _battery[0] < 0:
        _battery[0] = _convert(_inputs[1], _BATTERY_CONFIG)
    return count


class Board(SamplingBoard):
    radio_link = "links.ble_nrf"

    def __init__(self, node: "Node", settings: dict) -> None:
        super().__init__(node, settings, _read, 0)
        for index, pin in enumerate((settings["ecg_pin"], settings["battery_pin"])):
            if pin is not None:
                _inputs[index] = _ANALOG_PINS.index(pin) + 1
        self._timer: Timer | None = None
        self._battery_asked = False

    def start_timer(self, rate_hz: int) -> None:
        mem32[_INTENCLR] = 0x3FFFFF
        # With more than one channel connected, the SAADC would scan them all.
        for channel in range(8):
            mem32[_PSELP + 16 * channel] = 0
        mem32[_PSELN] = mem32[_OVERSAMPLE] = mem32[_SAMPLERATE] = 0
        mem32[_RESOLUTION] = _TWELVE_BITS
        mem32[_RESULT_PTR] = uctypes.addressof(_result)
        mem32[_RESULT_MAXCNT] = 1
        mem32[_ENABLE] = 1
        period_us = (1_000_000 + rate_hz // 2) // rate_hz
        # While the radio rests the timer runs from an RC oscillator, which can be off by a few percent.
        self.sampler.restart(period_us, period_us // 16)
        self._timer = Timer(_TIMER, period=period_us, mode=Timer.PERIODIC, callback=tick)
        self._timer.start()

    def stop_timer(self) -> None:
        if self._timer:
            self._timer.stop()
            self._timer.deinit()
            self._timer = None
            mem32[_ENABLE] = 0

    def battery_pin_mv(self) -> int:
        if not self._battery_asked:
            self._battery_asked = True
            _battery[0] = -1
        if _battery[0] < 0:
            return 0
        self._battery_asked = False
        return _battery[0] * 3600 >> 12
