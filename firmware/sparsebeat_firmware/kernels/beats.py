"""Finding beats in the ring, choosing a template for each, and subtracting it."""

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sparsebeat_firmware.viper_types import ptr16, ptr32, uint

_RING_MASK = const(4095)
_LEAVES = const(384)
_POINTS = const(16)
_POINT_BIAS = const(1 << 17)


@micropython.viper
def next_peak(ring: ptr16, index: int, end: int, width: int, threshold: int) -> int:
    """Where the signal bends most, just after it first bends by more than the threshold. 0 if it does not."""
    hop = (width * 13 + 8) >> 5
    limit = uint(threshold + threshold)
    while index < end:
        bend = ring[(index - width) & _RING_MASK] + ring[(index + width) & _RING_MASK]
        if uint(bend - (ring[index & _RING_MASK] << 1) + threshold) > limit:
            break
        index += hop
    if index >= end:
        return 0
    end = index + 3 * width
    peak = index
    most = 0
    while index < end:
        bend = ring[(index - width) & _RING_MASK] + ring[(index + width) & _RING_MASK]
        bend -= ring[index & _RING_MASK] << 1
        if bend < 0:
            bend = 0 - bend
        if bend > most:
            most = bend
            peak = index
        index += 1
    return peak


@micropython.viper
def match_beat(ring: ptr16, points: ptr32, peak: int, hop: int, templates: int) -> int:
    """The nearest template << 2 | shift + 1, or -1 if none is clearly nearer than a flat line.

    `points` has 16 words of scratch, then 16 for each template. All are tried at the peak, and the nearest
    also a sample to either side.
    """
    first = _POINTS
    last = first + (templates << 4)
    chosen = 0
    chosen_shift = 0
    nearest = 0
    flat = 0
    shift = 0
    while shift <= 1:
        index = peak + shift - 7 * hop
        total = 0
        point = 0
        while point < _POINTS:
            value = ring[index & _RING_MASK]
            points[point] = value
            total += value
            index += hop
            point += 1
        total >>= 4
        if not shift:
            point = 0
            while point < _POINTS:
                value = points[point] - total
                flat += (value ^ value >> 31) - (value >> 31)
                point += 1
            nearest = flat
        total -= _POINT_BIAS
        row = first
        while row < last:
            distance = 0
            point = 0
            while point < _POINTS:
                value = points[point] - total - points[row + point]
                distance += value ^ value >> 31
                value = points[point + 1] - total - points[row + point + 1]
                distance += value ^ value >> 31
                if distance >= nearest:
                    break
                point += 2
            if distance < nearest:
                nearest = distance
                chosen = row
                chosen_shift = shift
            row += _POINTS
        if not chosen:
            return -1
        first = chosen
        last = chosen + _POINTS
        shift = -1 if not shift else shift + 2
    if nearest << 4 >= flat * 11:
        return -1
    return (chosen - _POINTS) >> 2 | chosen_shift + 1


@micropython.viper
def subtract_template(tree: ptr32, profile: ptr16, word: int, index: int, length: int):  # type: ignore[no-untyped-def]
    """Subtract the straight lines between a template's knots from the leaves, from leaf `index` on."""
    scale = profile[word]
    last_word = word + 2 + profile[word + 1]
    word += 2
    index += _LEAVES
    end = _LEAVES + length
    height = 0
    while word < last_word and index < end:
        count = (profile[word] >> 10) + 1
        target = ((profile[word] & 1023) - 512) * scale >> 4
        stop = index + count
        if stop > _LEAVES and (height | target):
            slope = ((target - height) << 8) // count
            value = (height << 8) + 128
            if index < _LEAVES:
                value += slope * (_LEAVES - index)
                index = _LEAVES
            if stop > end:
                stop = end
            if (stop - index) & 1:
                tree[index] = tree[index] - (value >> 8)
                value += slope
                index += 1
            while index < stop:
                tree[index] = tree[index] - (value >> 8)
                value += slope
                index += 1
                tree[index] = tree[index] - (value >> 8)
                value += slope
                index += 1
        index = stop
        height = target
        word += 1
