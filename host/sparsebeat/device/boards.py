"""The boards that the firmware knows, and their settings."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any

from sparsebeat.errors import SparsebeatError

DATA_FOLDER = "sparsebeat_data"  # as in the firmware's storage
SETTINGS_PATH = f"{DATA_FOLDER}/settings.json"
KEY_PATH = f"{DATA_FOLDER}/key"
BONDS_PATH = f"{DATA_FOLDER}/bonds"


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """How the front end is connected. Pins are the chip's GPIO numbers."""

    ecg_pin: int
    lead_off_pins: tuple[int, ...]
    gain: int = 1100
    full_scale_mv: int = 3300
    battery_pin: int | None = None
    battery_divider: float = 2.0
    battery_enable_pin: int | None = None


@dataclass(frozen=True)
class BoardType:
    name: str
    family: str  # names the firmware's board file and BLE link
    download: str  # the official MicroPython build
    wiring: Wiring
    analog_pins: tuple[int, ...]
    digital_pins: tuple[int, ...]

    def settings(self, name: str, wiring: Wiring) -> bytes:
        """The contents of the board's settings file."""
        settings = {"name": name, "board": self.name, "family": self.family, **dataclasses.asdict(wiring)}
        return json.dumps(settings).encode()

    def checked(self, values: dict[str, Any]) -> Wiring:
        """This board's wiring with some values changed."""
        wiring = dataclasses.replace(self.wiring, **values)
        wiring = dataclasses.replace(wiring, lead_off_pins=tuple(wiring.lead_off_pins))
        analog = [("ecg_pin", wiring.ecg_pin), ("battery_pin", wiring.battery_pin)]
        digital = [("battery_enable_pin", wiring.battery_enable_pin)]
        digital += [("lead_off_pins", pin) for pin in wiring.lead_off_pins]
        used = set()
        for pins, allowed in ((analog, self.analog_pins), (digital, self.digital_pins)):
            for setting, pin in pins:
                if pin is None and setting.startswith("battery"):
                    continue
                if type(pin) is not int or pin not in allowed:
                    choices = ", ".join(map(str, allowed))
                    raise SparsebeatError(
                        f"On {self.name}, {setting} cannot be {pin}. Choose from {choices}."
                    )
                if pin in used:
                    raise SparsebeatError(f"Pin {pin} is given two jobs. Choose another for {setting}.")
                used.add(pin)
        for setting, low, high, kinds in _RANGES:
            value = getattr(wiring, setting)
            if type(value) not in kinds or not low <= value <= high:
                number = "a number" if float in kinds else "a whole number"
                raise SparsebeatError(f"{setting} must be {number} from {low} to {high}, not {value}.")
        return wiring


_RANGES = (
    ("gain", 10, 10_000, (int,)),
    ("full_scale_mv", 2000, 4000, (int,)),
    ("battery_divider", 1, 10, (int, float)),
)
_NRF_ANALOG = (2, 3, 4, 5, 28, 29, 30, 31)
_NRF_DIGITAL = tuple(pin for pin in range(2, 48) if pin != 18)

# On the ESP32s: only ADC block 1, which the radio leaves alone, and no pin of flash, USB or the REPL.
BOARD_TYPES = {
    board.name: board
    for board in (
        BoardType(
            "esp32",
            "esp32",
            "ESP32_GENERIC",
            Wiring(ecg_pin=34, lead_off_pins=(32, 33)),
            tuple(range(32, 40)),
            (2, 4, 5, *range(12, 20), 21, 22, 23, 25, 26, 27, *range(32, 40)),
        ),
        BoardType(
            "esp32-s3",
            "esp32",
            "ESP32_GENERIC_S3",
            Wiring(ecg_pin=1, lead_off_pins=(4, 5), full_scale_mv=3100),
            tuple(range(1, 11)),
            (*range(1, 19), 21, *range(38, 43), 47, 48),
        ),
        BoardType(
            "esp32-c3",
            "esp32",
            "ESP32_GENERIC_C3",
            Wiring(ecg_pin=3, lead_off_pins=(6, 7), full_scale_mv=2900),
            tuple(range(5)),
            tuple(range(11)),
        ),
        BoardType(
            "xiao-nrf52840",
            "nrf",
            "SEEED_XIAO_NRF52",
            Wiring(
                ecg_pin=2, lead_off_pins=(3, 28), battery_pin=31, battery_divider=2.96, battery_enable_pin=14
            ),
            _NRF_ANALOG,
            _NRF_DIGITAL,
        ),
        BoardType(
            "nano-33-ble",
            "nrf",
            "ARDUINO_NANO_33_BLE_SENSE",
            Wiring(ecg_pin=4, lead_off_pins=(5, 30)),
            _NRF_ANALOG,
            _NRF_DIGITAL,
        ),
        BoardType("virtual", "unix", "", Wiring(ecg_pin=0, lead_off_pins=()), (0, 1), (2, 3, 4)),
    )
}
