"""Bit fields at the edges of a message. The kernels write the rest, through the same state."""

from array import array

from sparsebeat_firmware.kernels.buffers import put_bits
from sparsebeat_shared.protocol import MAX_MESSAGE


class Writer:
    def __init__(self) -> None:
        self.out = bytearray(MAX_MESSAGE)
        self.state = array("i", (0, 0, 0))

    def begin(self) -> None:
        state = self.state
        state[0] = state[1] = state[2] = 0

    def put(self, value: int, bits: int) -> None:
        put_bits(self.out, self.state, value, bits)

    def put_code(self, code: int) -> None:
        put_bits(self.out, self.state, code >> 4, code & 15)

    def put_golomb(self, value: int, order: int) -> None:
        """An exponential Golomb code."""
        value += 1 << order
        bits = order + 1
        while value >> bits:
            bits += 1
        if bits > order + 1:
            put_bits(self.out, self.state, 0, bits - order - 1)
        put_bits(self.out, self.state, value, bits)

    def put_signed(self, value: int, order: int) -> None:
        self.put_golomb(2 * value if value >= 0 else -2 * value - 1, order)

    def finish(self) -> int:
        """Pad to a whole byte, and give the size."""
        self.put(0, -self.state[2] & 7)
        return self.state[0]
