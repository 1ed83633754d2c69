"""Where in its recording a stream is now, and the events that are noted there."""

from __future__ import annotations

import time

from sparsebeat.control.clock import Clock
from sparsebeat.storage.layout import Event
from sparsebeat.storage.writer import Writer


class Timeline:
    def __init__(self, epoch_s: float | None) -> None:
        """`epoch_s` is the Unix time of the link's time 0. Without it, the first time given is now."""
        self.replayed_samples = 0
        self._unix_s: float | None = None
        self._epoch_s = epoch_s
        self._writer: Writer | None = None

    def attach(self, writer: Writer) -> None:
        progress, rate_hz = writer.progress, writer.header.format.sample_rate_hz
        self._clock = Clock(rate_hz, progress.start_unix_s, progress.clock_rate_hz, progress.samples)
        self._writer = writer

    def advance(self, now_s: float) -> None:
        self._unix_s = self.unix_time_of(now_s)

    def unix_time_of(self, now_s: float) -> float:
        if self._epoch_s is None:
            self._epoch_s = time.time() - now_s
        return self._epoch_s + now_s

    def position(self) -> int:
        """The sample that is being taken."""
        writer = self._writer
        if writer is None or writer.header.replayed:
            return self.replayed_samples
        if self._unix_s is None or not writer.progress.samples:
            return writer.progress.samples
        return self._clock.sample_at(self._unix_s)

    def observe(self, samples: int) -> None:
        """The board has taken at least this many by now."""
        writer, clock = self._writer, self._clock
        if writer and not writer.header.replayed and self._unix_s is not None:
            clock.observe(samples, self._unix_s)
            writer.progress.start_unix_s, writer.progress.clock_rate_hz = clock.start_s, clock.rate_hz

    def note(self, kind: str, **detail: float | None) -> None:
        if writer := self._writer:
            writer.add_event(Event(self.position() / writer.header.format.sample_rate_hz, kind, detail))
