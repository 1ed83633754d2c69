"""What a board's ROM would do: set up the hardware and mount the flash."""

import gc
import os
import select
import sys

import virtual_line


def _connect(source: int, power: int) -> None:
    virtual_line.source = open(source, "rb", 0)  # noqa: SIM115
    virtual_line.sink = open(1, "wb", 0)  # noqa: SIM115
    virtual_line.power = open(power, "wb", 0)  # noqa: SIM115
    virtual_line.poll = select.poll()
    virtual_line.poll.register(virtual_line.source, select.POLLIN)


def _mount(folder: str, mount_point: str) -> None:
    """Make the folder the board's whole file system."""
    import vfs

    flash = vfs.VfsPosix(folder)
    vfs.umount("/")
    vfs.mount(flash, mount_point)
    os.chdir(mount_point)
    sys.path.clear()
    sys.path.extend(("", "/lib"))


def _take_heap(free_bytes: int) -> list[bytearray]:
    """Use up what the simulated hardware left of its own allowance."""
    ballast = []
    gc.collect()
    while (excess := gc.mem_free() - free_bytes) > 256:  # type: ignore[attr-defined]
        ballast.append(bytearray(min(excess, 4096)))
    return ballast


def start(config: dict) -> None:
    """The caller then forgets this module, which a real board would not hold in its heap."""
    _connect(config["input"], config["power"])
    if config["family"] == "unix":
        sys.modules["machine"] = virtual_line
    else:
        __import__("virtual_hardware").connect(config)
        sys.modules["machine"] = __import__("virtual_" + config["family"])
    for name in config["modules"]:
        __import__(name)
    if sys.implementation.name == "micropython":
        os.putenv("HOME", config["home"])  # where the REPL leaves its history
        _mount(config["flash"], "/flash" if config["family"] == "nrf" else "/")
        if config["free_bytes"]:
            sys.modules["virtual_hardware"].ballast = _take_heap(config["free_bytes"])  # type: ignore[attr-defined]
    virtual_line.power.write(b"R")
