"""The profile in use, its copy in flash, and the upload of the next."""

import binascii
import struct

from sparsebeat_shared import profile, protocol

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sparsebeat_firmware.storage import Store

_FILE = "profile"


class Profiles:
    def __init__(self, store: "Store") -> None:
        self.data = bytearray()
        self.layout: profile.Layout | None = None
        self.crc = 0
        self._store = store
        self._saved = True
        self._upload: bytearray | None = None
        self._upload_crc = self._shared = 0
        self._missing = bytearray()
        stored = store.read(_FILE) or b""
        data = bytearray(memoryview(stored)[:-4])
        if stored[-4:] == struct.pack("<I", binascii.crc32(data)):
            try:
                self.adopt(data, profile.Layout(data))
                self._saved = True
            except ValueError:  # from another version: the host sends a new one
                pass

    def adopt(self, data: bytearray, layout: profile.Layout) -> None:
        self.data = data
        self.layout = layout
        self.crc = binascii.crc32(data)
        self._saved = False

    def save(self) -> None:
        """Writing to flash stops the sampling timer, so this waits until no stream runs."""
        if not self._saved:
            try:
                self._store.write(_FILE, bytes(self.data) + struct.pack("<I", self.crc))
                self._saved = True
            except (OSError, MemoryError):  # that costs only an upload after the next reset
                pass

    def begin(self, size: int, shared: int, crc: int) -> None:
        if size > profile.MAX_SIZE or shared > min(size, len(self.data)):
            raise ValueError
        if self._upload is None or (len(self._upload), self._shared, self._upload_crc) != (size, shared, crc):
            self._upload = None
            self._upload = bytearray(size)
            self._upload[:shared] = memoryview(self.data)[:shared]
            self._shared = shared
            self._upload_crc = crc
            self._missing = bytearray(b"\1" * -((shared - size) // protocol.CHUNK_SIZE))

    def add_chunk(self, number: int, chunk: bytes) -> None:
        start = self._shared + number * protocol.CHUNK_SIZE
        upload = self._upload
        if upload and chunk and len(chunk) == min(protocol.CHUNK_SIZE, len(upload) - start):
            upload[start : start + len(chunk)] = chunk
            self._missing[number] = 0

    def has_begun(self, crc: int) -> bool:
        return self._upload is not None and crc == self._upload_crc

    def missing(self) -> bytes:
        """The first chunks that have not come, as many as fit a reply."""
        return bytes(number for number, absent in enumerate(self._missing) if absent)[:19]

    def take_upload(self) -> "bytearray | None":
        """End the upload, and give it if its checksum is right."""
        data, self._upload = self._upload, None
        return data if data and binascii.crc32(data) == self._upload_crc else None
