"""Which board this is, and whether its MicroPython will do."""

from dataclasses import dataclass

from sparsebeat.device import build
from sparsebeat.device.boards import BOARD_TYPES, BoardType
from sparsebeat.errors import SparsebeatError

_DOWNLOADS = "https://micropython.org/download/"
_NAMES = ", ".join(name for name in BOARD_TYPES if name != "virtual")
# Part of the interpreter's description of its machine, without spaces or hyphens.
_MACHINES = {
    "esp32": {"ESP32S3": "esp32-s3", "ESP32C3": "esp32-c3"},
    "nrf": {"XIAO": "xiao-nrf52840", "NANO33": "nano-33-ble"},
}


@dataclass(frozen=True)
class Runtime:
    name: str
    version: str
    platform: str
    machine: str
    mpy_flags: int


def what_to_install(board: BoardType | None) -> str:
    if board and board.download:
        return f"Install the latest MicroPython as {_DOWNLOADS}{board.download}/ describes"
    builds = ", ".join(each.download for each in BOARD_TYPES.values() if each.download)
    return f"Install the latest MicroPython from {_DOWNLOADS} (the build for your board, of {builds})"


def identify(runtime: Runtime, chosen: BoardType | None) -> tuple[BoardType, str | None]:
    """The board, and the architecture to compile for. `chosen` is the user's word, where it can be right."""
    if runtime.name != "micropython":
        raise SparsebeatError(f"The board runs {runtime.name}. {what_to_install(chosen)}, and flash again.")
    if runtime.platform == "zephyr":
        raise SparsebeatError(
            f"MicroPython's Zephyr port runs no machine code. {what_to_install(chosen)}, and flash again."
        )
    board = _board(runtime, chosen)
    architecture = build.native_architecture(runtime.mpy_flags)
    if architecture or (board.family == "unix" and runtime.mpy_flags & 0xFF == build.MPY_VERSION[0]):
        return board, architecture
    if (runtime.mpy_flags & 0xFF, runtime.mpy_flags >> 8 & 3) > build.MPY_VERSION:
        raise SparsebeatError(
            f"MicroPython {runtime.version} is too new for this sparsebeat. Upgrade sparsebeat, or install "
            f"MicroPython 1.29 from {_DOWNLOADS}{board.download}/."
        )
    raise SparsebeatError(
        f"MicroPython {runtime.version} is too old, or was built without machine code. "
        f"{what_to_install(board)}, and flash again."
    )


def _board(runtime: Runtime, chosen: BoardType | None) -> BoardType:
    machine = runtime.machine.upper().replace("-", "").replace(" ", "")
    family = "nrf" if runtime.platform.startswith("nrf") else runtime.platform
    found = next((name for part, name in _MACHINES.get(family, {}).items() if part in machine), None)
    if family in ("linux", "darwin"):
        found = "virtual"
    elif family == "esp32" and machine.endswith("ESP32"):
        found = "esp32"
    elif family == "nrf" and "52840" in machine:
        # These boards differ only in their usual pins.
        if chosen and chosen.family == "nrf":
            return chosen
        if not found:
            raise SparsebeatError(
                f"{runtime.machine} is not known. Name a board like it with --board "
                f"({' or '.join(_MACHINES['nrf'].values())}), and give your pins."
            )
    if not found:
        raise SparsebeatError(f"{runtime.machine or runtime.platform} is not supported. These are: {_NAMES}.")
    if chosen and chosen.name != found:
        raise SparsebeatError(f"This board is {found}, not {chosen.name}. Leave out --board.")
    return BOARD_TYPES[found]
