"""The sparsebeat firmware, for MicroPython."""
