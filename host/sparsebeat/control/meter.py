"""Counting what crosses the link."""

from __future__ import annotations

from sparsebeat.storage.layout import Progress

_SMOOTHING_S = 10.0


class Meter:
    def __init__(self) -> None:
        self.early_bytes = 0
        """Sent before there was a recording."""
        self.packets_per_frame = self.bytes_per_frame = 0.0
        self._packets = self._bytes = 0

    def count(self, progress: Progress | None, size: int, *, uplink: bool, streaming: bool) -> None:
        if progress is None:
            self.early_bytes += size
        elif not streaming:
            progress.setup_bytes += size
        else:
            self._bytes += size
            if uplink:
                progress.uplink_bytes += size
                progress.uplink_packets += 1
            else:
                progress.downlink_bytes += size
                progress.downlink_packets += 1

    def count_live_packet(self) -> None:
        self._packets += 1

    def next_frame(self, frame_s: float) -> None:
        if self._packets:
            gain = min(1.0, frame_s / _SMOOTHING_S) if self.packets_per_frame else 1.0
            self.packets_per_frame += gain * (self._packets - self.packets_per_frame)
            self.bytes_per_frame += gain * (self._bytes - self.bytes_per_frame)
        self._packets = self._bytes = 0
