"""Viper's casts for a MicroPython with no native emitter. As in viper, stores truncate, unchecked."""

import builtins

import uctypes

_LENGTH = 1 << 20


def _cast(element: int) -> object:
    layout = {"items": (uctypes.ARRAY, element | _LENGTH)}

    def cast(buffer: object) -> object:
        if isinstance(buffer, uctypes.struct):
            return buffer
        return uctypes.struct(uctypes.addressof(buffer), layout).items

    return cast


for _name, _element in (("ptr8", uctypes.UINT8), ("ptr16", uctypes.UINT16), ("ptr32", uctypes.INT32)):
    setattr(builtins, _name, _cast(_element))
builtins.uint = lambda value: value & 0xFFFFFFFF  # type: ignore[attr-defined]
