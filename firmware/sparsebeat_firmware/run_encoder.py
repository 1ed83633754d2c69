"""A frame as beat templates and runs, with the exact error that is left."""

from array import array

from micropython import const

from sparsebeat_firmware.kernels.beats import match_beat, next_peak, subtract_template
from sparsebeat_firmware.kernels.buffers import assign_codes, fill_words
from sparsebeat_firmware.kernels.runs import add_squares, code_runs, load_leaves, sum_tree
from sparsebeat_shared import coding, profile

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sparsebeat_firmware.writer import Writer

_RING_SIZE = const(4096)
_LEAVES = const(384)
_POINTS = const(16)
_POINT_BIAS = const(1 << 17)
_BIAS = const(1 << 19)

_THRESHOLDS = const(7)
_HEIGHT = const(14)
_TABLE = const(15)
_ERROR = const(16)
_RAW_SIZE = const(17)


class RunEncoder:
    def __init__(self, tree: bytearray) -> None:
        """`tree` is scratch space for 768 + 63 words."""
        self._tree = tree
        self._codes = array("H", range(coding.RUN_TABLES + profile.RUN_SYMBOLS))  # after each table's place
        self._beat_codes = array("H", range(profile.MAX_TEMPLATES + 1))
        self._points = array("i", range(_POINTS * (profile.MAX_TEMPLATES + 1)))
        self._beats = array("i", range(2 * coding.MAX_BEATS))  # where each begins, and its template's word
        self._steps = array("i", range(_RAW_SIZE + 1))
        self._rate = -1

    def install(self, data: memoryview, layout: profile.Layout) -> None:
        self._profile = data
        self._layout = layout
        self._hop = (layout.width * 13 + 8) >> 5
        first = 0
        for table in range(coding.RUN_TABLES):
            symbols = coding.run_symbols(table)
            self._codes[table] = coding.RUN_TABLES + first
            assign_codes(self._codes, self._codes[table], data, 2 * layout.run_codes + first, symbols)
            first += symbols
        assign_codes(self._beat_codes, 0, data, 2 * layout.beat_codes, len(layout.templates) + 1)
        for index, offset in enumerate(layout.templates):
            self._sample_template(offset, _POINTS * (index + 1))

    def encode(
        self, writer: "Writer", ring: "array[int]", start: int, length: int, zero: int, rate: int
    ) -> bool:
        """False if the frame is better sent raw."""
        steps, tree, beats = self._steps, self._tree, self._beats
        if rate != self._rate:
            self._rate = rate
            for level in range(coding.TOP_LEVEL + 1):
                steps[level] = coding.run_step(rate, level)
                steps[_THRESHOLDS + level] = coding.split_threshold(rate, level)
        steps[_HEIGHT] = zero | _BIAS
        steps[_TABLE] = coding.FIRST_RUN_TABLE
        steps[_ERROR] = 0
        steps[_RAW_SIZE] = 2 * length
        writer.put(rate, coding.RATE_BITS)
        start += _RING_SIZE
        count = self._find_beats(writer, ring, start, length) if self._layout.templates else 0
        data, span = self._profile, self._layout.span
        while length:
            part = length if length < _LEAVES else _LEAVES
            load_leaves(tree, ring, start, part)
            for beat in range(count):
                begin = beats[2 * beat] - start
                if -span < begin < part:
                    stop = begin + span if begin + span < part else part
                    subtract_template(tree, 0, data, beats[2 * beat + 1], begin, stop)
            steps[_ERROR] = add_squares(tree, steps[_ERROR], part)
            sum_tree(tree, tree, steps, part)
            if not code_runs(0, 0, writer.out, writer.state, tree, self._codes, steps, part):
                return False
            start += part
            length -= part
        writer.put(coding.evidence(steps[_ERROR], rate), coding.EVIDENCE_BITS)
        return True

    def _find_beats(self, writer: "Writer", ring: "array[int]", start: int, length: int) -> int:
        """The search begins before the frame, for the tail of a beat that peaked in the last one."""
        layout = self._layout
        width = layout.width
        index = earliest = start - (layout.span - layout.before - 2 * width)
        count = last = 0
        interval = layout.interval
        while count < coding.MAX_BEATS:
            peak = next_peak(index, ring, start + length + width, width, layout.threshold)
            if not peak:
                break
            index = peak + profile.REFRACTORY_WIDTHS * width
            match = match_beat(self._points, self._points, ring, peak, self._hop, len(layout.templates))
            if match < 0:
                continue
            peak += (match & 3) - 1
            writer.put_code(self._beat_codes[(match >> 2) + 1])
            if count:
                writer.put_signed(peak - last - interval, layout.order + (count == 1))
                interval = peak - last
            else:
                writer.put_golomb(peak + 1 - earliest, coding.FIRST_BEAT_ORDER)
            self._beats[2 * count] = peak - layout.before
            self._beats[2 * count + 1] = layout.templates[match >> 2] >> 1
            last = peak
            count += 1
        writer.put_code(self._beat_codes[0])
        return count

    def _sample_template(self, offset: int, first: int) -> None:
        """Note the template's height, less their mean, at the points where beats are compared."""
        points, hop = self._points, self._hop
        fill_words(self._tree, _LEAVES, _POINT_BIAS, _LEAVES)
        begin = 7 * hop - self._layout.before
        subtract_template(
            self._tree, 0, self._profile, offset >> 1, begin, min(begin + self._layout.span, _LEAVES)
        )
        total = 0
        for point in range(_POINTS):
            at = 4 * (_LEAVES + point * hop)
            points[first + point] = 2 * _POINT_BIAS - int.from_bytes(self._tree[at : at + 4], "little")
            total += points[first + point]
        for point in range(_POINTS):
            points[first + point] += _POINT_BIAS - (total >> 4)
