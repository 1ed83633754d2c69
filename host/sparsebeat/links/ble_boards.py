"""Which boards to record: those in range that the user named, and that this computer has the keys of."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sparsebeat.device import keys
from sparsebeat.errors import SparsebeatError
from sparsebeat.links.ble_adapter import Adapter, Sighting

_LONGEST_SCAN_S = 10.0
_CENSUS_S = 4.0  # enough to hear all the boards in range
WHERE_IS_IT = (
    "Check that it has power, that it has had `sparsebeat flash`, and that nothing else is connected to it."
)


async def find_boards(adapter: Adapter, wanted: Sequence[str]) -> dict[str, bytes]:
    """Names and keys for these names or addresses. With none, for the one board of the user's in range."""
    if wanted:
        seen = await adapter.scan(_LONGEST_SCAN_S, lambda seen: all(_match(each, seen) for each in wanted))
        names = []
        for each in wanted:
            if (name := _match(each, seen)) is None:
                others = f" In range: {_names(seen)}." if seen else ""
                raise SparsebeatError(f"The board {each} was not found. {WHERE_IS_IT}{others}")
            names.append(name)
    else:
        names = [await _only_board(adapter)]
    return {name: _key(name) for name in names}


@contextmanager
def claim(name: str) -> Iterator[None]:
    """On Linux a second program can join a connection, and the two would take the board from each other."""
    if os.name != "posix":
        yield
        return
    import fcntl

    with (keys.key_folder() / f"{name}.key").open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise SparsebeatError(f"Another sparsebeat is recording {name}. Stop that one first.") from error
        except OSError:
            pass  # a file system without locks
        yield


async def _only_board(adapter: Adapter) -> str:
    known = keys.known_boards()

    def owned(seen: list[Sighting]) -> list[Sighting]:
        return [each for each in seen if each.name in known]

    seen = await adapter.scan(_CENSUS_S, lambda seen: len(known) == 1 and bool(owned(seen)))
    if not owned(seen):
        seen += await adapter.scan(_LONGEST_SCAN_S - _CENSUS_S, lambda seen: bool(owned(seen)))
    if not seen:
        raise SparsebeatError(f"No board was found. {WHERE_IS_IT}")
    if not owned(seen):
        raise _no_key(_names(seen))
    if len({each.name for each in owned(seen)}) > 1:
        raise SparsebeatError(
            f"Several of your boards are in range: {_names(owned(seen))}. Name those to record."
        )
    return owned(seen)[0].name


def _match(wanted: str, seen: list[Sighting]) -> str | None:
    wanted = wanted.strip().lower()
    return next(
        (each.name for each in seen if wanted in (each.name.lower(), each.device.address.lower())), None
    )


def _names(seen: list[Sighting]) -> str:
    return ", ".join(sorted({each.name or each.device.address for each in seen}))


def _key(name: str) -> bytes:
    if (key := keys.load_key(name)) is None:
        raise _no_key(name)
    return key


def _no_key(names: str) -> SparsebeatError:
    return SparsebeatError(
        f"This computer has no key for {names}. Plug your board in and run `sparsebeat flash`, or copy its "
        f"key from the computer that flashed it into {keys.key_folder()}."
    )
