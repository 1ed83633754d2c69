"""Viper's casts for a MicroPython with no native emitter. As in viper, stores truncate, unchecked."""

import builtins

import uctypes

_LENGTH = 1 << 20


def _cast(element: int) -> object:
    layout = {"items": (uctypes.ARRAY, element | _LENGTH)}

    def cast(buffer: object) -> object:
        return uctypes.struct(buffer if isinstance(buffer, int) else uctypes.addressof(buffer), layout).items

    return cast


def _uint(value: object) -> int:
    return value & 0xFFFFFFFF if isinstance(value, int) else uctypes.addressof(value)


for _name, _element in (("ptr8", uctypes.UINT8), ("ptr16", uctypes.UINT16), ("ptr32", uctypes.INT32)):
    setattr(builtins, _name, _cast(_element))
builtins.uint = _uint  # type: ignore[attr-defined]
