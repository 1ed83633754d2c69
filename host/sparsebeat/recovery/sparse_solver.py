"""Exact l1 recovery for many frames at once.

The lasso's solution is piecewise linear in its penalty. Following it down from the penalty at which it is
zero passes every basis pursuit denoising solution and ends at basis pursuit. Learned dictionaries hold
thousands of nearly parallel atoms, on which gradient methods crawl; the path needs only a few steps for each
measurement. The frames of a batch take their steps together, so each step is one matrix product.
"""

from __future__ import annotations

import numpy as np

from sparsebeat.signals import Bools, Floats, Ints

_BATCH_VALUES = 120_000
"""Working arrays of about this many values stay in the processor's cache."""
_STEPS_PER_ROW = 12
_END_OF_PATH = 1e-9
"""As a share of the first penalty. Below it only rounding errors are left to fit."""
_DEPENDENT = 1e-11
"""An atom with less than this share of its energy outside the span of the active ones cannot join them."""


def solve_l1(matrix: Floats, values: Floats, *, tolerance: float = 0.0, penalty: float = 0.0) -> Floats:
    """For each row y of `values`, the sparse a with `matrix @ a` close to y.

    With `tolerance`, this minimises ‖a‖₁ subject to ‖matrix @ a − y‖₂ ≤ tolerance (basis pursuit at 0).
    With `penalty`, it minimises ½‖matrix @ a − y‖₂² + penalty ‖a‖₁. Where no a is within the tolerance, the
    result is the least-squares fit at the end of the path.
    """
    rows, atoms = matrix.shape
    solution = np.zeros((len(values), atoms))
    if rows == 0:
        return solution
    matrix = np.ascontiguousarray(matrix, dtype=np.float64)
    batch = max(1, _BATCH_VALUES // max(atoms, rows * rows // 4))
    for start in range(0, len(values), batch):
        paths = _Paths(matrix, values[start : start + batch], tolerance, penalty)
        paths.follow(solution[start : start + batch])
    return solution


class _Paths:
    """The frames still on their way. Each keeps its active atoms in slots; a free slot is all zeros."""

    def __init__(self, matrix: Floats, values: Floats, tolerance: float, penalty: float) -> None:
        self.matrix = matrix
        self.tolerance = tolerance
        correlation = values @ matrix
        first_penalty = np.abs(correlation).max(axis=1)
        wanted = (first_penalty > penalty) & (np.linalg.norm(values, axis=1) > tolerance)
        self.frame = np.flatnonzero(wanted)
        self.residual = values[wanted].astype(np.float64)
        self.penalty = first_penalty[wanted]
        self.last_penalty = np.maximum(penalty, _END_OF_PATH * self.penalty)
        # How far each atom's correlation is from +penalty and from -penalty; infinite once it is there.
        self.gap = self.penalty[:, None] - np.hstack([correlation[wanted], -correlation[wanted]])
        count = len(self.frame)
        self.bound = np.zeros((count, 0), dtype=np.int64)  # the slot's place in `gap`
        self.sign = np.zeros((count, 0))
        self.weight = np.zeros((count, 0))
        self.basis = np.zeros((count, 0, len(matrix)))
        self.inverse_gram = np.zeros((count, 0, 0))

    def follow(self, solution: Floats) -> None:
        for _ in range(_STEPS_PER_ROW * len(self.matrix) + 16):
            if not len(self.frame):
                return
            arrived = self._step()
            if arrived.any():
                self._retire(arrived, solution)
        self._retire(np.ones(len(self.frame), dtype=bool), solution)  # a valid solution at a looser tolerance

    def _step(self) -> Bools:
        """Lower each frame's penalty until an atom joins, an atom leaves, or the frame arrives."""
        if not (self.sign == 0).any(axis=1).all():
            self._add_slots()
        each = np.arange(len(self.frame))
        direction = self._solve_gram(self.sign)
        change = _combine(direction, self.basis)
        atoms = self.matrix.shape[1]
        correlation_change = change @ self.matrix
        closing = np.empty_like(self.gap)
        np.subtract(1.0, correlation_change, out=closing[:, :atoms])
        np.add(1.0, correlation_change, out=closing[:, atoms:])

        np.maximum(self.gap, 1e-13 * self.penalty[:, None], out=self.gap)
        urgency = closing / self.gap
        joining = urgency.argmax(axis=1)
        to_join = 1.0 / np.maximum(urgency[each, joining], 1e-300)
        to_join[np.count_nonzero(self.sign, axis=1) == len(self.matrix)] = np.inf
        shrinking = direction * self.sign < 0
        to_zero = np.where(shrinking, np.abs(self.weight / np.where(shrinking, direction, 1.0)), np.inf)
        leaving = to_zero.argmin(axis=1)
        to_leave = to_zero[each, leaving]
        to_arrive = np.minimum(self.penalty - self.last_penalty, self._length_to_tolerance(change))

        length = np.minimum(np.minimum(to_join, to_leave), to_arrive)
        self.weight += length[:, None] * direction
        self.residual -= length[:, None] * change
        self.penalty -= length
        closing *= length[:, None]
        self.gap -= closing
        arrived = length == to_arrive
        leaves = ~arrived & (length == to_leave)
        self._exchange(~arrived & ~leaves, joining, leaves, leaving)
        return arrived

    def _length_to_tolerance(self, change: Floats) -> Floats:
        along = np.einsum("fm,fm->f", self.residual, change)
        excess = np.einsum("fm,fm->f", self.residual, self.residual) - self.tolerance**2
        discriminant = along**2 - np.einsum("fm,fm->f", change, change) * excess
        reaches = (discriminant > 0) & (along > 0) & (self.tolerance > 0)
        return np.where(reaches, excess / np.where(reaches, along + np.sqrt(np.abs(discriminant)), 1), np.inf)

    def _exchange(self, joins: Bools, joining: Ints, leaves: Bools, leaving: Ints) -> None:
        """Either change is one rank-one update of the inverse Gram matrix."""
        atoms = self.matrix.shape[1]
        atom = self.matrix.T[joining % atoms]
        update = self._solve_gram(_project(self.basis, atom))
        outside = np.square(atom - _combine(update, self.basis)).sum(axis=1)
        self.gap[joins, joining[joins]] = np.inf
        joined = np.flatnonzero(joins & (outside > _DEPENDENT * np.square(atom).sum(axis=1)))
        free = (self.sign[joined] == 0).argmax(axis=1)
        left, freed = np.flatnonzero(leaves), leaving[leaves]

        scale = np.zeros(len(atom))
        update[joined, free] = -1.0
        scale[joined] = 1.0 / outside[joined]
        update[left] = self.inverse_gram[left, freed]
        scale[left] = -1.0 / update[left, freed]
        self.inverse_gram += (scale[:, None] * update)[:, :, None] * update[:, None, :]

        self.bound[joined, free] = joining[joined]
        self.sign[joined, free] = np.where(joining[joined] < atoms, 1.0, -1.0)
        self.basis[joined, free] = atom[joined]
        self.gap[left, self.bound[left, freed]] = 0.0
        self.sign[left, freed] = self.weight[left, freed] = self.basis[left, freed] = 0.0
        self.inverse_gram[left, freed] = self.inverse_gram[left, :, freed] = 0.0

    def _solve_gram(self, right: Floats) -> Floats:
        """One round of refinement removes the error that the updates leave in the inverse."""
        guess = _project(self.inverse_gram, right)
        return guess + _project(self.inverse_gram, right - _project(self.basis, _combine(guess, self.basis)))

    def _add_slots(self, count: int = 8) -> None:
        same, more = (0, 0), (0, count)
        self.bound = np.pad(self.bound, (same, more))
        self.sign = np.pad(self.sign, (same, more))
        self.weight = np.pad(self.weight, (same, more))
        self.basis = np.pad(self.basis, (same, more, same))
        self.inverse_gram = np.pad(self.inverse_gram, (same, more, more))

    def _retire(self, arrived: Bools, solution: Floats) -> None:
        path, slot = np.nonzero(arrived[:, None] & (self.sign != 0))
        solution[self.frame[path], self.bound[path, slot] % self.matrix.shape[1]] = self.weight[path, slot]
        stay = ~arrived
        self.frame, self.residual, self.gap = self.frame[stay], self.residual[stay], self.gap[stay]
        self.penalty, self.last_penalty = self.penalty[stay], self.last_penalty[stay]
        self.bound, self.sign, self.weight = self.bound[stay], self.sign[stay], self.weight[stay]
        self.basis, self.inverse_gram = self.basis[stay], self.inverse_gram[stay]


def _project(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _combine(weights: Floats, matrices: Floats) -> Floats:
    return (weights[:, None, :] @ matrices)[:, 0]
