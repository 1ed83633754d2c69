"""The ESP32's pairing secrets. Anyone may pair, but only a client that passes the challenge is remembered."""

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_FILE = "bonds"
_IDENTITY = const(10)  # the board's own secret; every other kind belongs to a host
_MOST_SECRETS = const(7)  # the identity, and two each for three hosts


class Bonds:
    """Each secret is one `bytes`: its kind, the lengths of its key and value, the key, the value."""

    def __init__(self, store: "Any") -> None:
        self._store = store
        self._kept = []
        data = store.read(_FILE) or b""
        while len(data) >= 3 and len(data) >= 3 + data[1] + data[2]:
            size = 3 + data[1] + data[2]
            self._kept.append(data[:size])
            data = data[size:]
        self._secrets = self._kept[:]

    def get(self, kind: int, index: int, key: "memoryview | None") -> "bytes | None":
        """The secret with this key or, with no key, the one at this index among its kind."""
        for secret in self._secrets:
            if secret[0] != kind:
                continue
            if index == 0 if key is None else secret[3 : 3 + secret[1]] == bytes(key):
                return secret[3 + secret[1] :]
            index -= 1
        return None

    def set(self, kind: int, key: memoryview, value: "memoryview | None") -> bool:
        """Store a secret or, with no value, delete it."""
        name = bytes(key)
        count = len(self._secrets)
        secrets = [each for each in self._secrets if each[0] != kind or each[3 : 3 + each[1]] != name]
        self._secrets = secrets
        if value is None:
            return len(secrets) < count
        if len(name) > 255 or len(value) > 255:
            return False
        secret = bytes((kind, len(name), len(value))) + name + bytes(value)
        secrets.insert(0 if kind == _IDENTITY else len(secrets), secret)
        if len(secrets) > _MOST_SECRETS:
            del secrets[1]  # the oldest after the identity
        return True

    def keep(self) -> None:
        if self._secrets == self._kept:
            return
        self._kept = self._secrets[:]
        try:
            self._store.write(_FILE, b"".join(self._kept))
        except OSError:
            pass  # the bond then lasts until the next reset

    def revert(self) -> None:
        """Forget what a client that never passed the challenge added or replaced."""
        identity = [each for each in self._secrets if each[0] == _IDENTITY]
        self._secrets = identity + [each for each in self._kept if each[0] != _IDENTITY]
