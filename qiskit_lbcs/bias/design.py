"""Designs: a bias made concrete for given observables, as bases with weights for their terms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from qiskit import QuantumCircuit
from scipy.sparse import csr_array

from qiskit_lbcs.bias.tables import Tables
from qiskit_lbcs.paulis import IDENTITY, Observables, PauliStrings, rows_of, with_entries


class Suffix(Protocol):
    """Gates between the user's circuit and the basis layer, with other angles for each basis.

    It is hashable, and equal for equal gates.
    """

    @property
    def circuit(self) -> QuantumCircuit:
        """The parametric gates, on the measured qubits. With all angles 0 they do nothing."""

    def sample(
        self, state: np.ndarray, angles: np.ndarray, shots: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return ``shots[k]`` outcomes in Z after the gates with ``angles[k]``, for each ``k``.

        ``state`` is the vector before the gates, of shape ``(2**measured, rest)``.
        """


@dataclass(frozen=True, eq=False)
class TableDesign:
    """A list of bases. For observable ``j``, basis ``k`` measures ``sum_Q tables[j][k, Q] Q``.

    Each column of a table sums to the term's coefficient, so there is no bias in any state.
    With a ``suffix``, the terms are those that are read after it, each in one basis alone.

    Attributes:
        shares: The part of the shots that each basis should get.
        stratified: Whether the shots are dealt out by share. Otherwise each shot draws its basis.
        means: The model's mean of each term, which centres bases that are drawn by chance.
        spreads: The model's variance of each part of the tables.
        angles: The values of the suffix's parameters, ``(bases, parameters)``.
        offsets: What each observable has beyond its constant and its terms.
    """

    observables: Observables
    bases: PauliStrings
    shares: np.ndarray
    tables: Tables
    stratified: bool
    means: np.ndarray
    spreads: np.ndarray
    suffix: Suffix | None = None
    angles: np.ndarray | None = None
    offsets: np.ndarray | float = 0.0

    @classmethod
    def by_share(
        cls,
        observables: Observables,
        bases: PauliStrings,
        shares: np.ndarray,
        coverage: csr_array,
        *,
        stratified: bool,
    ) -> TableDesign:
        """Split each coefficient by share over the bases that ``coverage`` allows it."""
        allowed = with_entries(coverage, shares[rows_of(coverage)])
        parts = with_entries(allowed, allowed.data / allowed.sum(axis=0)[allowed.indices])
        tables = Tables.split(parts, observables.coefficients)
        spreads = tables.by_part(tables.weights.data**2)
        means = np.zeros(len(observables.terms))
        return cls(observables, bases, shares, tables, stratified, means, spreads)

    @classmethod
    def unweighted(cls, bases: PauliStrings, shares: np.ndarray) -> TableDesign:
        """Return bases that measure no term, for shots that are wanted only as bit strings."""
        width = bases.num_qubits
        nothing = Observables(bases[:0], csr_array((1, 0)), np.zeros(1), np.arange(width), width)
        tables = Tables.split(csr_array((len(bases), 0)), nothing.coefficients)
        return cls(nothing, bases, shares, tables, True, np.zeros(0), np.zeros(0))

    @classmethod
    def in_z(cls, width: int) -> TableDesign:
        """Return the computational basis alone, unweighted."""
        return cls.unweighted(PauliStrings.all_z(width), np.ones(1))


@dataclass(frozen=True, eq=False)
class ProductDesign:
    """Each shot draws each qubit's basis by itself, and weights a term by ``1 / chances``.

    ``probabilities`` has a row for each of the observables' qubits, and the columns X, Y, Z.
    """

    observables: Observables
    probabilities: np.ndarray
    stratified = False
    suffix = None
    angles = None
    offsets = 0.0

    @cached_property
    def chances(self) -> np.ndarray:
        """The probability that a shot covers each term."""
        return cover_chances(self.observables.terms, self.probabilities)


Design = TableDesign | ProductDesign


def cover_chances(strings: PauliStrings, probabilities: np.ndarray) -> np.ndarray:
    """Return the probability that a basis from this product distribution covers each string."""
    chances = np.ones(len(strings))
    padded = np.insert(probabilities, IDENTITY, 1.0, axis=1)
    for letters, row in zip(strings.letters().T, padded, strict=True):
        chances *= row[letters]
    return chances


def require_covered(observables: Observables, covered: np.ndarray) -> None:
    """Raise ``ValueError`` if a fixed bias leaves a term out."""
    if not covered.all():
        raise ValueError(
            f"This bias can never measure {observables.name_terms(~covered)}. Optimise the bias "
            "for this observable, or give the estimator a BiasOptimizer in its place."
        )
