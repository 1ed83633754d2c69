"""Handing a stream's trace on: each sample once and in order, read back from the recording."""

from __future__ import annotations

from collections.abc import Callable

from sparsebeat.signals import Trace
from sparsebeat.storage.recording import Recording
from sparsebeat.storage.writer import Writer

_TRACE_SAMPLES = 1 << 16


class Delivery:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._next = writer.progress.samples
        self._reader: Recording | None = None

    def hand_on(self, stop: int, receive: Callable[[Trace], None]) -> None:
        """What has not gone yet of the samples before `stop`."""
        stop = min(stop, self._writer.progress.samples)
        while self._next < stop:
            self._reader = self._reader or Recording(self._writer.path)
            if self._reader.samples < stop:  # a gap at the end has not been written
                self._writer.sync()
            trace = self._reader.read_samples(self._next, min(stop, self._next + _TRACE_SAMPLES))
            self._next += len(trace.values)
            receive(trace)

    def close(self) -> None:
        if self._reader:
            self._reader.close()
