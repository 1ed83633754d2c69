"""An event loop whose clock jumps to the next timer, so that an hour of radio time costs only its work."""

import asyncio
import selectors
from collections.abc import Awaitable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")


class _JumpingSelector(selectors.SelectSelector):
    now_s = 0.0

    def select(self, timeout: float | None = None) -> list[Any]:
        if timeout is None:
            raise RuntimeError("every task is waiting, and no timer is set")
        self.now_s += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """Does no I/O, so what it runs is deterministic. Its time starts at 0."""

    def __init__(self) -> None:
        self._clock = _JumpingSelector()
        super().__init__(self._clock)

    def time(self) -> float:
        return self._clock.now_s

    def run(self, work: Awaitable[Result]) -> Result:
        with _outer_loop_set_aside():
            return self.run_until_complete(work)

    def run_until(self, time_s: float) -> None:
        timer = self.call_at(time_s, self.stop)
        try:
            with _outer_loop_set_aside():
                self.run_forever()
        finally:
            timer.cancel()

    def shut_down(self) -> None:
        while tasks := asyncio.all_tasks(self):
            for task in tasks:
                task.cancel()
            self.run_until(self.time() + 0.001)
        self.close()


@contextmanager
def _outer_loop_set_aside() -> Iterator[None]:
    """A replay is a blocking call, and may be made from a notebook, which has a loop of its own."""
    outer = asyncio._get_running_loop()
    asyncio._set_running_loop(None)
    try:
        yield
    finally:
        asyncio._set_running_loop(outer)
