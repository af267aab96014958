"""Choosing the bases, shares and weights of a joint bias, as a c-optimal experimental design.

With ``S_k`` the covariance of the terms that basis ``k`` covers and ``w_k`` its share, let
``M = sum_k w_k inverse(S_k)`` and ``L = inverse(M) a``. The best weights are
``c_k = w_k inverse(S_k) L_k``, and shots times variance is ``V = a . L``. The gain of a basis is
``g_k = L_k . inverse(S_k) L_k / V``: at the optimum it is 1 on the bases in use, and never more.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.bias.blocks import Cells, Covariance, block_order
from qiskit_lbcs.bias.design import TableDesign, require_covered
from qiskit_lbcs.bias.grouped import membership
from qiskit_lbcs.bias.search import greedy_cover, propose_bases
from qiskit_lbcs.bias.shares import shift_importance, shift_shares
from qiskit_lbcs.bias.tables import Tables
from qiskit_lbcs.machine.progress import progress_bar
from qiskit_lbcs.paulis import Observables, PauliStrings
from qiskit_lbcs.paulis.grouping import group_terms
from qiskit_lbcs.paulis.strings import largest_by, rows_of, with_entries
from qiskit_lbcs.states import Mixture

SOFTENING = 0.003
_ROUNDS, _ROUNDS_WHEN_LARGE, _LARGE = 6, 3, 10_000
_MOST_PROPOSALS = 3000
_Z_ENTRIES, _OTHER_ENTRIES = 24_000_000, 2**26
_FEWEST_Z_BASES, _FEWEST_BASES = 4, 16
_STEPS = 8
_NEWCOMER_SHARE = 0.4
_USEFUL_PART = 0.4
_Z_SHARE = 0.02


def depends_on_state(terms: PauliStrings) -> bool:
    """Return whether shots in Z can improve a plan: there are Z letters, and several bases."""
    letters = (terms.x & ~terms.z, terms.x & terms.z, terms.z & ~terms.x)
    x, y, z = (np.bitwise_or.reduce(masks, axis=0) for masks in letters)
    return bool(z.any() and (x & y | x & z | y & z).any())


class Planner:
    """The design problem for given observables and one model of the state.

    Several observables share the bases and shares, which minimise the largest of their variances.
    Each has weights of its own, so the vectors here have an entry for each *slot*: a term of one
    observable.
    """

    def __init__(self, observables: Observables, model: Mixture | None) -> None:
        self._observables, bare = _in_block_order(observables, with_bare=model is not None)
        table, size = self._observables.coefficients, len(bare)
        rows = size * rows_of(table).astype(np.int64)
        keys = np.union1d(rows + table.indices, rows + bare[table.indices])
        self._owners, self._places = np.divmod(keys, size)
        self._bare = np.searchsorted(keys, size * self._owners + bare[self._places])
        self._coefficients = np.zeros(len(keys))
        self._coefficients[np.searchsorted(keys, rows + table.indices)] = table.data
        self._slots, self._model = self._observables.terms[self._places], model
        self._covariance = Covariance.of(self._slots, self._owners, model, SOFTENING)
        self._scale = observables.sizes.max()
        self._importance = np.full(len(observables), 1 / len(observables))

    def search(self) -> tuple[PauliStrings, np.ndarray]:
        """Return good bases and their shares. No clock or outside seed affects them."""
        rng = np.random.default_rng(0)
        terms, sizes = self._observables.terms, self._observables.sizes / self._scale
        real, needed = np.flatnonzero(sizes), self._coefficients != 0
        bases, added = greedy_cover(terms[real], sizes[real] ** 2)
        shares = np.sqrt(added) / np.sqrt(added).sum()
        if len(bases) == 1:
            return bases, shares
        if self._model is not None and terms.is_diagonal.any():
            bases, shares = _with_z_basis(bases, shares)
        proposals = min(len(bases) + 32, _MOST_PROPOSALS)
        chances = np.sqrt(sizes) / np.sqrt(sizes).sum()
        rounds = _ROUNDS_WHEN_LARGE if len(real) > _LARGE else _ROUNDS
        with progress_bar("Planning", rounds + 1, "round") as bar:
            for _ in range(rounds):
                cells = self._cells(bases, shares)
                shares, duals, variance = self._balance(cells, shares)
                term_shares = shares @ cells.coverage
                useful = _useful(cells.coverage, shares, needed)
                del cells
                scores = np.bincount(self._places, self._covariance.whiten(duals) ** 2)
                new = propose_bases(
                    terms, scores, rng.choice(len(terms), proposals, p=chances), rng
                ).unique()[0]
                cells = self._cells(new, rng.random(len(new)))
                gaining = self._gains(cells, duals) > variance
                coverage = cells.coverage
                del cells
                rarity = 1 / term_shares[coverage.indices]
                rarest = 1 / largest_by(rows_of(coverage), rarity, len(new))[gaining]
                bases, shares = _merge(
                    [bases[useful], new[gaining]],
                    [shares[useful], _NEWCOMER_SHARE * rarest],
                )
                bar.update()
            cells = self._cells(bases, shares)
            shares = self._balance(cells, shares)[0]
            useful = _useful(cells.coverage, shares, needed)
            del cells
            bases, shares = bases[useful], shares[useful]
            shares = self._balance(self._cells(bases, shares), shares / shares.sum())[0]
        if self._model is not None and depends_on_state(terms):
            # Some shots stay in Z, where an estimator learns how the state has changed.
            bases, shares = _with_z_basis(bases, shares)
        return bases, shares

    def design(self, bases: PauliStrings, shares: np.ndarray) -> TableDesign:
        """Return the best weights for these bases and shares.

        Raises:
            ValueError: If no basis covers some term.
        """
        coverage, target = self._coverage(bases, shares), self._coefficients
        slot_shares, slots = shares @ coverage, coverage.indices
        missed = self._places[(slot_shares == 0) & (target != 0)]
        require_covered(self._observables, ~np.isin(range(len(self._observables.terms)), missed))
        own_shares = shares[rows_of(coverage)]
        cells = Cells(coverage, self._covariance, inverse=True)
        weights = own_shares * cells.multiply(cells.solve(shares, target)[slots])[0]
        del cells
        # The solve may be inexact, but the columns must sum to the coefficients.
        rest = target - np.bincount(slots, weights, len(target))
        weights += own_shares * rest[slots] / slot_shares[slots]
        return self._finish(bases, shares, with_entries(coverage, weights))

    def grouping(self) -> TableDesign:
        """Return plain grouping, in which each term is measured in one basis."""
        terms, real = self._observables.terms, np.flatnonzero(self._observables.sizes)
        bases, groups = group_terms(terms[real])
        group_of = np.zeros(len(terms), int)
        group_of[real] = groups
        members = membership(group_of[self._places], len(bases))
        weights = with_entries(members, self._coefficients[members.indices])
        design = self._finish(bases, np.ones(len(bases)), weights)
        deviations = np.sqrt(np.bincount(design.tables.part_bases, design.spreads))
        return replace(design, shares=deviations / deviations.sum())

    def spreads(self, tables: Tables, softening: float = SOFTENING) -> np.ndarray:
        """Return the model's variance of each part of tables that were made with a model."""
        covariance, weights = self._covariance, tables.weights
        if softening != SOFTENING:
            covariance = Covariance.of(self._slots, self._owners, self._model, softening)
        entries = weights.data, weights.indices, tables.part_starts
        parts = csr_array(entries, shape=(len(tables.part_owners), weights.shape[1]))
        return Cells(parts, covariance, inverse=False).multiply(weights.data)[1]

    def _finish(self, bases: PauliStrings, shares: np.ndarray, weights: csr_array) -> TableDesign:
        observables, model = self._observables, self._model
        terms = observables.terms
        weights.eliminate_zeros()
        tables = Tables(weights, self._owners, self._places, (len(observables), len(terms)))
        means = np.zeros(len(terms)) if model is None else model.means(terms, SOFTENING)
        spreads = self.spreads(tables)
        if model is not None:
            # Softening gives the right shape for the shares, but overstates the total.
            likely, total = (
                tables.by_observable(own / shares[tables.part_bases])[tables.part_owners]
                for own in (self.spreads(tables, SOFTENING / 8), spreads)
            )
            spreads *= np.divide(likely, total, out=np.ones_like(total), where=total > 0)
        return TableDesign(observables, bases, shares, tables, True, means, spreads)

    def _cells(self, bases: PauliStrings, shares: np.ndarray) -> Cells:
        return Cells(self._coverage(bases, shares), self._covariance, inverse=True)

    def _coverage(self, bases: PauliStrings, shares: np.ndarray) -> csr_array:
        """Return the slots that each basis is to measure.

        A short term fits very many bases, and costs each as much as its block is large. Past a
        budget, the bases of least share leave it to the others.
        """
        sizes, in_z = np.diff(self._covariance.starts), self._slots.is_diagonal
        work = np.bincount(in_z, np.repeat(sizes, sizes), 2) + 1
        most = np.maximum([_FEWEST_BASES, _FEWEST_Z_BASES], [_OTHER_ENTRIES, _Z_ENTRIES] // work)
        if most.min() >= len(bases):
            return bases.coverage(self._slots)
        order = np.lexsort((-shares, ~bases.is_diagonal))
        coverage = bases[order].coverage(self._slots, most.astype(int)[in_z.astype(int)])
        if self._model is not None:  # A term is of little use without its bare form.
            coverage += coverage @ membership(self._bare, len(in_z)).T.tocsr()
            coverage.data[:] = 1
            coverage.sort_indices()
        return coverage[np.argsort(order)]

    @staticmethod
    def _gains(cells: Cells, duals: np.ndarray) -> np.ndarray:
        return cells.multiply(duals[cells.coverage.indices])[1]

    def _balance(self, cells: Cells, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Move the shares towards equal gains. Return them, ``L`` and ``V``.

        ``L`` is scaled by the root of each observable's importance, which grows for the
        observables of the largest variance.
        """
        coefficients = self._coefficients / self._scale
        for _ in range(_STEPS):
            duals = cells.solve(shares, coefficients)
            variances = np.bincount(self._owners, coefficients * duals, len(self._importance))
            duals *= np.sqrt(self._importance)[self._owners]
            gains = self._gains(cells, duals)
            variance = float(gains @ shares)
            shares = shift_shares(shares, gains)
            self._importance = shift_importance(self._importance, variances)
        return shares, duals, variance


def _in_block_order(observables: Observables, *, with_bare: bool) -> tuple[Observables, np.ndarray]:
    """Sort the terms, and add each without its Z letters. Return also each one's bare form.

    Near a bit string, Z letters are almost certain, so a term and its bare form agree on nearly
    every shot. The bare form fits many more bases. It can carry the term there, and then cancel
    against it in the few bases that measure their small difference.
    """
    terms = observables.terms
    keep = terms.is_diagonal | (not with_bare)
    bare = PauliStrings(
        terms.x, np.where(keep[:, None], terms.z, terms.z & terms.x), terms.num_qubits
    )
    union, places = PauliStrings.join([terms, bare]).unique()
    order = block_order(union)
    own, of_bare = np.split(np.argsort(order)[places], 2)
    forms = np.arange(len(union))
    forms[own] = of_bare
    return observables.with_terms(union[order], own), forms


def _useful(coverage: csr_array, shares: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Return which bases have, for some needed slot, a share near that of its largest basis."""
    basis, slot = rows_of(coverage), coverage.indices
    largest = np.where(needed, largest_by(slot, shares[basis], len(needed)), np.inf)
    useful = shares > np.mean(shares)
    useful[basis[shares[basis] >= _USEFUL_PART * largest[slot]]] = True
    return useful


def _with_z_basis(bases: PauliStrings, shares: np.ndarray) -> tuple[PauliStrings, np.ndarray]:
    missing = max(0.0, _Z_SHARE - shares[bases.is_diagonal].sum())
    return _merge([bases, PauliStrings.all_z(bases.num_qubits)], [shares, np.array([missing])])


def _merge(parts: list[PauliStrings], shares: list[np.ndarray]) -> tuple[PauliStrings, np.ndarray]:
    bases, places = PauliStrings.join(parts).unique()
    merged = np.bincount(places, np.concatenate(shares))
    return bases, merged / merged.sum()
