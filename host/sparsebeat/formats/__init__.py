"""Other people's file formats, in and out."""

from sparsebeat.formats.reading import read_beat_labels, read_signal

__all__ = ["read_beat_labels", "read_signal"]
