"""The weights that bases give to the terms of any number of observables, as one sparse table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from qiskit_lbcs.paulis import rows_of, with_entries


@dataclass(frozen=True, eq=False)
class Tables:
    """``tables[j][k, Q]`` is the weight of term ``Q`` in basis ``k``, for observable ``j``.

    A *slot* is a term of one observable, and a *part* is what one basis measures of one observable.
    Only those that exist take memory. Parts are in order of basis, and then of observable.

    Attributes:
        weights: Of shape ``(bases, slots)``, with sorted indices.
        owners: The observable of each slot, in ascending order.
        terms: The term of each slot.
        shape: The numbers of observables and of terms.
    """

    weights: csr_array
    owners: np.ndarray
    terms: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def split(cls, fractions: csr_array, coefficients: csr_array) -> Tables:
        """Give basis ``k`` the fraction ``fractions[k, Q]`` of each coefficient of term ``Q``."""
        terms = coefficients.indices
        if not np.array_equal(terms, np.arange(fractions.shape[1])):
            fractions = fractions[:, terms]
        weights = with_entries(fractions, fractions.data * coefficients.data[fractions.indices])
        if not weights.has_sorted_indices:
            weights = weights.tocsc().tocsr()
        return cls(weights, rows_of(coefficients), terms, coefficients.shape)

    @classmethod
    def stack(cls, tables: Sequence[csr_array]) -> Tables:
        """Join a table of bases by terms for each observable."""
        used = [np.unique(table.indices) for table in tables]
        weights = hstack([table[:, own] for table, own in zip(tables, used, strict=True)], "csr")
        owners = np.repeat(np.arange(len(tables)), [len(own) for own in used])
        shape = len(tables), tables[0].shape[1]
        return cls(weights.sorted_indices(), owners, np.concatenate(used), shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, j: int) -> csr_array:
        own = slice(*np.searchsorted(self.owners, range(len(self))[j] + np.arange(2)))
        table = self.weights[:, own]
        entries = table.data, self.terms[own][table.indices], table.indptr
        return csr_array(entries, shape=(table.shape[0], self.shape[1]))

    @cached_property
    def totals(self) -> np.ndarray:
        """The sum of each slot's weights, which is its coefficient."""
        return self.weights.sum(axis=0)

    @cached_property
    def part_starts(self) -> np.ndarray:
        """Part ``p`` has the stored weights ``part_starts[p]:part_starts[p + 1]``."""
        new = np.zeros(self.weights.nnz + 1, bool)
        if len(self) > 1:
            owners = self.owners[self.weights.indices]
            new[1:-1] = owners[1:] != owners[:-1]
        new[self.weights.indptr] = True
        return np.flatnonzero(new)

    @cached_property
    def part_owners(self) -> np.ndarray:
        """The observable of each part."""
        return self.owners[self.weights.indices[self.part_starts[:-1]]].astype(np.intp)

    @cached_property
    def first_parts(self) -> np.ndarray:
        """Basis ``k`` has the parts ``first_parts[k]:first_parts[k + 1]``."""
        return np.searchsorted(self.part_starts, self.weights.indptr)

    @cached_property
    def part_bases(self) -> np.ndarray:
        """The basis of each part."""
        return np.repeat(np.arange(self.weights.shape[0]), np.diff(self.first_parts))

    def by_part(self, entries: np.ndarray) -> np.ndarray:
        """Add up a number for each stored weight, within each part."""
        return np.add.reduceat(entries, self.part_starts[:-1])

    def by_observable(self, parts: np.ndarray) -> np.ndarray:
        """Add up a number for each part, within each observable."""
        return np.bincount(self.part_owners, parts, len(self)).astype(float, copy=False)

    def of_bases(self, places: np.ndarray) -> Tables:
        """Return the tables of these bases alone."""
        if np.array_equal(places, np.arange(self.weights.shape[0])):
            return self
        return replace(self, weights=self.weights[places])

    def parts_of(self, places: np.ndarray) -> np.ndarray:
        """Return where the parts of :meth:`of_bases` stand among these."""
        counts = np.diff(self.first_parts)[places]
        shifts = self.first_parts[places] - (np.cumsum(counts) - counts)
        return np.arange(counts.sum()) + np.repeat(shifts, counts)

    def by_term(self, slots: np.ndarray) -> csr_array:
        """Return a number for each slot as a table of observables by terms."""
        return csr_array((slots, (self.owners, self.terms)), shape=self.shape)
