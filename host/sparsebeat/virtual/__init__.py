"""A board without hardware: the shipped firmware on a real interpreter, behind a serial port."""
