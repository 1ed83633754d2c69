"""The commands that the board answers with its state: one at a time, each repeated until it is answered."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable

from sparsebeat.codec.packets import BoardState, Missing, Refused
from sparsebeat.control.upload import Upload
from sparsebeat.errors import SparsebeatError
from sparsebeat_shared import protocol

_BAD_CHECKSUMS = 5


class Dialogue:
    def __init__(self) -> None:
        self._token = 0
        self.cancel()

    @property
    def idle(self) -> bool:
        return self._then is None

    def cancel(self) -> None:
        self._then: Callable[[BoardState], None] | None = None
        self._upload: Upload | None = None
        self._kind: int | None = None
        self._pack: Callable[[], bytes] = bytes
        self._due_s = self._chunks_due_s = -math.inf
        self._bad_checksums = 0

    def ask(
        self,
        layout: str,
        kind: int,
        fields: Callable[[], tuple[int, ...]] = tuple,
        *,
        then: Callable[[BoardState], None],
    ) -> None:
        """`fields` follow the token. They are read for each attempt, since a position goes stale."""
        self.cancel()
        self._token = (self._token + 1) & 0xFF
        self._kind, self._then = kind, then
        self._pack = lambda: struct.pack(layout, kind, self._token, *fields())

    def upload(self, upload: Upload, tag: int, *, then: Callable[[BoardState], None]) -> None:
        self.ask(protocol.COMMIT_LAYOUT, protocol.COMMIT, lambda: (tag, upload.profile.crc), then=then)
        self._upload = upload

    def commands(self, now_s: float, wait_s: float, chunks: int, chunks_s: float) -> list[bytes]:
        """An upload goes out at `chunks` commands every `chunks_s`."""
        if self._upload and self._upload.queue:
            if now_s < self._chunks_due_s:
                return []
            self._chunks_due_s, self._due_s = now_s + chunks_s, now_s
            return self._upload.take(chunks)
        if self.idle or now_s < self._due_s:
            return []
        self._due_s = now_s + wait_s
        return [self._pack()]

    def hear(self, packet: BoardState | Missing | Refused) -> None:
        then, upload = self._then, self._upload
        if isinstance(packet, BoardState):
            if then and packet.token == self._token:
                self.cancel()
                then(packet)
        elif isinstance(packet, Missing):
            if upload:
                upload.repeat(packet.chunks)
        elif packet.command == self._kind:
            self._bad_checksums += packet.reason == protocol.BAD_CHECKSUM
            curable = (protocol.NOT_BEGUN, protocol.BAD_CHECKSUM)
            if not upload or packet.reason not in curable or self._bad_checksums > _BAD_CHECKSUMS:
                raise SparsebeatError(
                    f"the board refused command {packet.command:#x} for reason {packet.reason}. "
                    "Press its reset button; if that does not help, run `sparsebeat flash`."
                )
            if not upload.queue:
                upload.restart(whole=packet.reason == protocol.BAD_CHECKSUM)
