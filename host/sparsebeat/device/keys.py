"""The keys that let this computer into its boards: a file for each, readable by the user alone."""

import os
import re
import secrets
import tempfile
from pathlib import Path

from sparsebeat.errors import SparsebeatError

KEY_BYTES = 32
FOLDER_VARIABLE = "SPARSEBEAT_KEYS"

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")


def key_folder() -> Path:
    if chosen := os.environ.get(FOLDER_VARIABLE):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_config_path("sparsebeat", appauthor=False) / "keys"


def new_identity() -> tuple[str, bytes]:
    """A name that fits the nrf port's advertisement, and a key."""
    taken = known_boards()
    while (name := f"sb-{secrets.randbits(20):05x}") in taken:
        pass
    return name, secrets.token_bytes(KEY_BYTES)


def is_name(text: str) -> bool:
    return bool(_NAME.fullmatch(text))


def known_boards() -> list[str]:
    return sorted(path.stem for path in key_folder().glob("*.key") if is_name(path.stem))


def load_key(name: str) -> bytes | None:
    # Anyone can advertise any name, so it is never trusted as a path.
    if not is_name(name):
        return None
    path = key_folder() / f"{name}.key"
    try:
        key = bytes.fromhex(path.read_text(encoding="utf-8-sig"))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise SparsebeatError(f"Cannot read the key in {path}: {error.strerror}.") from error
    except ValueError:
        key = b""
    if len(key) != KEY_BYTES:
        raise SparsebeatError(f"The key in {path} is damaged. Delete it and run `sparsebeat flash` again.")
    return key


def save_key(name: str, key: bytes) -> Path:
    if not is_name(name) or len(key) != KEY_BYTES:
        raise ValueError(f"not a board's name and a key of {KEY_BYTES} bytes: {name!r}")
    folder = key_folder()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=folder, suffix=".part", delete=False) as file:
            file.write(key.hex() + "\n")
            file.flush()
            os.fsync(file.fileno())
        return Path(file.name).replace(folder / f"{name}.key")
    except OSError as error:
        raise SparsebeatError(
            f"Cannot save a key in {folder}: {error.strerror}. Set {FOLDER_VARIABLE} to another folder."
        ) from error
