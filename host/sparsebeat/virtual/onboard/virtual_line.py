"""The serial line and the power switch. On the plain virtual board this is also all there is of `machine`."""

import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Set at boot. The input is a second, non-blocking descriptor for the line that the REPL reads.
source: "Any" = None
sink: "Any" = None
power: "Any" = None
poll: "Any" = None


def run_script(name: str) -> None:
    try:
        with open(name) as file:  # noqa: PTH123
            text = file.read()
    except OSError:
        return
    exec(text, {"__name__": "__main__"})


def reset() -> None:
    power.write(b"X")
    while True:
        time.sleep(1)


def soft_reset() -> None:
    sys.exit()


def idle() -> None:
    """Block until there is input."""
    poll.poll(-1)


class UART:
    def __init__(self, number: int) -> None:
        self.readinto = source.readinto
        self.write = sink.write
