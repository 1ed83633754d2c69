"""Recovery by basis pursuit in learned dictionaries: the methods `ksvd`, `adaptive` and `online`.

A dictionary holds one unit-length atom a row. It is stored, and used, at half precision, so that a model
decodes the same before and after it is saved.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparsebeat.recovery.sparse_solver import solve_l1
from sparsebeat.signals import Floats, Ints

Atoms = NDArray[np.float16]

QRS_POSITIONS = 12
_FRAMES_AT_ONCE = 256


def pursue(dictionary: NDArray[Any], rows: Floats, values: Floats, noise_variance: float) -> Floats:
    """Basis pursuit denoising, to the residual that the noise explains. With no noise, basis pursuit."""
    left, gains, right = np.linalg.svd(rows, full_matrices=False)
    rank = np.count_nonzero(gains > 1e-9 * gains.max(initial=0.0))  # centred sparse rows are dependent
    left, gains, right = left[:, :rank], gains[:rank], right[:rank]
    rows, values = gains[:, None] * right, values @ left
    atoms = dictionary.astype(np.float64)
    matrix = rows @ atoms.T
    noise_energy = rank * noise_variance
    frames = np.empty((len(values), atoms.shape[1]))
    for start in range(0, len(values), _FRAMES_AT_ONCE):
        batch = slice(start, start + _FRAMES_AT_ONCE)
        frames[batch] = solve_l1(matrix, values[batch], tolerance=np.sqrt(noise_energy)) @ atoms

    # What was measured but lies outside the dictionary's reach is put back, not dropped.
    residual = values - frames @ rows.T
    energy = np.square(residual).sum(axis=1, keepdims=True)
    share = np.clip(1.0 - noise_energy / np.maximum(energy, 1e-300), 0.0, 1.0)
    frames += (share * residual / gains) @ right
    return frames - frames.mean(axis=1, keepdims=True)


def qrs_classes(frames: Floats, threshold: float) -> Ints:
    """0 for a frame without a QRS complex, else the twelfth of the frame, from 1, that holds its peak."""
    deviation = np.abs(frames - frames.mean(axis=1, keepdims=True))
    sample = deviation.argmax(axis=1) + 1
    position = -(-sample * QRS_POSITIONS // frames.shape[1])  # ceil(k q / N)
    return np.where(deviation.max(axis=1) < threshold, 0, position)


@dataclass(eq=False)
class KsvdPrior:
    """One overcomplete dictionary (Craven 2016)."""

    dictionary: Atoms
    method: str = "ksvd"

    def arrays(self) -> dict[str, np.ndarray]:
        return {"dictionary": self.dictionary}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], frame_length: int, sample_rate_hz: float) -> Self:
        return cls(_stored_atoms(arrays, "dictionary", frame_length))

    def recover(self, rows: Floats, values: Floats, noise_variance: float) -> Floats:
        return pursue(self.dictionary, rows, values, noise_variance)


@dataclass(eq=False)
class AdaptivePrior:
    """Two stages (Craven et al. 2017): a first recovery finds the QRS and picks the second's dictionary."""

    dictionary: Atoms
    class_dictionaries: list[Atoms]
    """One for each value of `qrs_classes`."""
    qrs_threshold: float
    """In counts."""
    method: str = "adaptive"

    def arrays(self) -> dict[str, np.ndarray]:
        classes = {f"class_{index}": atoms for index, atoms in enumerate(self.class_dictionaries)}
        return {"dictionary": self.dictionary, "qrs_threshold": np.array([self.qrs_threshold]), **classes}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], frame_length: int, sample_rate_hz: float) -> Self:
        return cls(
            _stored_atoms(arrays, "dictionary", frame_length),
            [_stored_atoms(arrays, f"class_{index}", frame_length) for index in range(QRS_POSITIONS + 1)],
            float(_stored(arrays, "qrs_threshold", (1,))[0]),
        )

    def recover(self, rows: Floats, values: Floats, noise_variance: float) -> Floats:
        frames = pursue(self.dictionary, rows, values, noise_variance)
        classes = qrs_classes(frames, self.qrs_threshold)
        for index in np.unique(classes):
            members = classes == index
            frames[members] = pursue(self.class_dictionaries[index], rows, values[members], noise_variance)
        return frames


@dataclass(eq=False)
class OnlinePrior:
    """A small dictionary, with the two sums over past frames that let it go on learning without them."""

    dictionary: Atoms
    code_products: NDArray[np.float32]
    """Σ a aᵀ over the codes a."""
    frame_products: NDArray[np.float32]
    """Σ a xᵀ over the codes a and their frames x."""
    method: str = "online"

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "dictionary": self.dictionary,
            "code_products": self.code_products,
            "frame_products": self.frame_products,
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], frame_length: int, sample_rate_hz: float) -> Self:
        dictionary = _stored_atoms(arrays, "dictionary", frame_length)
        return cls(
            dictionary,
            _stored(arrays, "code_products", (len(dictionary), len(dictionary))).astype(np.float32),
            _stored(arrays, "frame_products", dictionary.shape).astype(np.float32),
        )

    def recover(self, rows: Floats, values: Floats, noise_variance: float) -> Floats:
        return pursue(self.dictionary, rows, values, noise_variance)


def _stored(arrays: dict[str, np.ndarray], name: str, shape: tuple[int, ...]) -> np.ndarray:
    array = arrays.get(name)
    if array is None or array.shape != shape or array.dtype.kind != "f":
        raise ValueError(f"the array {name} is missing, or is not floating point of shape {shape}")
    if not (np.abs(array) <= np.finfo(np.float32).max).all():
        raise ValueError(f"the array {name} holds values that are not finite")
    return array


def _stored_atoms(arrays: dict[str, np.ndarray], name: str, frame_length: int) -> Atoms:
    count = np.size(arrays.get(name, ())) // frame_length
    atoms = _stored(arrays, name, (max(count, 1), frame_length))
    if np.abs(atoms).max() > 1.001:
        raise ValueError(f"the atoms of {name} are not of unit length")
    return atoms.astype(np.float16)
