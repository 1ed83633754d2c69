"""One link at a time: the last to connect has the node, and the others' calls do nothing."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sparsebeat_firmware.node import Node


class Handle:
    def __init__(self, node: "Node", holder: "list[Handle | None]") -> None:
        """`holder` is a list of one item, shared by all handles on the node."""
        self._node = node
        self._holder = holder

    def connect(self, payload_size: int) -> None:
        if self._holder[0] is not None:
            self._node.disconnect()
        self._holder[0] = self
        self._node.connect(payload_size)

    def disconnect(self) -> None:
        if self._holder[0] is self:
            self._holder[0] = None
            self._node.disconnect()

    def receive(self, packet: bytes) -> None:
        if self._holder[0] is self:
            self._node.receive(packet)

    def peek(self, buffer: bytearray) -> int:
        return self._node.peek(buffer) if self._holder[0] is self else 0

    def sent(self) -> None:
        if self._holder[0] is self:
            self._node.sent()
