"""Bluetooth on the nrf port: `ubluepy`, 20-byte payloads, no pairing, and no way to drop a client."""

import ble
from micropython import const
from ubluepy import UUID, Characteristic, Peripheral, Service

from sparsebeat_firmware.links.ble import GattLink
from sparsebeat_shared.ble import COMMAND_UUID, DATA_UUID, PING, SERVICE_UUID, SMALLEST_PAYLOAD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CONNECTED = const(16)
_DISCONNECTED = const(17)
_WRITTEN = const(80)
_LONGEST_NAME = const(8)  # beside a 128-bit UUID; the port writes past its buffer unchecked
_BLANK = bytes((PING,))


class BleLink(GattLink):
    def __init__(self, node: "Any", name: str, key: bytes, store: "Any") -> None:
        super().__init__(node, key, SMALLEST_PAYLOAD)
        self._name = name[:_LONGEST_NAME]
        self._commands = -1
        self._value_is_blank = True
        self._service = Service(UUID(SERVICE_UUID))
        self._data = Characteristic(
            UUID(DATA_UUID), props=Characteristic.PROP_NOTIFY, attrs=Characteristic.ATTR_CCCD
        )
        commands = Characteristic(
            UUID(COMMAND_UUID), props=Characteristic.PROP_WRITE | Characteristic.PROP_WRITE_WO_RESP
        )
        self._service.addCharacteristic(self._data)
        self._service.addCharacteristic(commands)
        self._peripheral = Peripheral()
        self._peripheral.addService(self._service)
        self._peripheral.setConnectionHandler(self._on_event)
        self.service()

    def _on_event(self, event: int, handle: int, data: bytearray) -> None:
        """Runs in a hardware interrupt. `data` points into the SoftDevice's buffer."""
        if event == _WRITTEN:
            # The port does not tell a characteristic's handle, and reports a subscription as a write of
            # two bytes. The longer HELLO comes before any command, and shows which handle is which.
            if len(data) > 2:
                self._commands = handle
            if handle == self._commands:
                self.enqueue(data)
        elif event == _CONNECTED:
            self.connected = True
        elif event == _DISCONNECTED:
            self.ended = True

    def receive_commands(self) -> bool:
        if not self._value_is_blank and not self.ended:
            # The port lets anyone read the last value notified, which is the last client's ECG. Only a
            # notification replaces it, only on a connection, and even when it is refused.
            self._value_is_blank = True
            try:
                self._data.write(_BLANK)
            except OSError:
                pass
        return super().receive_commands()

    def advertise(self) -> None:
        self._peripheral.advertise(device_name=self._name, services=[self._service])

    def notify(self, packet: memoryview) -> None:
        self._data.write(packet)

    def clean_up(self) -> None:
        # The port goes on counting the packets that were queued when a link was lost, and past ten
        # its notify spins for ever. Enabling the running stack clears that count and keeps the service.
        ble.enable()
        self._value_is_blank = False

    def close(self) -> None:
        self._peripheral.setConnectionHandler(None)
        self._peripheral.advertise_stop()
        self.gate.close()
