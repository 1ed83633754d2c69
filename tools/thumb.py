"""Run the Thumb code that mpy-cross emits for viper functions, on an emulated Cortex-M4.

The firmware's Python runs under CPython, and each call of a kernel goes to the machine code in the files that
`sparsebeat flash` puts on an nRF board. That shows what a 64-bit interpreter hides, and counts instructions.
"""

from __future__ import annotations

import ast
import io
import struct
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any
from unittest import mock

import unicorn
from unicorn import arm_const as arm

from sparsebeat.device import build

ARCHITECTURE = "armv7emsp"

_CODE, _RUNTIME, _DATA, _SIZE = 0x10000, 0x80000, 0x90000, 0x100000
_FUNCTION, _CONTEXT, _OBJECTS, _TABLE, _ARGUMENTS, _RETURN, _DIVIDE, _STOP = range(
    _RUNTIME, _RUNTIME + 8192, 1024
)
_TO_NATIVE_SLOT, _FROM_NATIVE_SLOT, _DIVIDE_SLOT = 3, 4, 46
_RETURN_CODE = (0x4770,)  # bx lr
# Floor division by a positive number: cmp r0, #0; bge 1f; subs r0, r0, r1; adds r0, #1; 1: sdiv r0, r0, r1
_DIVIDE_CODE = (0x2800, 0xDA01, 0x1A40, 0x3001, 0xFB90, 0xF0F1, *_RETURN_CODE)
_BYTECODE, _VIPER = 0, 2
_MAX_INSTRUCTIONS = 50_000_000


class Thumb:
    """Arguments arrive as addresses and integers, so the interpreter's cost of a call is not counted."""

    def __init__(self, kernels: dict[str, bytes], *, count: bool = False) -> None:
        self.instructions: Counter[str] = Counter()
        self.calls: Counter[str] = Counter()
        self.longest: Counter[str] = Counter()
        self._executed = 0
        self._block_lengths: dict[tuple[int, int], int] = {}
        self._cpu = cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
        cpu.mem_map(_CODE, _SIZE - _CODE)
        self.entries = {}
        address = _CODE
        for name, code in kernels.items():
            self.entries[name] = address
            cpu.mem_write(address, code)
            address += len(code) + -len(code) % 4
        # A kernel's prologue finds the runtime's table of functions through its function object.
        words = {_FUNCTION + 4: _CONTEXT, _CONTEXT + 12: _OBJECTS}
        words |= dict.fromkeys(range(_OBJECTS, _TABLE, 4), _TABLE)  # whichever of its constants that is
        for slot, stub in ((_TO_NATIVE_SLOT, _RETURN), (_FROM_NATIVE_SLOT, _RETURN), (_DIVIDE_SLOT, _DIVIDE)):
            words[_TABLE + 4 * slot] = stub | 1
        for address, word in words.items():
            cpu.mem_write(address, struct.pack("<I", word))
        for address, halfwords in ((_RETURN, _RETURN_CODE), (_DIVIDE, _DIVIDE_CODE)):
            cpu.mem_write(address, struct.pack(f"<{len(halfwords)}H", *halfwords))
        if count:
            cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._count_block)

    def call(self, name: str, *arguments: Any) -> int:
        cpu, address = self._cpu, _DATA
        words, buffers = [], []
        for argument in arguments:
            if isinstance(argument, int):
                words.append(argument & 0xFFFFFFFF)
                continue
            view = memoryview(argument).cast("B")
            cpu.mem_write(address, bytes(view))
            words.append(address)
            buffers.append((address, view))
            address += len(view) + -len(view) % 4
        cpu.mem_write(_ARGUMENTS, struct.pack(f"<{len(words)}I", *words))
        registers = (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2, arm.UC_ARM_REG_R3)
        for register, value in zip(registers, (_FUNCTION, len(words), 0, _ARGUMENTS), strict=True):
            cpu.reg_write(register, value)
        cpu.reg_write(arm.UC_ARM_REG_SP, _SIZE)
        cpu.reg_write(arm.UC_ARM_REG_LR, _STOP | 1)
        self._executed = 0
        cpu.emu_start(self.entries[name] | 1, _STOP, count=_MAX_INSTRUCTIONS)
        if cpu.reg_read(arm.UC_ARM_REG_PC) != _STOP:
            raise RuntimeError(f"{name} did not return")
        for address, view in buffers:
            if not view.readonly:
                view[:] = cpu.mem_read(address, len(view))
        self.calls[name] += 1
        self.instructions[name] += self._executed
        self.longest[name] = max(self.longest[name], self._executed)
        return (cpu.reg_read(arm.UC_ARM_REG_R0) ^ 1 << 31) - (1 << 31)

    @contextmanager
    def as_firmware_kernels(self) -> Iterator[None]:
        """Send the kernel calls of the firmware modules that this process has imported to the emulator."""
        with ExitStack() as stack:
            for module_name, module in list(sys.modules.items()):
                if module_name.startswith("sparsebeat_firmware."):
                    for name in self.entries.keys() & vars(module).keys():
                        stack.enter_context(mock.patch.object(module, name, self._caller(name)))
            yield

    def _caller(self, name: str) -> Callable[..., int]:
        return lambda *arguments: self.call(name, *arguments)

    def _count_block(self, cpu: unicorn.Uc, address: int, size: int, _: object) -> None:
        if (length := self._block_lengths.get((address, size))) is None:
            code, length, offset = cpu.mem_read(address, size), 0, 0
            while offset < size:
                offset += 4 if code[offset + 1] >> 3 >= 0b11101 else 2
                length += 1
            self._block_lengths[address, size] = length
        self._executed += length


@cache
def firmware_kernels() -> dict[str, bytes]:
    files = build.build_firmware(ARCHITECTURE)
    return {
        name: code
        for path, names in build.kernel_names().items()
        for name, code in zip(names, _viper_code(files[path]), strict=True)
    }


def script_kernels(source: str) -> dict[str, bytes]:
    compiled = build.compile_script(source, "script.py", ARCHITECTURE)
    return dict(zip(build.viper_functions(ast.parse(source)), _viper_code(compiled), strict=True))


def _viper_code(mpy: bytes) -> list[bytes]:
    """The machine code of each viper function in a file of format 6, as py/persistentcode.c writes it."""
    stream = io.BytesIO(mpy[4:])

    def number() -> int:
        value = 0
        while (byte := stream.read(1)[0]) & 0x80:
            value = (value | byte & 0x7F) << 7
        return value | byte

    def skip_object() -> None:
        kind = stream.read(1)[0]
        if kind == 10:  # a tuple
            for _ in range(number()):
                skip_object()
        elif kind >= 5:  # a string or bytes, with a closing zero, or a number as text
            stream.read(number() + (kind <= 6))

    def functions() -> Iterator[bytes]:
        header = number()
        code = stream.read(header >> 3)
        if header & 3 == _VIPER:
            number()  # flags
            yield code
        elif header & 3 != _BYTECODE:
            raise ValueError("only bytecode and viper are understood")
        for _ in range(number() if header & 4 else 0):
            yield from functions()

    names, objects = number(), number()
    for _ in range(names):
        if not (size := number()) & 1:  # otherwise one of the interpreter's own names
            stream.read((size >> 1) + 1)
    for _ in range(objects):
        skip_object()
    found = list(functions())
    if stream.read():
        raise ValueError("the file goes on after its last function")
    return found
