"""Sending a profile to the board, whatever gets lost on the way."""

from __future__ import annotations

import struct

from sparsebeat.codec.profile import Profile, shared_size
from sparsebeat_shared import protocol


class Upload:
    """The commands that come before COMMIT."""

    def __init__(self, profile: Profile, present: Profile | None) -> None:
        self.profile = profile
        self._shared = shared_size(profile, present)
        self.restart()

    def restart(self, *, whole: bool = False) -> None:
        if whole:
            self._shared = 0
        data = self.profile.data
        self._chunks = [
            bytes([protocol.CHUNK, number]) + data[at : at + protocol.CHUNK_SIZE]
            for number, at in enumerate(range(self._shared, len(data), protocol.CHUNK_SIZE))
        ]
        begin = struct.pack(protocol.BEGIN_LAYOUT, protocol.BEGIN, len(data), self._shared, self.profile.crc)
        self.queue = [begin, *self._chunks]

    def repeat(self, numbers: bytes) -> None:
        if not self.queue:
            self.queue = [self._chunks[number] for number in numbers if number < len(self._chunks)]

    def take(self, count: int) -> list[bytes]:
        commands, self.queue = self.queue[:count], self.queue[count:]
        return commands
