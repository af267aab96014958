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
from qiskit_lbcs.bias.design import TableDesign, require_covered, scale_columns
from qiskit_lbcs.bias.grouped import membership
from qiskit_lbcs.bias.search import greedy_cover, propose_bases
from qiskit_lbcs.bias.shares import shift_importance, shift_shares
from qiskit_lbcs.machine.progress import progress_bar
from qiskit_lbcs.paulis import Observables, PauliStrings
from qiskit_lbcs.paulis.grouping import group_terms
from qiskit_lbcs.paulis.strings import rows_of, with_entries
from qiskit_lbcs.states import Mixture

SOFTENING = 0.003
_ROUNDS, _ROUNDS_WHEN_LARGE, _LARGE = 6, 3, 10_000
_MOST_PROPOSALS = 3000
_Z_ENTRIES = 12_000_000
_STEPS = 8
_NEWCOMER_SHARE = 0.4
_USEFUL_PART = 0.4
_Z_SHARE = 0.02
_MANY_OBSERVABLES = 12


def depends_on_state(terms: PauliStrings) -> bool:
    """Return whether shots in Z can improve a plan: there are Z letters, and several bases."""
    letters = (terms.x & ~terms.z, terms.x & terms.z, terms.z & ~terms.x)
    x, y, z = (np.bitwise_or.reduce(masks, axis=0) for masks in letters)
    return bool(z.any() and (x & y | x & z | y & z).any())


