"""Modules that run on the virtual board, in place of its port's Bluetooth."""
