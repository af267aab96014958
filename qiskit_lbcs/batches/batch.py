"""A plan with its outcomes, and the value and variance that they give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_lbcs.batches.plan import Plan
from qiskit_lbcs.bias.design import ProductDesign, TableDesign
from qiskit_lbcs.mitigation.readout import Calibration
from qiskit_lbcs.paulis.parities import weigh_shots
from qiskit_lbcs.paulis.strings import rows_of, with_entries

_ENOUGH_SHOTS = 16
"""A term with this many shots on sure bases is centred on its measured mean, not the model's."""


@dataclass(frozen=True, eq=False)
class Moments:
    """What one batch says of one observable, less its constant.

    Attributes:
        value: An unbiased estimate.
        variance: The estimated variance of the value.
        spreads: The variance of one shot: for each basis of a stratified plan, or else overall.
        between: The part of the variance that only more rows, not longer ones, would lessen.
        jump: The change in the value if the heaviest term had come out otherwise in one shot.
        leap: The same, if all the terms of that shot had; or a term that no shot covered.
        hidden: What to add to the variance to foresee that of another batch like this one.
        cubes: The sum of the cubes of what each shot adds to the error.
        term_values: The part of the value that each term gave.
    """

    value: float
    variance: float
    spreads: np.ndarray
    between: float
    jump: float
    leap: float
    hidden: float
    cubes: float
    term_values: np.ndarray


