"""Waiting on Bluetooth: every wait ends in a result or in `LinkLost`."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any

from bleak.exc import BleakError


class LinkLost(Exception):
    """This connection is of no more use, and another may do better."""


@asynccontextmanager
async def radio_call(action: str, timeout_s: float) -> AsyncIterator[None]:
    """Limit the time of the bleak calls inside, which can hang, and give their many errors one name."""
    try:
        async with asyncio.timeout(timeout_s):
            yield
    # The BlueZ backend asserts that it is connected, and D-Bus ends with EOFError.
    except (BleakError, OSError, EOFError, AssertionError) as error:
        cause = "no answer" if isinstance(error, TimeoutError) else str(error) or type(error).__name__
        raise LinkLost(f"could not {action}: {cause}") from error


async def race(*works: Coroutine[Any, Any, Any]) -> Any:
    """The outcome of whichever ends first, once the others have been cancelled and have cleaned up."""
    tasks = [asyncio.ensure_future(work) for work in works]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    return next(task for task in tasks if task in done).result()
