"""Formats that the board and the host both speak. Runs unchanged on MicroPython and CPython."""
