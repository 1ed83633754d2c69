"""The GATT service, and the challenge that a client must pass before it reaches the node.

    host                                     board
    HELLO      host nonce (16)          ->
                                        <-   CHALLENGE  board nonce (16)
    PROOF      host's proof (16)        ->
                                        <-   WELCOME    payload size (1), board's proof (16)
                                        <-   or REFUSED
    PING                                ->   (when the host has long had nothing to say)

The host repeats HELLO and PROOF until they are answered, and a repeat gets the same answer.
"""

from hashlib import sha256

# The nrf port has one 128-bit base, so these differ only in hex digits 5 to 8.
SERVICE_UUID = "7c1e0001-52b4-4f0d-9a63-e8d5b2c70a41"
DATA_UUID = "7c1e0002-52b4-4f0d-9a63-e8d5b2c70a41"  # board to host, by notification
COMMAND_UUID = "7c1e0003-52b4-4f0d-9a63-e8d5b2c70a41"  # host to board, by write

COMMAND_SIZE = 20
SMALLEST_PAYLOAD = 20
LARGEST_PAYLOAD = 244
ATT_HEADER_SIZE = 3

# First bytes from HELLO up belong to the link, never to the node.
HELLO = 0xF0
CHALLENGE = 0xF1
PROOF = 0xF2
WELCOME = 0xF3
REFUSED = 0xF4
PING = 0xF5

NONCE_SIZE = 16
PROOF_SIZE = 16


def hmac_sha256(key: bytes, message: bytes) -> bytes:
    """RFC 2104 for a key of at most 64 bytes. MicroPython has no `hmac` module."""
    for mask in (0x36, 0x5C):
        pad = bytearray(64)
        pad[: len(key)] = key
        for index in range(64):
            pad[index] ^= mask
        state = sha256(pad)
        state.update(message)
        message = state.digest()
    return message


def proof_packet(key: bytes, host_nonce: bytes, board_nonce: bytes) -> bytes:
    return _signed(key, bytes((PROOF,)), host_nonce + board_nonce)


def welcome_packet(key: bytes, host_nonce: bytes, board_nonce: bytes, payload_size: int) -> bytes:
    return _signed(key, bytes((WELCOME, payload_size)), host_nonce + board_nonce)


def _signed(key: bytes, header: bytes, nonces: bytes) -> bytes:
    """The header is signed too, so that one side's proof is of no use as the other's."""
    return header + hmac_sha256(key, header + nonces)[:PROOF_SIZE]
