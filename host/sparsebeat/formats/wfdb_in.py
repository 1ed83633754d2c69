"""WFDB records."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sparsebeat.errors import SparsebeatError
from sparsebeat.formats import limits
from sparsebeat.formats.channels import choose_channel
from sparsebeat.formats.source import Source, calibration, chosen_rate
from sparsebeat.formats.units import COUNTS
from sparsebeat.signals import Ints

# Format: (bytes a sample, bits a sample). The FLAC formats have no fixed size.
_FORMATS = {
    "8": (1, 8), "80": (1, 8), "310": (4 / 3, 10), "311": (4 / 3, 10), "212": (1.5, 12), "16": (2, 16),
    "61": (2, 16), "160": (2, 16), "24": (3, 24), "32": (4, 32),
    "508": (0, 8), "516": (0, 16), "524": (0, 24),
}  # fmt: skip
_FRAMES_A_READ = 1 << 20


@contextmanager
def _explaining(path: Path, kind: str) -> Iterator[None]:
    """wfdb has no error type of its own: a bad file raises anything, even plain Exception."""
    try:
        yield
    except (SparsebeatError, OSError, MemoryError):
        raise
    except Exception as error:
        raise SparsebeatError(
            f"{path} is not a readable WFDB {kind} ({str(error)[:100] or type(error).__name__}). "
            "Check that it is the right file and was copied whole."
        ) from error


def _record_name(path: Path) -> str:
    return str(path.absolute().with_suffix(""))


def read_header(path: Path) -> Any:
    import wfdb

    limits.check_size(path, limits.MAX_HEADER_BYTES, fix="A WFDB header is a few lines; check the file.")
    with _explaining(path, "header"):
        return wfdb.rdheader(_record_name(path))


def read_wfdb(path: Path, channel: int | str | None, rate_hz: float | None, unit: str | None) -> Source:
    """One channel of the record whose header is `path`."""
    header = read_header(path)
    with _explaining(path, "record"):
        if hasattr(header, "seg_name"):
            source = _read_segments(path, header, channel, unit)
        else:
            source = _read_channel(path, header, _choose(path, header, channel), unit)
    source.sample_rate_hz = chosen_rate(source.sample_rate_hz, rate_hz, source.notes)
    return source


def _choose(path: Path, header: Any, channel: int | str | None) -> int:
    names = [name or "" for name in header.sig_name or []]
    if len(names) != header.n_sig:
        raise SparsebeatError(
            f"{path} promises {header.n_sig} signals and describes {len(names)}. It is cut short or is not "
            "a WFDB header; copy it again."
        )
    return choose_channel(path, names, header.units or [], channel)


def _count_frames(path: Path, header: Any, number: int) -> int:
    """The record's length, once the signal file is known to hold it."""
    data = path.with_name(header.file_name[number])
    if not data.is_file():
        raise SparsebeatError(
            f"{path} needs the signal file {data.name}, which is missing. Put it beside it."
        )
    if header.fmt[number] not in _FORMATS:
        raise SparsebeatError(
            f"{path} uses the unknown WFDB format {header.fmt[number]}. Convert it to format 16."
        )
    sharing = [index for index, name in enumerate(header.file_name) if name == data.name]
    frame_bytes = _FORMATS[header.fmt[number]][0] * sum(
        header.samps_per_frame[index] or 1 for index in sharing
    )
    size = data.stat().st_size - (header.byte_offset[number] or 0)
    frames = header.sig_len or (int(size / frame_bytes) if frame_bytes else 0)
    if size < math.floor(frames * frame_bytes):
        raise SparsebeatError(
            f"{data} is truncated: it has {size:,} bytes and {path.name} promises "
            f"{math.ceil(frames * frame_bytes):,}. Copy or download it again."
        )
    if frames <= 0:
        raise SparsebeatError(f"{data} holds no samples. Copy or download it again.")
    limits.check_samples(path, frames * (header.samps_per_frame[number] or 1))
    return frames


def _read_counts(path: Path, header: Any, number: int) -> Ints:
    import wfdb

    frames = _count_frames(path, header, number)

    def read(start: int, stop: int | None) -> Ints:
        record = wfdb.rdrecord(_record_name(path), start, stop, [number], physical=False, smooth_frames=False)
        return np.asarray(record.e_d_signal[0], dtype=np.int64)

    # wfdb decodes every channel of a file, so long records go in pieces. Format 8 stores differences.
    if not header.sig_len or header.fmt[number] == "8":
        return read(0, None)
    starts = range(0, frames, _FRAMES_A_READ)
    return np.concatenate([read(start, min(start + _FRAMES_A_READ, frames)) for start in starts])


