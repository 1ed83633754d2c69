"""Stands in front of the node, and lets nothing through until the client has shown that it has the key."""

import os

from sparsebeat_shared import ble

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_REFUSED = bytes((ble.REFUSED,))


class Gate:
    """Has the node's `receive`, `peek` and `sent`, so a link treats it as the node."""

    def __init__(self, node: "Any", key: bytes) -> None:
        self._node = node
        self._key = key
        self.is_open = False
        self._host_nonce = b""
        self._board_nonce = b""
        self._reply = b""

    def close(self) -> None:
        """Forget the client. A proof is good for one connection only."""
        if self.is_open:
            self._node.disconnect()
        self.is_open = False
        self._host_nonce = self._board_nonce = self._reply = b""

    def receive(self, packet: memoryview, payload_size: int) -> None:
        kind = packet[0]
        if kind < ble.HELLO:
            if self.is_open:
                self._node.receive(packet)
        elif kind == ble.HELLO and len(packet) == 1 + ble.NONCE_SIZE:
            self._challenge(bytes(packet[1:]))
        elif kind == ble.PROOF and len(packet) == 1 + ble.PROOF_SIZE and self._board_nonce:
            self._judge(packet, payload_size)

    def peek(self, buffer: bytearray) -> int:
        reply = self._reply
        if not reply:
            return self._node.peek(buffer) if self.is_open else 0
        for index in range(len(reply)):
            buffer[index] = reply[index]
        return len(reply)

    def sent(self) -> None:
        if self._reply:
            self._reply = b""
        else:
            self._node.sent()

    def _challenge(self, host_nonce: bytes) -> None:
        # A new nonce means a new client, even on an old connection: the host's system can keep
        # a connection up after the program that made it has died.
        if host_nonce != self._host_nonce:
            self.close()
            self._host_nonce = host_nonce
            self._board_nonce = os.urandom(ble.NONCE_SIZE)
        self._reply = bytes((ble.CHALLENGE,)) + self._board_nonce

    def _judge(self, proof: memoryview, payload_size: int) -> None:
        expected = ble.proof_packet(self._key, self._host_nonce, self._board_nonce)
        difference = 0
        for index in range(len(expected)):  # takes as long wherever they differ
            difference |= expected[index] ^ proof[index]
        if difference:
            self._reply = _REFUSED
            return
        self._reply = ble.welcome_packet(self._key, self._host_nonce, self._board_nonce, payload_size)
        if not self.is_open:
            self.is_open = True
            self._node.connect(payload_size)
