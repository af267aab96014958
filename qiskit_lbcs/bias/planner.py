"""Choosing the bases, shares and weights of a joint bias, as a c-optimal experimental design.

With ``S_k`` the covariance of the terms that basis ``k`` covers and ``w_k`` its share, let
``M = sum_k w_k inverse(S_k)`` and ``L = inverse(M) a``. The best weights are
``c_k = w_k inverse(S_k) L_k``, and shots times variance is ``V = a . L``. The gain of a basis is
``g_k = L_k . inverse(S_k) L_k / V``: at the optimum it is 1 on the bases in use, and never more.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.bias.blocks import Cells, Covariance
from qiskit_lbcs.bias.design import TableDesign, require_covered
from qiskit_lbcs.bias.search import greedy_cover, plain_groups, propose_bases
from qiskit_lbcs.bias.shares import shift_importance, shift_shares, worth_keeping
from qiskit_lbcs.bias.slots import Slots
from qiskit_lbcs.bias.tables import Tables
from qiskit_lbcs.machine import progress_bar
from qiskit_lbcs.paulis import (
    Observables,
    PauliStrings,
    largest_by,
    membership,
    rows_of,
    with_entries,
)
from qiskit_lbcs.states import Mixture

SOFTENING = 0.003
"""About the chance that a molecule's qubit differs from a good reference."""
_LIKELY_SOFTENING = SOFTENING / 8
"""The first is insurance. This one foretells the variance of a molecule's ground state."""
_RARE_OUTCOMES = 24
"""A term and its bare form seldom differ, and the few shots that measure their difference may never
see it. This, times an observable's squared relative error, is the least variance that an array's
plan takes each term to have. The largest error bar is flat within a factor of 3 of it."""
_LEAST_GAIN = 0.025
"""Rounds gain less and less, so after two that gain this little, all the rest gain about 1 %."""
_MOST_ROUNDS, _FEWEST_ROUNDS, _SLOT_ROUNDS = 16, 3, 2**17
"""A search gets a few seconds, or else the three rounds that bring nine tenths of its gain."""
_STEPS = 12
"""Of the shares in each round. They take as long as finding the round's cells does."""
_FEWEST_PROPOSALS, _MOST_PROPOSALS = 64, 3000
"""A round proposes as many bases as it began with, but no more than take about a second."""
_TOO_MANY_BASES = 10 * _MOST_PROPOSALS
"""If most of so many bases hold a single term, no search could improve on them."""
_NEWCOMER_SHARE, _ALL_NEWCOMERS = 0.4, 0.3
"""A new basis starts at this part of its rarest term's share, so as to have grown by the round's
end. Together they must not swamp the old ones."""
_ROW_PRICE, _PRICE_OF_ALL_ROWS = 5e-5, 0.2
"""The part of the variance that a basis must save: five shots in 100,000. Where there are more
than 4,000, the call is larger too, and all of them together are worth a fifth of it."""
_Z_SHARE = 0.005
"""The shots that stay in Z, where an estimator learns how the state has changed."""


def depends_on_state(terms: PauliStrings) -> bool:
    """Return whether shots in Z can improve a plan: there are Z letters, and several bases."""
    letters = (terms.x & ~terms.z, terms.x & terms.z, terms.z & ~terms.x)
    x, y, z = (np.bitwise_or.reduce(masks, axis=0) for masks in letters)
    return bool(z.any() and (x & y | x & z | y & z).any())


class _Balance(NamedTuple):
    """Bases whose shares have been moved towards equal gains, and what is then known.

    Attributes:
        duals: ``L``, scaled by the root of each observable's importance.
        scores: By how much the variance would fall with more share for each slot.
        variance: The sum of the observables' variances, weighted by importance.
        at_stake: Its part off the diagonal, against which gains are judged: Z terms need one basis.
        useful: Whether each basis is worth its row.
    """

    bases: PauliStrings
    shares: np.ndarray
    duals: np.ndarray
    scores: np.ndarray
    slot_shares: np.ndarray
    variance: float
    at_stake: float
    useful: np.ndarray


