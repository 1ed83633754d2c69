"""What the two families' Bluetooth links share: the inbox, the gate and the sending loop.

A port's handler only copies a command into the inbox or raises a flag, and allocates nothing.
All the rest happens in `service`, in the main loop.
"""

from micropython import const

from sparsebeat_firmware.links.gate import Gate
from sparsebeat_shared.ble import COMMAND_SIZE, SMALLEST_PAYLOAD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_INBOX_SLOTS = const(32)  # five connection events' worth; the host repeats what overflows
_SLOT_SIZE = const(21)  # a length, then the command


class GattLink:
    def __init__(self, node: "Any", key: bytes, largest_payload: int) -> None:
        self.gate = Gate(node, key)
        self.payload_size = SMALLEST_PAYLOAD
        self.connected = False  # set by the handler
        self.ended = False  # set by the handler
        self._must_advertise = True
        self._inbox = bytearray(_INBOX_SLOTS * _SLOT_SIZE)
        self._next_in = 0  # moved by the handler only
        self._next_out = 0  # moved by the main loop only
        self._packet = bytearray(largest_payload)
        # Slicing allocates, and the nrf port's interrupt can break into the allocator.
        self._view = memoryview(self._packet)
        self._short_views = [self._view[:length] for length in range(SMALLEST_PAYLOAD + 1)]

    def advertise(self) -> None:
        """Raises OSError when the stack is not ready to."""

    def notify(self, packet: memoryview) -> None:
        """Raises OSError when the stack does not take the packet."""

    def clean_up(self) -> None:
        """Undo what the last connection left behind."""

    def enqueue(self, command: "bytes | bytearray") -> None:
        """Safe in an interrupt."""
        length = len(command)
        following = (self._next_in + 1) % _INBOX_SLOTS
        if following == self._next_out or not 0 < length <= COMMAND_SIZE:
            return
        inbox = self._inbox
        start = self._next_in * _SLOT_SIZE
        inbox[start] = length
        for index in range(length):
            inbox[start + 1 + index] = command[index]
        self._next_in = following

    def service(self) -> bool:
        """Handle what has arrived and send what the radio takes. True if anything was done."""
        if self.ended:
            self._forget_client()
        if self._must_advertise:
            # Only now can the next client connect, so none ever meets the last one's open gate.
            try:
                self.advertise()
            except OSError:
                return False
            self._must_advertise = False
            return True
        if not self.connected:
            return False
        received = self.receive_commands()
        return self._send() or received

    def receive_commands(self) -> bool:
        inbox = self._inbox
        packet = self._packet
        last = self._next_in  # a flood of writes must not keep the main loop here
        if self._next_out == last:
            return False
        while self._next_out != last:
            start = self._next_out * _SLOT_SIZE
            length = inbox[start]
            for index in range(length):
                packet[index] = inbox[start + 1 + index]
            self._next_out = (self._next_out + 1) % _INBOX_SLOTS
            self.gate.receive(self._short_views[length], self.payload_size)
        return True

    def _send(self) -> bool:
        progress = False
        while not self.ended:
            length = self.gate.peek(self._packet)
            if not length:
                break
            try:
                self.notify(self._short_views[length] if length <= SMALLEST_PAYLOAD else self._view[:length])
            except OSError:
                break
            self.gate.sent()
            progress = True
        return progress

    def _forget_client(self) -> None:
        self.receive_commands()  # its last words, such as a stop, still count
        self.gate.close()
        self.payload_size = SMALLEST_PAYLOAD
        self.connected = self.ended = False
        self._must_advertise = True
        self.clean_up()
