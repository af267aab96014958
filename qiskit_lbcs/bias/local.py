"""Locally-biased classical shadows: a distribution over X, Y and Z for each qubit."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lbcs.bias.base import Bias
from qiskit_lbcs.bias.design import ProductDesign, cover_chances, require_covered
from qiskit_lbcs.bias.variance import overlap_moments
from qiskit_lbcs.paulis import Observables, PauliStrings, Z
from qiskit_lbcs.states import ExactState

_MAX_SWEEPS = 2000
_TOLERANCE = 1e-9
_LEAST_PROBABILITY = 1e-5


class LocalBias(Bias):
    """A product distribution over bases: Algorithm 2 of Hadfield et al.

    Args:
        probabilities: Shape ``(n, 3)``. Row ``i`` is qubit ``i``, and the columns are X, Y, Z.

    Raises:
        ValueError: If the shape is wrong or a row is not a distribution.

    >>> LocalBias([[0.5, 0.0, 0.5], [0.1, 0.1, 0.8]])
    <LocalBias: 2 qubits, mean X 0.30, Y 0.05, Z 0.65>
    """

    def __init__(self, probabilities: ArrayLike) -> None:
        table = np.array(probabilities, dtype=float)
        if table.ndim != 2 or table.shape[1] != 3 or not len(table):
            raise ValueError(
                f"The probabilities have the shape {table.shape}. Give the shape (n, 3): a row "
                "for each qubit, and the columns X, Y, Z."
            )
        good = (table >= 0).all(axis=1) & (np.abs(table.sum(axis=1) - 1) <= 1e-6)
        if not good.all():
            qubit = np.argmin(good)
            raise ValueError(
                f"The probabilities of qubit {qubit}, {table[qubit].tolist()}, are not a "
                "distribution. They must be non-negative and sum to 1."
            )
        self._probabilities = table / table.sum(axis=1, keepdims=True)

    @property
    def probabilities(self) -> np.ndarray:
        """A copy of the probabilities, of shape ``(n, 3)``."""
        return self._probabilities.copy()

    @property
    def num_qubits(self) -> int:
        return len(self._probabilities)

    def _design(self, observables: Observables, columns: np.ndarray) -> ProductDesign:
        design = ProductDesign(observables, self._probabilities[columns])
        require_covered(observables, design.chances > 0)
        return design

    def __repr__(self) -> str:
        x, y, z = self._probabilities.mean(axis=0)
        return f"<LocalBias: {self.num_qubits} qubits, mean X {x:.2f}, Y {y:.2f}, Z {z:.2f}>"


def fit_probabilities(observables: Observables, reference: ExactState | None) -> np.ndarray:
    """Minimise the paper's cost, summed over the observables.

    The cost is the second moment of one shot: in the reference, which is the single- or
    multi-reference cost, or with none in the maximally mixed state, which is the diagonal cost.
    """
    terms = observables.terms
    letters = terms.letters()
    needed = np.stack([(letters == letter).any(axis=0) for letter in range(3)], axis=1)
    needed[~needed.any(axis=1), Z] = True
    start = needed / needed.sum(axis=1, keepdims=True)
    diagonal = _minimise(terms, observables.sizes**2, start)
    if reference is None:
        return diagonal
    parts = [
        _collect(shared, values)
        for j in range(len(observables))
        for shared, values in overlap_moments(terms, observables.row(j), reference)
    ]
    strings, values = zip(*parts, strict=True)
    return _minimise(*_collect(PauliStrings.join(strings), np.concatenate(values)), diagonal)


def _collect(strings: PauliStrings, values: np.ndarray) -> tuple[PauliStrings, np.ndarray]:
    strings, places = strings.unique()
    return strings, np.bincount(places, values, len(strings)).astype(float)


def _minimise(strings: PauliStrings, values: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Minimise ``sum_S values[S] / chance(S)`` one qubit at a time.

    As a function of one qubit the cost is a constant plus ``sum_P A_P / beta_P``, which is least
    at ``beta_P ~ sqrt(A_P)``. Each ``A_P`` is a second moment, so it is never negative even where
    addends are, and unlike the paper's update this one stays in the simplex.
    """
    probabilities = start.copy()
    floor = _LEAST_PROBABILITY * (start > 0)
    addends = values / np.abs(values).max() / cover_chances(strings, start)
    members = [
        [np.flatnonzero(column == letter) for letter in range(3)] for column in strings.letters().T
    ]
    for _ in range(_MAX_SWEEPS):
        before = probabilities.copy()
        for old, least, groups in zip(probabilities, floor, members, strict=True):
            parts = [addends[group] for group in groups]
            roots = np.sqrt(np.maximum([part.sum() for part in parts] * old, 0))
            if roots.any():
                new = np.maximum(roots / roots.sum(), least)
                new /= new.sum()
                for letter in np.flatnonzero(least):
                    addends[groups[letter]] = parts[letter] * (old[letter] / new[letter])
                old[:] = new
        if np.abs(probabilities - before).max() < _TOLERANCE:
            break
    else:
        warnings.warn(
            f"The local bias did not converge in {_MAX_SWEEPS} sweeps. Estimates stay unbiased, "
            "but may take more shots than they need.",
            RuntimeWarning,
            stacklevel=2,
        )
    return probabilities
