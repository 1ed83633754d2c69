"""How large an input may be. Each limit is checked before the memory is spent."""

from pathlib import Path

from sparsebeat.errors import SparsebeatError

MAX_SAMPLES = 100_000_000
"""In one channel, gaps included: 55 hours at 500 Hz."""
MAX_TEXT_BYTES = 1 << 31
MAX_LINE_CHARACTERS = 1 << 25
MAX_COLUMNS = 1024
MAX_HEADER_BYTES = 1 << 20
MAX_LABEL_BYTES = 1 << 24
MAX_RECORD_BYTES = 1 << 28
"""Of one EDF data record."""


def check_samples(path: Path, samples: float) -> None:
    if samples > MAX_SAMPLES:
        raise SparsebeatError(
            f"{path} spans about {samples:,.0f} samples and the limit is {MAX_SAMPLES:,}. "
            "Split it into shorter files."
        )


def check_size(path: Path, limit_bytes: int, *, fix: str) -> None:
    size = path.stat().st_size
    if size > limit_bytes:
        raise SparsebeatError(
            f"{path} is {size / 2**20:,.1f} MiB and the limit is {limit_bytes >> 20} MiB. {fix}"
        )
