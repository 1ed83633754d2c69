"""The serial line and the power switch. On the plain virtual board this is also all there is of `machine`."""

import select
import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_input: "Any" = None
_output: "Any" = None
_power: "Any" = None
_poll: "Any" = None
ballast: "list[bytearray]" = []


def open_descriptor(descriptor: int, mode: str) -> "Any":
    return open(descriptor, mode, 0)


def connect(input_descriptor: int, power_descriptor: int) -> None:
    """The input is a second, non-blocking descriptor for the line that the REPL reads."""
    global _input, _output, _power, _poll
    _input = open_descriptor(input_descriptor, "rb")
    _output = open_descriptor(1, "wb")
    _power = open_descriptor(power_descriptor, "wb")
    _poll = select.poll()
    _poll.register(_input, select.POLLIN)


def announce_ready() -> None:
    _power.write(b"R")


def run_script(name: str) -> None:
    try:
        with open(name) as file:  # noqa: PTH123
            source = file.read()
    except OSError:
        return
    exec(source, {"__name__": "__main__"})


def reset() -> None:
    _power.write(b"X")
    while True:
        time.sleep(1)


def soft_reset() -> None:
    sys.exit()


def idle() -> None:
    """Block until there is input."""
    _poll.poll(-1)


class UART:
    def __init__(self, number: int) -> None:
        self.readinto = _input.readinto
        self.write = _output.write