class Planner:
    """The design problem for given observables and one model of the state.

    Several observables share the bases and shares, which minimise the largest of their variances.
    Each has weights of its own, so vectors have an entry for each slot.

    Args:
        error: About the standard error that will be reached, if that is known. In an array, each
            observable has only a part of the shots, and must not rest on outcomes too rare for it.
    """

    def __init__(self, observables: Observables, model: Mixture | None, error: float = 0.0) -> None:
        self._slots = slots = Slots.of(observables, with_bare=model is not None)
        self._model, self._scale, count = model, observables.sizes.max(), len(observables)
        squares = np.bincount(slots.owners, (slots.coefficients / self._scale) ** 2)[slots.owners]
        ridge = _RARE_OUTCOMES * (1 - 1 / count) * (error / self._scale) ** 2 / squares
        self._covariance = self._covariance_with(SOFTENING, np.minimum(ridge, 1))
        self._importance = np.full(count, 1 / count)

    def search(self) -> tuple[PauliStrings, np.ndarray]:
        """Return good bases and their shares. No clock or outside seed affects them."""
        rng, observables = np.random.default_rng(0), self._slots.observables
        terms, sizes = observables.terms, observables.sizes / self._scale
        bases, shares = self._first_cover()
        if len(bases) == 1:
            return bases, np.ones(1)
        if len(bases) > max(_TOO_MANY_BASES, np.count_nonzero(sizes) / 2):
            return self._with_z(bases, shares)
        proposals = int(np.clip(len(bases), _FEWEST_PROPOSALS, _MOST_PROPOSALS))
        chances = np.sqrt(sizes) / np.sqrt(sizes).sum()
        rounds = int(np.clip(_SLOT_ROUNDS // len(self._slots.terms), _FEWEST_ROUNDS, _MOST_ROUNDS))
        with progress_bar("Planning", rounds, "round") as bar:
            now = self._balance(*self._with_z(bases, shares))
            variances = [np.inf, now.variance]
            for _ in range(rounds):
                seeds = rng.choice(len(terms), proposals, p=chances)
                now = self._balance(*self._with_newcomers(now, seeds, rng))
                variances.append(now.variance)
                bar.update()
                if variances[-3] < now.variance * (1 + _LEAST_GAIN * now.at_stake):
                    break
            if not now.useful.all():
                now = self._balance(now.bases[now.useful], now.shares[now.useful])
        return self._with_z(now.bases, now.shares)

    def rough_variance(self) -> float:
        """Return shots times the variance that a search starts from, which is quick to find."""
        return self._balance(*self._first_cover()).variance * self._scale**2

    def design(self, bases: PauliStrings, shares: np.ndarray) -> TableDesign:
        """Return the best weights for these bases and shares.

        Raises:
            ValueError: If no basis covers some term.
        """
        cells, target = self._cells(bases, shares), self._slots.coefficients
        coverage, observables = cells.coverage, self._slots.observables
        slot_shares, slots = shares @ coverage, coverage.indices
        missed = np.bincount(self._slots.terms, (slot_shares == 0) & (target != 0))
        require_covered(observables, missed == 0)
        own_shares = shares[rows_of(coverage)]
        weights = own_shares * cells.multiply(cells.solve(shares, target)[slots])[0]
        del cells
        # The solve may be inexact, but the columns must sum to the coefficients.
        rest = target - np.bincount(slots, weights, len(target))
        weights += own_shares * rest[slots] / slot_shares[slots]
        return self._finish(bases, shares, with_entries(coverage, weights))

    def grouping(self) -> TableDesign:
        """Return plain grouping, in which each term is in one basis and all have equal shares."""
        slots, sizes = self._slots, self._slots.observables.sizes
        groups = np.zeros(len(sizes), int)
        bases, groups[sizes > 0] = plain_groups(
            slots.observables.terms[sizes > 0], sizes[sizes > 0]
        )
        members = membership(groups[slots.terms], len(bases))
        weights = with_entries(members, slots.coefficients[members.indices])
        return self._finish(bases, np.full(len(bases), 1 / len(bases)), weights)

    def spreads(self, tables: Tables, softening: float | None = None) -> np.ndarray:
        """Return the model's variance of each part, for tables that have the same slots."""
        covariance = self._covariance if softening is None else self._covariance_with(softening)
        entries = tables.weights.data, tables.weights.indices, tables.part_starts
        parts = csr_array(entries, shape=(len(tables.part_owners), len(tables.terms)))
        return Cells(parts, covariance, inverse=False).multiply(parts.data)[1]

    def _first_cover(self) -> tuple[PauliStrings, np.ndarray]:
        """Return bases for the terms that have a coefficient, which bare forms may not."""
        terms, sizes = self._slots.observables.terms, self._slots.observables.sizes / self._scale
        return greedy_cover(terms[sizes > 0], sizes[sizes > 0])

    def _covariance_with(self, softening: float, ridge: np.ndarray | float = 0.0) -> Covariance:
        return Covariance.of(self._slots.strings, self._slots.owners, self._model, softening, ridge)

    def _finish(self, bases: PauliStrings, shares: np.ndarray, weights: csr_array) -> TableDesign:
        tables, observables = self._slots.tables(weights), self._slots.observables
        spreads, means = self.spreads(tables), np.zeros(len(observables.terms))
        if self._model is not None:
            means = self._model.means(observables.terms, SOFTENING)
            # Softening gives the right shape for the shares, but overstates the total.
            likely, total = (
                tables.by_observable(own / shares[tables.part_bases])[tables.part_owners]
                for own in (self.spreads(tables, _LIKELY_SOFTENING), spreads)
            )
            spreads *= np.divide(likely, total, out=np.ones_like(total), where=total > 0)
        return TableDesign(observables, bases, shares, tables, True, means, spreads)

    def _cells(self, bases: PauliStrings, shares: np.ndarray) -> Cells:
        coverage = self._slots.coverage(bases, shares, np.diff(self._covariance.starts))
        return Cells(coverage, self._covariance, inverse=True)

    def _balance(self, bases: PauliStrings, shares: np.ndarray) -> _Balance:
        cells, owners = self._cells(bases, shares), self._slots.owners
        coefficients, shares = self._slots.coefficients / self._scale, shares / shares.sum()
        for step in range(_STEPS + 1):
            duals, importance = cells.solve(shares, coefficients), self._importance
            variances = np.bincount(owners, coefficients * duals, len(importance))
            duals *= np.sqrt(importance)[owners]
            if step < _STEPS:
                shares = shift_shares(shares, cells.multiply(duals[cells.coverage.indices])[1])
                self._importance = shift_importance(importance, variances)
        scores, slot_shares = self._covariance.whiten(duals) ** 2, shares @ cells.coverage
        at_stake = np.average(~self._slots.strings.is_diagonal, weights=scores * slot_shares)
        price = at_stake * min(_ROW_PRICE, _PRICE_OF_ALL_ROWS / len(shares))
        useful = worth_keeping(cells.coverage, shares, scores, price)
        variance = importance @ variances
        return _Balance(bases, shares, duals, scores, slot_shares, variance, at_stake, useful)

    def _with_newcomers(
        self, now: _Balance, seeds: np.ndarray, rng: np.random.Generator
    ) -> tuple[PauliStrings, np.ndarray]:
        """Grow a basis from each seed term. Return those that gain, with the useful old ones."""
        scores = np.bincount(self._slots.terms, now.scores)
        new = propose_bases(self._slots.observables.terms, scores, seeds, rng).unique()[0]
        cells = self._cells(new, rng.random(len(new)))
        slots = cells.coverage.indices
        gaining = cells.multiply(now.duals[slots])[1] > now.variance
        rarity = largest_by(rows_of(cells.coverage), 1 / now.slot_shares[slots], len(new))
        shares = _NEWCOMER_SHARE / rarity[gaining]
        shares /= max(1, shares.sum() / _ALL_NEWCOMERS)
        return _merge([now.bases[now.useful], new[gaining]], [now.shares[now.useful], shares])

    def _with_z(self, bases: PauliStrings, shares: np.ndarray) -> tuple[PauliStrings, np.ndarray]:
        if self._model is None or not depends_on_state(self._slots.observables.terms):
            return bases, shares
        missing = max(0.0, _Z_SHARE - shares[bases.is_diagonal].sum())
        return _merge([bases, PauliStrings.all_z(bases.num_qubits)], [shares, np.array([missing])])


def _merge(parts: list[PauliStrings], shares: list[np.ndarray]) -> tuple[PauliStrings, np.ndarray]:
    bases, places = PauliStrings.join(parts).unique()
    merged = np.bincount(places, np.concatenate(shares))
    return bases, merged / merged.sum()
