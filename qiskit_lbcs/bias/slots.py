"""What a joint bias has to measure: each observable's terms, with their bare forms.

Near a bit string, Z letters are almost certain, so a term and its *bare form*, which lacks them,
agree on nearly every shot. The bare form fits many more bases. It can carry the term there, and
then cancel against it in the few bases that measure their small difference.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.bias.blocks import block_order
from qiskit_lbcs.bias.tables import Tables
from qiskit_lbcs.paulis import Observables, PauliStrings, membership, rows_of

_ENTRIES = np.array([2**26, 2**25])
"""Of all cells' covariances, for the terms off the diagonal and on it: 0.5 and 0.25 GB at most."""
_FEWEST_BASES = np.array([16, 4])
"""Whatever that budget says, such a term may use this many. Z terms have most of theirs in one."""


@dataclass(frozen=True, eq=False)
class Slots:
    """The terms of each observable in turn, in block order.

    Attributes:
        observables: On a list of terms that has the bare forms too.
        owners, terms, coefficients: The observable, term and coefficient of each slot.
        bare: The slot of each one's bare form, or its own.
    """

    observables: Observables
    owners: np.ndarray
    terms: np.ndarray
    coefficients: np.ndarray
    bare: np.ndarray

    @classmethod
    def of(cls, observables: Observables, *, with_bare: bool) -> Slots:
        """Return the slots, where a bare form that is not a term has the coefficient 0."""
        terms = observables.terms
        z = np.where(terms.is_diagonal[:, None] | (not with_bare), terms.z, terms.z & terms.x)
        union, places = PauliStrings.join(
            [terms, PauliStrings(terms.x, z, terms.num_qubits)]
        ).unique()
        order, size = block_order(union), len(union)
        own, own_bare = np.split(np.argsort(order)[places], 2)
        bare = np.arange(size)
        bare[own] = own_bare
        observables = observables.with_terms(union[order], own)
        table = observables.coefficients
        rows = size * rows_of(table).astype(np.int64)
        keys, slots = np.unique(
            [rows + table.indices, rows + bare[table.indices]], return_inverse=True
        )
        owners, places = np.divmod(keys, size)
        coefficients = np.bincount(slots.ravel()[: table.nnz], table.data, len(keys))
        bare_slots = np.searchsorted(keys, size * owners + bare[places])
        return cls(observables, owners, places, coefficients, bare_slots)

    @cached_property
    def strings(self) -> PauliStrings:
        """The Pauli string of each slot."""
        return self.observables.terms[self.terms]

    def tables(self, weights: csr_array) -> Tables:
        """Return the tables with these weights of bases by slots, which lose their zeros."""
        weights.eliminate_zeros()
        return Tables(weights, self.owners, self.terms, self.observables.coefficients.shape)

    def coverage(self, bases: PauliStrings, shares: np.ndarray, blocks: np.ndarray) -> csr_array:
        """Return the slots that each basis is to measure, given the sizes of their blocks.

        A short term fits very many bases, and costs each as much as its block is large. Past a
        budget, the bases of least share leave it to the others.
        """
        in_z = self.strings.is_diagonal.astype(int)
        work = np.bincount(in_z, np.repeat(blocks, blocks), 2).astype(int) + 1
        most = np.maximum(_FEWEST_BASES, _ENTRIES // work)
        if most.min() >= len(bases):
            return bases.coverage(self.strings)
        order = np.lexsort((-shares, ~bases.is_diagonal))
        coverage = bases[order].coverage(self.strings, most[in_z])
        if (self.bare != np.arange(len(in_z))).any():  # A term needs its bare form beside it.
            coverage += coverage @ membership(self.bare, len(in_z)).T.tocsr()
            coverage.data[:] = 1
            coverage.sort_indices()
        return coverage[np.argsort(order)]
