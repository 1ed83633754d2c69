"""A recording's SQLite file, as tables of sealed values."""

from __future__ import annotations

import os
import sqlite3
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from sparsebeat.errors import SparsebeatError
from sparsebeat.storage import layout, model_file

T = TypeVar("T")

UNSOUND = (ValueError, TypeError, LookupError, OverflowError, RecursionError, struct.error)
"""What the parsers of sealed values raise."""

_PAGE = 512
_LARGEST_KEY = 1 << 62
_LONGEST_SEARCH = 1 << 17  # of unreadable keys in a row, before the rest of a table is taken as lost


class DamagedError(SparsebeatError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path} is damaged or cut short ({cause}). "
            "`sparsebeat export --salvage` writes out what is sound, with gaps for the rest."
        )


class Tables:
    """No transaction stays open between calls, so a reader never holds up the writer."""

    def __init__(self, path: Path, *, salvage: bool = False) -> None:
        self.path = path
        self._salvage = salvage
        if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for a name that is too long)
            raise SparsebeatError(f"there is no recording at {path}. Check the path.")
        if not os.access(path, os.R_OK):
            raise SparsebeatError(f"{path} is not yours to read. Check its permissions.")
        # Opened for writing where that is allowed, SQLite folds in the log that a killed process left.
        if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
            mode = "mode=rw"
        else:
            mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
        try:
            self.database = sqlite3.connect(
                f"{path.resolve().as_uri()}?{mode}", uri=True, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise self._explain(error) from error
        try:
            self._check()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.database.close()

    def get(self, table: str, key: int, parse: Callable[[bytes], T]) -> T | None:
        return next((value for _, value in self.scan(table, parse, key, key + 1)), None)

    def scan(
        self, table: str, parse: Callable[[bytes], T], start: int = 0, stop: int = _LARGEST_KEY
    ) -> Iterator[tuple[int, T]]:
        """Each key and value in order. When salvaging, what is damaged is left out."""
        size, failures = _PAGE, 0
        while start < stop and failures < _LONGEST_SEARCH:
            query = f"SELECT key, value FROM {table} WHERE key >= ? AND key < ? ORDER BY key LIMIT ?"
            try:
                rows = self.database.execute(query, (start, stop, size)).fetchall()
            except (sqlite3.Error, UnicodeError) as error:
                if not self._salvage or isinstance(error, sqlite3.ProgrammingError):
                    raise self._explain(error) from error
                start, size, failures = start + (size == 1), 1, failures + 1
                continue
            first, following = start, start + 1
            for key, value in rows:
                try:
                    if key < start:
                        raise ValueError("its keys are out of order")
                    parsed = parse(layout.unseal(table, key, value))
                except UNSOUND as error:
                    if not self._salvage:
                        raise DamagedError(self.path, f"in {table}, {error}") from error
                else:
                    following = start = key + 1
                    yield key, parsed
            if len(rows) < size and start - first >= len(rows):
                return
            failures = 0 if start > first else failures + 1
            start, size = following, min(2 * size, _PAGE) if start > first else 1

    def count(self, table: str, parse: Callable[[bytes], object]) -> int:
        return sum(1 for _ in self.scan(table, parse))

    def _check(self) -> None:
        database = self.database
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, model_file.MAX_BYTES + 1000)
        try:
            # This lets SQLite read a file that is shorter than its header says.
            database.execute(f"PRAGMA writable_schema = {self._salvage:d}")
            database.execute("PRAGMA cell_size_check = ON")
            application = database.execute("PRAGMA application_id").fetchone()[0]
            version = database.execute("PRAGMA user_version").fetchone()[0]
            schema = tuple(sql for (sql,) in database.execute("SELECT sql FROM sqlite_master LIMIT 9"))
        except (sqlite3.Error, UnicodeError) as error:
            raise self._explain(error) from error
        if application != layout.APPLICATION_ID:
            raise self._foreign()
        if version > layout.VERSION:
            raise SparsebeatError(
                f"{self.path} is a recording of format version {version}, and this sparsebeat reads up to "
                f"{layout.VERSION}. Upgrade sparsebeat."
            )
        if schema != layout.SCHEMA:
            raise beyond_salvage(self.path)

    def _foreign(self) -> SparsebeatError:
        return SparsebeatError(
            f"{self.path} is not a sparsebeat recording. `sparsebeat replay` and `sparsebeat stream` make them."
        )

    def _explain(self, error: Exception) -> SparsebeatError:
        name = getattr(error, "sqlite_errorname", "")
        if name == "SQLITE_NOTADB":
            return self._foreign()
        if isinstance(error, sqlite3.ProgrammingError):
            return SparsebeatError(f"{self.path} has been closed. Read it inside the `with` block.")
        if name.startswith(
            ("SQLITE_BUSY", "SQLITE_CANTOPEN", "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY")
        ):
            return SparsebeatError(
                f"cannot read {self.path}: {error}. Close other programs that use it, and check the free space."
            )
        return beyond_salvage(self.path) if self._salvage else DamagedError(self.path, error)


def beyond_salvage(path: Path) -> SparsebeatError:
    return SparsebeatError(f"{path} is damaged at its start, so nothing in it can be read. Use another copy.")


def remove_log(path: Path) -> None:
    """What a killed process left beside a file must not be taken for part of the file that replaces it."""
    for suffix in ("-wal", "-shm", "-journal"):
        with suppress(OSError):
            Path(f"{path}{suffix}").unlink()
