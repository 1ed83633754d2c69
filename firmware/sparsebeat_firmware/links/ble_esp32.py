"""Bluetooth on the ESP32, S3 and C3: `bluetooth` on NimBLE, with LE Secure Connections."""

from time import ticks_add, ticks_diff, ticks_ms  # type: ignore[attr-defined]

import bluetooth
from micropython import const

from sparsebeat_firmware.links.ble import GattLink
from sparsebeat_firmware.links.bonds import Bonds
from sparsebeat_shared.ble import ATT_HEADER_SIZE, COMMAND_UUID, DATA_UUID, LARGEST_PAYLOAD, SERVICE_UUID

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CONNECTED = const(1)
_DISCONNECTED = const(2)
_WRITTEN = const(3)
_MTU_EXCHANGED = const(21)
_GET_SECRET = const(29)
_SET_SECRET = const(30)

_WRITE_NO_RESPONSE = const(0x0004)
_WRITE = const(0x0008)
_NOTIFY = const(0x0010)
_WRITE_ENCRYPTED = const(0x1000)
_NO_INPUT_OR_OUTPUT = const(3)

_ADVERTISING_INTERVAL_US = const(211_250)
_CHALLENGE_TIMEOUT_MS = const(30_000)  # long enough to accept a system's pairing prompt
_SILENCE_TIMEOUT_MS = const(60_000)  # the host pings well within this


class BleLink(GattLink):
    def __init__(self, node: "Any", name: str, key: bytes, store: "Any") -> None:
        super().__init__(node, key, LARGEST_PAYLOAD)
        self._bonds = Bonds(store)
        self._connection = 0
        self._deadline_ms = 0
        self._commands = -1
        self._radio = radio = bluetooth.BLE()
        radio.irq(self._on_event)  # first, because the stack asks for its secrets as it starts
        radio.active(True)
        radio.config(bond=True, le_secure=True, mitm=False, io=_NO_INPUT_OR_OUTPUT)
        radio.config(gap_name=name, mtu=LARGEST_PAYLOAD + ATT_HEADER_SIZE)
        service = bluetooth.UUID(SERVICE_UUID)
        characteristics = (
            (bluetooth.UUID(DATA_UUID), _NOTIFY),
            (bluetooth.UUID(COMMAND_UUID), _WRITE | _WRITE_NO_RESPONSE | _WRITE_ENCRYPTED),
        )
        ((self._data, self._commands),) = radio.gatts_register_services(((service, characteristics),))
        label = name.encode()[:8]
        # Flags (discoverable, LE only), the service and the name: 31 bytes at most.
        self._advertisement = b"\x02\x01\x06\x11\x07" + bytes(service) + bytes((1 + len(label), 9)) + label
        self.service()

    def _on_event(self, event: int, data: "Any") -> "bytes | bool | None":
        """Runs in the stack's task, and holds up sampling for as long as it takes."""
        if event == _WRITTEN:
            if data[1] == self._commands:
                self.enqueue(self._radio.gatts_read(self._commands))
        elif event == _CONNECTED:
            self._connection = data[0]
            self._deadline_ms = ticks_add(ticks_ms(), _CHALLENGE_TIMEOUT_MS)
            self.connected = True
        elif event == _DISCONNECTED:
            self.ended = True
        elif event == _MTU_EXCHANGED:
            self.payload_size = min(data[1] - ATT_HEADER_SIZE, LARGEST_PAYLOAD)
        elif event == _GET_SECRET:
            return self._bonds.get(*data)
        elif event == _SET_SECRET:
            return self._bonds.set(*data)
        return None

    def receive_commands(self) -> bool:
        received = super().receive_commands()
        if received and self.gate.is_open:
            self._bonds.keep()
            self._deadline_ms = ticks_add(ticks_ms(), _SILENCE_TIMEOUT_MS)
        elif not self.ended and ticks_diff(ticks_ms(), self._deadline_ms) > 0:
            # A stranger, or a host whose program has died. Either keeps the board from advertising.
            self._deadline_ms = ticks_add(ticks_ms(), _CHALLENGE_TIMEOUT_MS)
            try:
                self._radio.gap_disconnect(self._connection)
            except OSError:
                pass  # it is going already
        return received

    def advertise(self) -> None:
        self._radio.gap_advertise(_ADVERTISING_INTERVAL_US, adv_data=self._advertisement)

    def notify(self, packet: memoryview) -> None:
        self._radio.gatts_notify(self._connection, self._data, packet)

    def clean_up(self) -> None:
        self._bonds.revert()

    def close(self) -> None:
        self._radio.active(False)
        self._radio.irq(None)
        self.gate.close()
