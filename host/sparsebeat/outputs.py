"""Writing a file so that it is whole or absent, and never replaces another unasked."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sparsebeat.errors import SparsebeatError

AnyPath = str | os.PathLike[str]


def refuse_existing(path: AnyPath, force: bool) -> None:
    """Raise now what would otherwise stop the file from being written after the work is done."""
    path = Path(path)
    try:
        if path.is_dir():
            raise SparsebeatError(f"{path} is a folder. Name a file to write.")
        if os.path.lexists(path) and not force:
            raise SparsebeatError(
                f"{path} already exists. Choose another name, or add --force to replace it."
            )
        if path.exists() and not path.is_file():
            raise SparsebeatError(f"{path} is a device or a pipe. Name a file to write.")
        if not path.parent.is_dir():
            raise SparsebeatError(f"the folder {path.parent} does not exist. Create it, or choose another.")
    except OSError as error:
        raise cannot_write(path, error) from error
    if not os.access(path.parent, os.W_OK):
        raise SparsebeatError(f"the folder {path.parent} is not yours to write in. Choose another.")


def refuse_input(output: AnyPath, *inputs: AnyPath | None) -> None:
    """Not even --force replaces a file that the same command reads."""
    for path in inputs:
        with suppress(OSError):
            if path is not None and Path(output).samefile(path):
                raise SparsebeatError(f"{output} is also an input. Choose another name for the output.")


def cannot_write(path: AnyPath, error: OSError) -> SparsebeatError:
    return SparsebeatError(
        f"cannot write {path}: {error.strerror or error}. Check the folder and its free space."
    )


@contextmanager
def atomic_write(path: AnyPath, *, force: bool = False) -> Iterator[Path]:
    """Gives a temporary path beside `path`, which takes its place if the block ends well."""
    path = Path(path)
    refuse_existing(path, force)
    temporary = path.with_name(f".{secrets.token_hex(4)}-{path.name[-40:]}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        refuse_existing(path, force)
        temporary.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
