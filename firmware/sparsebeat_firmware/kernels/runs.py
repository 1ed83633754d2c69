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
_SPLIT = const(1 << 27)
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
def load_leaves(tree: ptr32, ring: ptr16, start: int, length: int):  # type: ignore[no-untyped-def]
    """`start` is a multiple of 4, so four samples never straddle the ring's end."""
    leaf = _LEAVES
    end = leaf + length
    bias = _BIAS
    while leaf < end:
        start &= _RING_MASK
        tree[leaf] = ring[start] | bias
        tree[leaf + 1] = ring[start + 1] | bias
        tree[leaf + 2] = ring[start + 2] | bias
        tree[leaf + 3] = ring[start + 3] | bias
        leaf += 4
        start += 4


@micropython.viper
def sum_tree(tree: ptr32, steps: ptr32, length: int):  # type: ignore[no-untyped-def]
    """Fill in the tree above the leaves, and add their squares to the error."""
    squares = steps[_ERROR]
    node = _LEAVES >> 1
    end = node + (length >> 1)
    threshold = steps[_THRESHOLDS + 1]
    limit = uint(threshold + threshold)
    while node < end:
        left = tree[node + node]
        right = tree[node + node + 1]
        squares += left * left + right * right
        if uint(left - right + threshold) > limit:
            tree[node] = node << 17 | _SPLIT
        else:
            tree[node] = left + right
        node += 1
    level = 2
    while level <= _TOP_LEVEL:
        node = _LEAVES >> level
        end = node + (length >> level)
        threshold = steps[_THRESHOLDS + level]
        limit = uint(threshold + threshold)
        while node < end:
            left = tree[node + node]
            right = tree[node + node + 1]
            if uint(left - right + threshold) > limit:
                tree[node] = node << 17 | _SPLIT
            else:
                tree[node] = left + right
            node += 1
        level += 1
    steps[_ERROR] = squares & _WRAP


@micropython.viper
def code_runs(out: ptr8, writer: ptr32, tree: ptr32, codes: ptr16, steps: ptr32, length: int) -> bool:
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
        if size > steps[_RAW_SIZE]:
            return False
        while tree[node] >= _SPLIT:
            node += node
            level -= 1
        total = tree[node]
        change = total - (height << level)
        negative = change >> 31 & 1
        if negative:
            change = 0 - change
        step = steps[level]
        change = (change + (step << level >> 1)) >> level
        magnitude = 0
        if change >= step:
            magnitude = change // step
            height += (0 - magnitude if negative else magnitude) * step
        error -= height * (total + total - (height << level))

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
        code = codes[codes[table] + 9 * level + kind]
        held = held << (code & 15) | code >> 4
        bits += code & 15
        if kind == 8:
            held = held << 4 | extra_bits - 5
            bits += 4
            while bits >= 8:
                bits -= 8
                out[size] = held >> bits
                size += 1
            held &= 127
        if magnitude:
            held = (held << extra_bits | extra) << 1 | negative
            bits += extra_bits + 1
        while bits >= 8:
            bits -= 8
            out[size] = held >> bits
            size += 1
        held &= 127

        table = level
        node += 1
        while level < _TOP_LEVEL and not node & 1:
            node >>= 1
            level += 1
        table += level * (level + 1) >> 1
    writer[_SIZE] = size
    writer[_HELD] = held
    writer[_BITS] = bits
    steps[_HEIGHT] = height
    steps[_TABLE] = table
    steps[_ERROR] = error & _WRAP
    return True
