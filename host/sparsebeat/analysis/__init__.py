"""Measures of a signal and of its reconstruction."""
