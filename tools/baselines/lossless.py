"""FLAC at its highest setting, the lossless reference."""

from __future__ import annotations

import io

import numpy as np
import soundfile

from sparsebeat.signals import Floats
from tools.baselines.coder import Setting, StreamCoder

_NOMINAL_RATE_HZ = 8000  # only a label in the header


class FlacCoder(StreamCoder):
    sizes = range(1, 2)
    first_guess = Setting(1)

    def __init__(self, signal: Floats) -> None:
        super().__init__(signal, _encode, _decode)


def _encode(signal: Floats, setting: Setting) -> bytes:
    stream = io.BytesIO()
    soundfile.write(stream, signal.astype(np.int16), _NOMINAL_RATE_HZ, format="FLAC", compression_level=1.0)
    return stream.getvalue()


def _decode(stream: bytes, samples: int, setting: Setting) -> Floats:
    return soundfile.read(io.BytesIO(stream), dtype="int16")[0].astype(np.float64)
