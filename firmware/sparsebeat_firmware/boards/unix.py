"""The plain virtual board: a serial line, with no front end and no radio."""

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sparsebeat_firmware.node import Node


class Board:
    radio_link = None

    def __init__(self, node: "Node", settings: dict) -> None:
        self.console = machine.UART(0)
        self.reset = machine.reset

    def service(self) -> None:
        pass

    def wait(self, briefly: bool) -> bool:
        machine.idle()
        return True

    def close(self) -> None:
        pass
