"""From a frame in the ring to its message. Nothing here allocates once a profile is installed."""

from micropython import const

from sparsebeat_firmware.run_encoder import RunEncoder
from sparsebeat_firmware.writer import Writer
from sparsebeat_shared import coding, profile

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sparsebeat_firmware.ring import Ring
    from sparsebeat_firmware.row_encoder import RowEncoder

_RING_MASK = const(4095)
_SCRATCH_WORDS = const(768)

# What a message can note about its frame.
LEAD_OFF = const(4)
CLIPPED = const(2)
ENDS_STREAM = const(1)


class Encoder:
    def __init__(self, ring: "Ring") -> None:
        self._writer = Writer()
        self.message = self._writer.out
        self.look_ahead = self.look_back = 0
        self._ring = ring
        self._scratch = bytearray(4 * _SCRATCH_WORDS)
        self._runs = RunEncoder(self._scratch)
        self._rows: RowEncoder | None = None
        self._loaded_rows: RowEncoder | None = None

    def must_load(self, layout: profile.Layout) -> bool:
        """Whether installing this profile takes memory, which then stays taken until a reset."""
        return layout.sensing != profile.BANDED and not self._loaded_rows

    def install(self, data: memoryview, layout: profile.Layout) -> None:
        self._runs.install(data, layout)
        self._rows = None
        if self.must_load(layout):
            # Loaded only for those who use it: the memory is better spent on the backlog.
            from sparsebeat_firmware.row_encoder import RowEncoder

            self._loaded_rows = RowEncoder(self._scratch)
        if self._loaded_rows and layout.sensing != profile.BANDED:
            self._rows = self._loaded_rows
            self._rows.install(data, layout)
        self.look_ahead = profile.LOOK_AHEAD_WIDTHS * layout.width if layout.templates else 0
        self.look_back = layout.span - layout.before + 2 * layout.width

    def forget(self) -> None:
        """The next frame must not lean on the last."""
        if self._rows:
            self._rows.forget()

    def encode(self, flags: int, rate: int, rows: int) -> int:
        """Code the ring's next frame, as rows if there are any, and give the size of `message`.

        A frame with no samples has an empty message.
        """
        ring = self._ring
        gaps = ring.gaps_in_frame()
        if gaps and ring.gaps[0] == 0 and ring.gaps[1] >= ring.frame_length and not flags & ENDS_STREAM:
            self.forget()
            return 0
        if rows and self._rows:
            self._put_notes(coding.ROWS, flags, gaps)
            self._rows.encode(self._writer, ring.samples, ring.start, ring.zero, rate, rows)
        else:
            self.forget()
            self._put_runs(ring.start, flags, gaps, rate)
        return self._writer.finish()

    def refine(self, start: int, rate: int, first: int, last: int) -> int:
        """Code an earlier frame again as runs or, if `last` is not 0, code more of its rows."""
        if last and self._rows:
            self._put_notes(coding.ROWS, 0, 0)
            self._rows.extend(self._writer, self._ring.samples, start, rate, first, last)
        else:
            self._put_runs(start, 0, 0, rate)
        return self._writer.finish()

    def _put_runs(self, start: int, flags: int, gaps: int, rate: int) -> None:
        ring = self._ring
        self._put_notes(coding.RUNS, flags, gaps)
        if not self._runs.encode(self._writer, ring.samples, start, ring.frame_length, ring.zero, rate):
            self._put_notes(coding.RAW, flags, gaps)
            for index in range(start, start + ring.frame_length):
                self._writer.put(ring.samples[index & _RING_MASK], 16)

    def _put_notes(self, kind: int, flags: int, gaps: int) -> None:
        writer, ring = self._writer, self._ring
        writer.begin()
        if kind == (coding.ROWS if self._rows else coding.RUNS) and not flags and not gaps:
            writer.put(0, 1)
            return
        writer.put(1, 1)
        writer.put(kind, coding.KIND_BITS)
        writer.put(flags, 3)
        writer.put_golomb(gaps, 0)
        for gap in range(gaps):
            writer.put(ring.gaps[2 * gap], coding.POSITION_BITS)
            writer.put(min(ring.gaps[2 * gap + 1], ring.frame_length) - 1, coding.POSITION_BITS)
