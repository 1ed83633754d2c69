"""Modules that run inside the virtual board, beneath the firmware. Each is installed under its bare name."""
