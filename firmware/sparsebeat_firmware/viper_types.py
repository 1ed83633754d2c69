"""Viper's built-in types, for the type checker: imported under TYPE_CHECKING, and never put on a board."""

from typing import Any, TypeAlias

# A caller passes any buffer where a kernel declares a pointer, so to the type checker a pointer is anything.
ptr8: TypeAlias = Any
ptr16: TypeAlias = Any
ptr32: TypeAlias = Any
uint: TypeAlias = Any
