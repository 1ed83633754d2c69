"""Which of a file's channels to read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from sparsebeat.errors import SparsebeatError
from sparsebeat.formats.units import MILLIVOLTS, fold, parse_unit

_HEART = re.compile(
    r"(?<![a-z])(ecg|ekg)|[eé]le[ck]tro[ck]ardio|экг|心电|心電"
    r"|^(lead|ableitung|d[ée]rivation)?[ _-]?(ml|d)?(i{1,3}|av[rlf]|v[1-9]|mcl\d)(?![a-z0-9])"
    r"|^lead[ _-]?\d"
)


def names_a_lead(name: str) -> bool:
    """Whether a channel of this name is an ECG."""
    return _HEART.search(fold(name)) is not None


def list_channels(names: Sequence[str], numbers: Sequence[int] | None = None) -> str:
    """The choices for --channel, short enough for a message."""
    numbers = range(len(names)) if numbers is None else numbers
    shown = [f"{number} {names[number][:40]!r}" if names[number] else str(number) for number in numbers[:12]]
    return ", ".join(shown) + (f" and {len(numbers) - 12} more" if len(numbers) > 12 else "")


def find_channel(path: Path, names: Sequence[str], wanted: int | str) -> int:
    """The channel that the user asked for, by name or by its number from 0."""
    text = fold(str(wanted))
    if isinstance(wanted, str) and text:
        # EDF labels are padded with dots, and column names carry their unit.
        whole = [fold(name) for name in names]
        bare = [re.sub(r"\s*[(\[].*", "", name).rstrip(".") for name in whole]
        for spellings in (whole, bare):
            matches = [number for number, name in enumerate(spellings) if name == text]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise SparsebeatError(
                    f"{path} has more than one channel named {wanted!r}. "
                    f"Give --channel a number: {list_channels(names, matches)}."
                )
    if re.fullmatch(r"[0-9]{1,6}", text) and int(text) < len(names):
        return int(text)
    raise SparsebeatError(f"{path} has no channel {wanted!r}. Give --channel one of: {list_channels(names)}.")


def choose_channel(path: Path, names: Sequence[str], units: Sequence[str], wanted: int | str | None) -> int:
    """The wanted channel, else the first ECG, else the first voltage, else the only one."""
    if not names:
        raise SparsebeatError(f"{path} holds no signal. Choose a file that has at least one channel.")
    if wanted is not None:
        return find_channel(path, names, wanted)
    voltages = [number for number, unit in enumerate(units) if parse_unit(unit) in MILLIVOLTS]
    leads = [number for number, name in enumerate(names) if names_a_lead(name)]
    for candidates in ([number for number in leads if number in voltages], leads, voltages):
        if candidates:
            return candidates[0]
    if len(names) == 1:
        return 0
    raise SparsebeatError(
        f"no channel of {path} is named as an ECG or is a voltage. "
        f"Give --channel one of: {list_channels(names)}."
    )
