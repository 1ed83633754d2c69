"""Banded sensing: a frame as runs of 1 to 64 samples, each as long as the signal allows.

A frame is coded in parts of up to 384 samples, to save memory.
A part is the leaves of a binary tree in one array: node n is the sum of nodes 2n and 2n + 1. A node that
must be split holds a mark instead, so far from any sum and from its sibling that its parent splits too.
"""

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sparsebeat_firmware.viper_types import ptr8, ptr16, ptr32, uint

_RING_MASK = const(4095)
_LEAVES = const(384)
_BIAS = const(1 << 19)  # keeps a sample positive under six templates and a quantiser's step
_SPLIT_BIT = const(27)
_SPLIT = const(1 << _SPLIT_BIT)
_WRAP = const(0x3FFFFFFF)
_TOP_LEVEL = const(6)

# `steps` holds each level's step, then each level's threshold, then what one part leaves to the next.
_THRESHOLDS = const(7)
_HEIGHT = const(14)
_TABLE = const(15)
_ERROR = const(16)  # squared, modulo 2**30
_RAW_SIZE = const(17)

_SIZE = const(0)
_HELD = const(1)
_BITS = const(2)


@micropython.viper
def load_leaves(leaf: ptr32, sample: ptr16, start: int, length: int):  # type: ignore[no-untyped-def]
    """From the ring to the tree. `start` is a multiple of 16, so no 16 samples straddle the ring's end."""
    ring = uint(sample)
    leaf = ptr32(uint(leaf) + 4 * _LEAVES)
    end = start + length
    while start < end:
        sample = ptr16(ring + ((start & _RING_MASK) << 1))
        for index in range(16):
            leaf[index] = sample[index] | _BIAS
        leaf = ptr32(uint(leaf) + 64)
        start += 16


@micropython.viper
def add_squares(leaf: ptr32, squares: int, length: int) -> int:
    leaf = ptr32(uint(leaf) + 4 * _LEAVES)
    end = uint(leaf) + 4 * length
    while uint(leaf) < end:
        for index in range(16):
            squares = leaf[index] * leaf[index] + squares
        leaf = ptr32(uint(leaf) + 64)
    return squares & _WRAP


@micropython.viper
def sum_tree(child: ptr32, parent: ptr32, steps: ptr32, length: int):  # type: ignore[no-untyped-def]
    """Fill in the tree, which is passed twice, above the leaves.

    Every level has a multiple of six nodes, and they are made six at a time. Those beyond a short part are
    made from whatever is there, and never read.
    """
    tree = uint(parent)
    level = 1
    while level <= _TOP_LEVEL:
        child = ptr32(tree + (8 * _LEAVES >> level))
        parent = ptr32(tree + (4 * _LEAVES >> level))
        end = uint(parent) + (4 * length >> level)
        threshold = steps[_THRESHOLDS + level]
        limit = uint(threshold + threshold)
        while uint(parent) < end:
            for node in range(6):
                if uint(child[2 * node] - child[2 * node + 1] + threshold) > limit:
                    parent[node] = _SPLIT << (node & 1)
                else:
                    parent[node] = child[2 * node] + child[2 * node + 1]
            child = ptr32(uint(child) + 48)
            parent = ptr32(uint(parent) + 24)
        level += 1


@micropython.viper
def code_runs(
    node: int, level: int, out: ptr8, writer: ptr32, tree: ptr32, codes: ptr16, steps: ptr32, length: int
) -> bool:
    """Quantise and code each run's mean as a change from the last, and take what it explains off the error.

    False if the message grows longer than the raw samples.
    """
    size = writer[_SIZE]
    held = writer[_HELD]
    bits = writer[_BITS]
    height = steps[_HEIGHT]
    error = steps[_ERROR]
    table = steps[_TABLE]
    level = _TOP_LEVEL
    node = _LEAVES >> _TOP_LEVEL
    end = _LEAVES + length
    while node << level < end:
        if steps[_RAW_SIZE] - size >> 31:
            return False
        while tree[node] >> _SPLIT_BIT:
            node += node
            level -= 1
        total = tree[node]
        step = steps[level]
        change = (height << level) - total
        sign = change >> 31  # -1 if the mean has risen
        change = ((step << level >> 1) - sign + (sign ^ change)) >> level
        magnitude = 0
        if change >= step:
            magnitude = change // step
            height = (magnitude if sign else 0 - magnitude) * step + height
        error = ((height << level) - total - total) * height + error

        # Sizes 0 to 2 are classes of their own. The rest go by the length of size - 2, whose bits follow.
        kind = magnitude
        extra = 0
        extra_bits = 0
        if magnitude > 2:
            extra = magnitude - 2
            while extra >> extra_bits > 1:
                extra_bits += 1
            extra -= 1 << extra_bits
            kind = 3 + extra_bits if extra_bits < 5 else 8
        code = codes[level * 9 + kind + codes[table]]
        held = held << (code & 15) | code >> 4
        bits = (code & 15) + bits
        if kind & 8:
            held = held << 4 | extra_bits - 5
            bits += 4
            while bits >= 8:
                bits -= 8
                out[size] = held >> bits
                size += 1
            held &= 127
        if magnitude:
            held = (held << extra_bits | extra) << 1 | sign + 1
            bits += extra_bits + 1
        while bits >> 3:
            bits -= 8
            out[size] = held >> bits
            size += 1
        held &= 127

        table = level
        node += 1
        while not node & 1 and level ^ _TOP_LEVEL:
            node >>= 1
            level += 1
        table = ((level + 1) * level >> 1) + table
    writer[_SIZE] = size
    writer[_HELD] = held
    writer[_BITS] = bits
    steps[_HEIGHT] = height
    steps[_TABLE] = table
    steps[_ERROR] = error & _WRAP
    return True
