"""The plain virtual board: a serial line, with no front end and no radio."""

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sparsebeat_firmware.node import Node


class Board:
    radio_link = None

    def __init__(self, node: "Node", settings: dict) -> None:
        self.console = machine.UART(0)
        self.wait = machine.idle
        self.reset = machine.reset

    def service(self) -> None:
        pass

    def close(self) -> None:
        pass