def _states_gain(path: Path, number: int) -> bool:
    """A gain that is zero or absent means uncalibrated, but wfdb reports it as 200."""
    lines = [line.split() for line in path.read_text(encoding="ascii", errors="ignore").splitlines()]
    fields = [line for line in lines if line and not line[0].startswith("#")][1 + number]
    return len(fields) > 2 and not re.match(r"-?[0.]+(?:$|[(/])", fields[2])


def _read_channel(path: Path, header: Any, number: int, unit: str | None) -> Source:
    counts = _read_counts(path, header, number)
    stored_bits = _FORMATS[header.fmt[number]][1]
    valid = np.ones(len(counts), bool) if header.fmt[number] == "8" else counts != -(1 << (stored_bits - 1))
    notes = []
    checksum = header.checksum[number]
    if checksum and header.sig_len and not header.skew[number] and (int(counts.sum()) - checksum) % 65536:
        notes.append(f"The samples do not match the checksum in {path.name}: the record may be damaged.")
    gain = float(header.adc_gain[number]) if _states_gain(path, number) else None
    unit, scale = calibration((header.units[number] or "mV") if gain else "", unit, notes)
    counts_per_mv = scale if scale is None or unit == COUNTS else scale * (gain or 1.0)
    baseline = int(header.baseline[number] or 0)
    if abs(baseline) >= 2**31 or not 1e-9 < abs(counts_per_mv or 1) < 1e15:
        raise SparsebeatError(f"{path} gives an impossible gain or baseline. Mend it, or copy it again.")
    if counts_per_mv is not None and counts_per_mv < 0:
        counts, baseline, counts_per_mv = -counts, -baseline, -counts_per_mv
    return Source(
        counts=counts,
        valid=valid,
        sample_rate_hz=float(header.fs) * (header.samps_per_frame[number] or 1),
        unit=unit,
        counts_per_mv=counts_per_mv,
        baseline=baseline,
        bits=header.adc_res[number] or stored_bits,
        channel=header.sig_name[number] or "",
        place=f"channel {number} of {header.n_sig}",
        notes=notes,
    )


def _read_segments(path: Path, header: Any, channel: int | str | None, unit: str | None) -> Source:
    """A multi-segment record. Segments that lack the channel are gaps; the finest gain is kept."""
    limits.check_samples(path, sum(header.seg_len))
    paths = {name: path.with_name(f"{name}.hea") for name in header.seg_name if name != "~"}
    headers = {name: read_header(segment) for name, segment in paths.items()}
    layout = next(iter(headers.values()))
    number = _choose(path, layout, channel)
    wanted = layout.sig_name[number]
    pieces: list[tuple[int, Source]] = []
    frame = 0
    for name, frames in zip(header.seg_name, header.seg_len, strict=True):
        if frames and name in headers and (header.layout == "fixed" or wanted in headers[name].sig_name):
            index = number if header.layout == "fixed" else headers[name].sig_name.index(wanted)
            pieces.append((frame, _read_channel(paths[name], headers[name], index, unit)))
            limits.check_samples(path, sum(len(piece.counts) for _, piece in pieces))
        frame += frames
    if not pieces:
        raise SparsebeatError(f"no segment of {path} holds {wanted!r}. Choose another with --channel.")
    result = max((piece for _, piece in pieces), key=lambda piece: piece.counts_per_mv or 0)
    per_frame = round(result.sample_rate_hz / header.fs)
    limits.check_samples(path, frame * per_frame)
    counts, valid = np.zeros(frame * per_frame, np.int64), np.zeros(frame * per_frame, bool)
    for start, piece in pieces:
        where = slice(start * per_frame, start * per_frame + len(piece.counts))
        scale = (result.counts_per_mv or 1) / (piece.counts_per_mv or result.counts_per_mv or 1)
        counts[where] = np.rint((piece.counts - piece.baseline) * scale) + result.baseline
        valid[where] = piece.valid
    result.notes = list(dict.fromkeys(note for _, piece in pieces for note in piece.notes))
    result.counts, result.valid, result.place = counts, valid, f"channel {number} of {layout.n_sig}"
    return result