@dataclass(frozen=True, eq=False)
class Batch:
    """A plan whose ``shots`` are those that came back, and the outcomes, row after row."""

    plan: Plan
    outcomes: np.ndarray

    @classmethod
    def empty(cls, plan: Plan) -> Batch:
        """Return the batch of a plan that has not been measured."""
        return cls(replace(plan, shots=np.zeros_like(plan.shots)), plan.bases.x[:0])

    @property
    def is_complete(self) -> bool:
        """Whether every row came back."""
        return bool(self.plan.shots.all())

    def salvaged(self) -> Batch:
        """Return the rows that came back, as a plan of their own with no weights."""
        plan, kept = self.plan, self.plan.shots > 0
        places, rows = np.unique(plan.rows[kept], return_inverse=True)
        shares = np.bincount(rows, plan.shots[kept]) / len(self.outcomes)
        design = TableDesign.unweighted(plan.design.observables, plan.bases[places], shares)
        order, sure = np.arange(len(places)), np.ones(len(places))
        return Batch(Plan(design, design.bases, order, sure, rows, plan.shots[kept]), self.outcomes)

    @cached_property
    def _row_starts(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.plan.shots))

    @cached_property
    def _first_rows(self) -> np.ndarray:
        return np.searchsorted(self.plan.rows, np.arange(len(self.plan.bases) + 1))

    @cached_property
    def basis_starts(self) -> np.ndarray:
        """Basis ``k`` has the outcomes ``basis_starts[k]:basis_starts[k + 1]``."""
        return self._row_starts[self._first_rows]

    def z_outcomes(self) -> np.ndarray:
        """Return the outcomes in the computational basis."""
        in_z = self.plan.bases.is_diagonal
        return self.outcomes[np.repeat(in_z, np.diff(self.basis_starts))]

    def moments(self, j: int, calibration: Calibration | None = None) -> Moments:
        """Evaluate observable ``j``. With a calibration, the outcomes must be twirled ones."""
        design = self.plan.design
        terms = design.observables.terms
        gains = np.ones(len(terms)) if calibration is None else calibration.gains(terms)
        if isinstance(design, ProductDesign):
            return self._of_product(design, j, gains)
        return self._of_table(design, j, gains, twirled=calibration is not None)

    def _of_product(self, design: ProductDesign, j: int, gains: np.ndarray) -> Moments:
        coefficients = design.observables.row(j)
        used = np.flatnonzero(coefficients)
        terms, starts = design.observables.terms[used], self.basis_starts
        expected = design.chances[used] * len(self.plan.rows)
        weights = (coefficients * gains)[used] / expected
        values = np.empty(len(self.outcomes))
        sums, hits, leap = np.zeros(len(used)), np.zeros(len(used)), 0.0
        draws = np.diff(self._first_rows)
        for rows, table in self.plan.bases.coverage_chunks(terms):
            table = with_entries(table, weights[table.indices])
            own = starts[rows.start : rows.stop + 1]
            shots = slice(own[0], own[-1])
            values[shots], entry_sums = weigh_shots(
                terms, table, own - own[0], self.outcomes[shots]
            )
            sums += np.bincount(table.indices, entry_sums, len(used))
            hits += np.bincount(table.indices, draws[rows][rows_of(table)], len(used))
            leap = max(leap, abs(table).sum(axis=1).max())
        row_shots = self.plan.shots.mean()
        value, variance, spreads, between = self._over_draws(values)
        flip = 2 / (row_shots + 1)
        seen = hits > 0
        missed = np.abs(coefficients[used][~seen]).max(initial=0)
        jump = max(flip * np.abs(weights[seen]).max(initial=0), missed)
        # A term adds its squared weight to the variance each time that it is drawn. For rare
        # terms, the expected number of draws is a far better guide than the actual one.
        squares = weights**2 * (expected < _ENOUGH_SHOTS) / row_shots
        hidden = max(np.sum(squares * (expected - hits)), np.sum(squares * expected) / 2 - variance)
        term_values = np.zeros(len(coefficients))
        term_values[used] = weights * sums / row_shots
        cubes = self._cubes(values)
        return Moments(
            value, variance, spreads, between, jump, flip * leap, hidden, cubes, term_values
        )

    def _of_table(self, design: TableDesign, j: int, gains: np.ndarray, twirled: bool) -> Moments:
        plan, size = self.plan, len(gains)
        table = design.tables[j][plan.places]
        basis, term = rows_of(table), table.indices
        shots = np.diff(self.basis_starts)
        weights = table.data / plan.expected[basis]
        hits = np.bincount(term, shots[basis], size)
        coefficients = design.observables.row(j)
        if design.stratified:
            # The draw leaves part of each coefficient unaccounted for. Where a term has plenty of
            # shots that part is spread over them; elsewhere it takes the model's mean.
            sure_hits = np.bincount(term, (shots * (plan.expected == 1))[basis], size)
            measured = sure_hits >= _ENOUGH_SHOTS
            rest = coefficients - np.bincount(term, weights, size)
            per_shot = np.divide(rest, hits, out=np.zeros(size), where=measured)
            weights = weights + per_shot[term] * shots[basis]
        table = with_entries(table, weights * gains[term])
        values, sums = weigh_shots(
            design.observables.terms, table, self.basis_starts, self.outcomes
        )
        if design.stratified:
            pooled = gains * np.bincount(term, sums, size) / np.maximum(hits, 1)
            centres = np.where(measured, pooled, design.means)
            expectations = np.bincount(basis, weights * centres[term], len(shots))
            value, variance, spreads, between = self._over_strata(values, expectations, twirled)
            value += float(np.sum((rest * design.means)[~measured]))
            per_draw = shots
        else:
            value, variance, spreads, between = self._over_draws(values)
            per_draw = shots / np.diff(self._first_rows)
        flips = 2 * np.abs(table.data) / (per_draw[basis] + 1)
        jump, missed = flips.max(initial=0), np.abs(coefficients[hits == 0]).max(initial=0)
        if design.observables.sizes.all():  # No bare term can have stood in for a missed one.
            jump = max(jump, missed)
        leap = max(np.bincount(basis, flips).max(initial=0), missed)
        term_values = np.bincount(term, table.data * sums / per_draw[basis], size)
        cubes = self._cubes(values)
        return Moments(value, variance, spreads, between, jump, leap, 0.0, cubes, term_values)

    def _cubes(self, values: np.ndarray) -> float:
        starts, factor = self.basis_starts, 1.0
        if not self.plan.design.stratified:
            starts, factor = np.array([0, len(values)]), float(len(self.plan.rows))
        deviations = _means_and_deviations(values, starts)[1]
        sums = np.add.reduceat(deviations * deviations * deviations, starts[:-1])
        return float(np.sum(sums * (factor / np.diff(starts)) ** 3))

    def _over_draws(self, values: np.ndarray) -> tuple[float, float, np.ndarray, float]:
        """Sum rows that are independent draws of one distribution."""
        shots = self.plan.shots
        means, squares = _means_and_squares(values, self._row_starts)
        count = len(means)
        variance = count * means.var(ddof=1) if count > 1 else means[0] ** 2
        within = np.sum(squares / (shots * (shots - 1.0))) if shots.min() > 1 else variance
        variance = max(variance, within) if count == 1 else variance
        spread = np.array([min(within, variance) * len(values)])
        return float(means.sum()), float(variance), spread, max(0.0, float(variance - within))

    def _over_strata(
        self, values: np.ndarray, expectations: np.ndarray, twirled: bool
    ) -> tuple[float, float, np.ndarray, float]:
        """Sum the means of the bases. The shots of a basis drawn by chance are one cluster."""
        chances, shots = self.plan.expected, np.diff(self.basis_starts)
        means, squares = _means_and_squares(values, self.basis_starts)
        offsets = means - expectations
        # A lone shot has no scatter. Its squared offset is the variance, or more.
        spreads = np.where(shots > 1, squares / np.maximum(shots - 1, 1), offsets**2)
        within = spreads / shots
        drawn = int(np.sum(chances < 1))
        if drawn > 1:  # Hajek's estimator for a sample of fixed size.
            offsets = offsets - np.average(offsets, weights=1 - chances)
            offsets *= np.sqrt(drawn / (drawn - 1))
        variance = np.sum(chances * within + (1 - chances) * offsets**2)
        if twirled:  # The shots of a row share their flips, so rows may scatter more than shots.
            rows = np.diff(self._first_rows)
            row_means = _means_and_squares(values, self._row_starts)[0]
            scatter = _means_and_squares(row_means, self._first_rows)[1]
            by_row = scatter / np.maximum(rows * (rows - 1.0), 1)
            variance += max(0.0, np.sum((by_row - within)[rows > 1]))
        between = max(0.0, float(variance - within.sum())) if shots.min() > 1 else 0.0
        return float(means.sum()), float(variance), spreads * chances**2, between


def _means_and_deviations(values: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each run of values, and each value less the mean of its run."""
    counts = np.diff(starts)
    means = np.add.reduceat(values, starts[:-1]) / counts
    return means, values - np.repeat(means, counts)


def _means_and_squares(values: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each run of values, and its sum of squared deviations."""
    means, deviations = _means_and_deviations(values, starts)
    return means, np.add.reduceat(np.square(deviations, out=deviations), starts[:-1])
