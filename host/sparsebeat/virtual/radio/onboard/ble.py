"""The nrf port's `ble` module, and the state of its driver."""

counted_in_flight = 0
"""Notifications that the driver believes are queued. A disconnect does not clear it."""


def enable() -> None:
    global counted_in_flight
    print("SoftDevice enabled")  # into the serial line, as on the board
    counted_in_flight = 0