class Planner:
    """The design problem for given observables and one model of the state.

    Several observables share the bases and shares, which minimise the largest of their variances.
    Past a dozen, covariances are ignored, so that one set of weights serves them all.
    """

    def __init__(self, observables: Observables, model: Mixture | None) -> None:
        self._pooled = len(observables) > _MANY_OBSERVABLES
        if model is not None and not self._pooled:
            observables = _with_bare_terms(observables)
        order = block_order(observables.terms)
        self._terms = observables.terms[order]
        self._observables = observables.with_terms(self._terms, np.argsort(order))
        self._model = model
        self._covariance = Covariance.of(self._terms, model, SOFTENING, diagonal=self._pooled)
        self._scale = observables.sizes.max()
        self._importance = np.full(len(observables), 1 / len(observables))

    def search(self) -> tuple[PauliStrings, np.ndarray]:
        """Return good bases and their shares. No clock or outside seed affects them."""
        rng = np.random.default_rng(0)
        terms, sizes = self._terms, self._observables.sizes / self._scale
        real = np.flatnonzero(sizes)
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
                useful = _useful(cells.coverage, shares, real)
                del cells
                scores = np.sum(self._covariance.whiten(duals) ** 2, axis=0)
                new = propose_bases(
                    terms, scores, rng.choice(len(terms), proposals, p=chances), rng
                ).unique()[0]
                cells = self._cells(new, rng.random(len(new)))
                gaining = self._gains(cells, duals).sum(axis=0) > variance
                coverage = cells.coverage
                del cells
                rarest = np.minimum.reduceat(term_shares[coverage.indices], coverage.indptr[:-1])
                bases, shares = _merge(
                    [bases[useful], new[gaining]],
                    [shares[useful], _NEWCOMER_SHARE * rarest[gaining]],
                )
                bar.update()
            cells = self._cells(bases, shares)
            shares = self._balance(cells, shares)[0]
            useful = _useful(cells.coverage, shares, real)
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
        coverage = self._coverage(bases, shares)
        term_shares = shares @ coverage
        require_covered(self._observables, (term_shares > 0) | (self._observables.sizes == 0))
        own_shares = shares[rows_of(coverage)]
        parts = own_shares / term_shares[coverage.indices]
        if self._pooled:
            tables = scale_columns(with_entries(coverage, parts), self._observables)
        else:
            cells = Cells(coverage, self._covariance, inverse=True)
            targets = self._observables.coefficients.toarray()
            solved = []
            for target, dual in zip(targets, cells.solve(shares, targets), strict=True):
                weights = own_shares * cells.multiply(dual[coverage.indices])[0]
                # The solve may be inexact, but the columns must sum to the coefficients.
                rest = target - np.bincount(coverage.indices, weights, len(target))
                table = with_entries(coverage, weights + parts * rest[coverage.indices]).copy()
                table.eliminate_zeros()
                solved.append(table)
            tables = tuple(solved)
            del cells
        return self._finish(bases, shares, tables)

    def grouping(self) -> TableDesign:
        """Return plain grouping, in which each term is measured in one basis."""
        real = np.flatnonzero(self._observables.sizes)
        bases, groups = group_terms(self._terms[real])
        members = membership(groups, len(bases))
        shape = (len(bases), len(self._terms))
        members = csr_array((members.data, real[members.indices], members.indptr), shape=shape)
        design = self._finish(bases, np.ones(len(bases)), scale_columns(members, self._observables))
        deviations = np.sqrt(design.spreads.sum(axis=0))
        return replace(design, shares=deviations / deviations.sum())

    def spreads(self, tables: tuple[csr_array, ...], softening: float = SOFTENING) -> np.ndarray:
        """Return the model's variance of what each basis measures, for each observable."""
        covariance = self._covariance
        if softening != SOFTENING:
            covariance = Covariance.of(self._terms, self._model, softening, diagonal=self._pooled)
        return np.array([Cells(t, covariance, inverse=False).multiply(t.data)[1] for t in tables])

    def _finish(
        self, bases: PauliStrings, shares: np.ndarray, tables: tuple[csr_array, ...]
    ) -> TableDesign:
        terms, model = self._terms, self._model
        means = np.zeros(len(terms)) if model is None else model.means(terms, SOFTENING)
        spreads = self.spreads(tables)
        if model is not None:
            # Softening gives the right shape for the shares, but overstates the total.
            likely = np.sum(self.spreads(tables, SOFTENING / 8) / shares, axis=1, keepdims=True)
            total = np.sum(spreads / shares, axis=1, keepdims=True)
            spreads *= np.divide(likely, total, out=np.ones_like(total), where=total > 0)
        return TableDesign(self._observables, bases, shares, tables, True, means, spreads)

    def _cells(self, bases: PauliStrings, shares: np.ndarray) -> Cells:
        return Cells(self._coverage(bases, shares), self._covariance, inverse=True)

    def _coverage(self, bases: PauliStrings, shares: np.ndarray) -> csr_array:
        """Return the terms that each basis is to measure.

        Nearly every basis covers many Z terms, at a cost of their number squared. Past a budget,
        the bases of least share leave those terms to the others.
        """
        coverage = bases.coverage(self._terms)
        order = np.argsort(-shares, kind="stable")
        z_terms = self._terms.is_diagonal.sum()  # They come first.
        z_part = coverage[:, :z_terms]
        work = np.diff(z_part.indptr) * float(self._covariance.starts[1])
        work = np.minimum(work, np.diff(z_part.indptr) ** 2.0)
        light = np.zeros(len(bases), bool)
        light[order] = np.cumsum(work[order]) > _Z_ENTRIES
        light &= (np.diff(coverage.indptr) > np.diff(z_part.indptr)) & ~bases.is_diagonal
        if light.any():
            droppable = np.zeros(len(self._terms), bool)
            droppable[:z_terms] = (~light).astype(float) @ z_part > 0
            coverage.data[
                np.repeat(light, np.diff(coverage.indptr)) & droppable[coverage.indices]
            ] = 0
            coverage.eliminate_zeros()
        return coverage

    @staticmethod
    def _gains(cells: Cells, duals: np.ndarray) -> np.ndarray:
        return np.array([cells.multiply(dual[cells.coverage.indices])[1] for dual in duals])

    def _balance(self, cells: Cells, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Move the shares towards equal gains. Return them, ``L`` and ``V``.

        Each row of ``L`` is scaled by the root of its observable's importance, which grows for
        the observables of the largest variance.
        """
        coefficients = self._observables.coefficients / self._scale
        for _ in range(_STEPS):
            if self._pooled:
                squares = coefficients.power(2)
                duals = cells.solve(shares, np.sqrt(self._importance @ squares)[None])
                gains = self._gains(cells, duals)
                variances = squares @ (self._covariance.entries / (shares @ cells.coverage))
            else:
                duals = cells.solve(
                    shares, np.sqrt(self._importance)[:, None] * coefficients.toarray()
                )
                gains = self._gains(cells, duals)
                variances = np.sum(gains * shares, axis=1) / self._importance
            variance = float(np.sum(gains * shares))
            shares = shift_shares(shares, gains.sum(axis=0))
            self._importance = shift_importance(self._importance, variances)
        return shares, duals, variance


def _with_bare_terms(observables: Observables) -> Observables:
    """Add, with the coefficient 0, each term without its Z letters.

    Near a bit string, Z letters are almost certain, so a term and its bare form agree on nearly
    every shot. The bare form fits many more bases. It can carry the term there, and then cancel
    against it in the few bases that measure their small difference.
    """
    terms = observables.terms
    bare = PauliStrings(terms.x, terms.z & terms.x, terms.num_qubits)[~terms.is_diagonal]
    union, places = PauliStrings.join([terms, bare]).unique()
    return observables.with_terms(union, places[: len(terms)])


def _useful(coverage: csr_array, shares: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Return which bases have, for some real term, a share near that of its largest basis."""
    own = shares[rows_of(coverage)]
    largest = np.full(coverage.shape[1], np.inf)
    largest[real] = 0
    np.maximum.at(largest, coverage.indices, own)
    needed = np.logical_or.reduceat(
        own >= _USEFUL_PART * largest[coverage.indices], coverage.indptr[:-1]
    )
    return needed | (shares > np.mean(shares))


def _with_z_basis(bases: PauliStrings, shares: np.ndarray) -> tuple[PauliStrings, np.ndarray]:
    missing = max(0.0, _Z_SHARE - shares[bases.is_diagonal].sum())
    return _merge([bases, PauliStrings.all_z(bases.num_qubits)], [shares, np.array([missing])])


def _merge(parts: list[PauliStrings], shares: list[np.ndarray]) -> tuple[PauliStrings, np.ndarray]:
    bases, places = PauliStrings.join(parts).unique()
    merged = np.bincount(places, np.concatenate(shares))
    return bases, merged / merged.sum()
