"""Evaluating a batch: the values that its outcomes give, and their variances."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, vstack

from qiskit_lbcs.batches.batch import Batch
from qiskit_lbcs.bias import ProductDesign, TableDesign
from qiskit_lbcs.paulis import PauliStrings
from qiskit_lbcs.paulis.parities import weigh_shots
from qiskit_lbcs.paulis.strings import rows_of, with_entries

_ENOUGH_SHOTS = 16
"""A term with this many shots on sure bases is centred on its measured mean, not the model's."""

Gains = Callable[[PauliStrings], np.ndarray]
"""Gives the factor that undoes each term's readout error, for rows with random readout flips."""


class Moments(NamedTuple):
    """What one batch says of the observables, less their constants. Each has them as first axis.

    Attributes:
        value: An unbiased estimate.
        variance: The estimated variance of the value.
        spreads: The variance of one shot: for each basis of a stratified batch, or else overall.
        between: The part of the variance that only more rows, not longer ones, would lessen.
        jump: The change in the value if the heaviest term had come out otherwise in one shot.
        leap: The same, if all the terms of that shot had; or a term that no shot covered.
        hidden: What to add to the variance to foresee that of another batch like this one.
        cubes: The sum of the cubes of what each shot adds to the error.
        term_values: With gains, a sparse table of the part of the value that each term gave.
    """

    value: Any
    variance: Any
    spreads: Any
    between: Any
    jump: Any
    leap: Any
    hidden: Any
    cubes: Any
    term_values: Any


_EVALUATED: WeakKeyDictionary[Batch, tuple[Gains | None, Moments]] = WeakKeyDictionary()


def moments_of(batch: Batch, gains: Gains | None = None) -> Moments:
    """Evaluate a batch. That is done once, however often it is asked for with the same gains."""
    known = _EVALUATED.get(batch)
    if known is None or known[0] != gains:
        known = _EVALUATED[batch] = gains, _evaluate(batch, gains)
    return known[1]


def _evaluate(batch: Batch, gains: Gains | None) -> Moments:
    design = batch.design
    terms = design.observables.terms
    factors = np.ones(len(terms)) if gains is None else gains(terms)
    each, term_values = [], []
    for j in range(len(design.observables)):
        if isinstance(design, ProductDesign):
            *fields, own = _of_product(batch, design, j, factors)
        else:
            *fields, own = _of_table(batch, design, j, factors, flipped=gains is not None)
        each.append(fields)
        if gains is not None:
            term_values.append(csr_array(own[None]))
    value, *rest = map(np.array, zip(*each, strict=True))
    table = vstack(term_values, "csr") if term_values else None
    return Moments._make([value + design.offsets, *rest, table])


def _of_product(batch: Batch, design: ProductDesign, j: int, gains: np.ndarray) -> Moments:
    coefficients = design.observables.row(j)
    used = np.flatnonzero(coefficients)
    terms, starts = design.observables.terms[used], batch.basis_starts
    expected = design.chances[used] * len(batch.rows)
    weights = (coefficients * gains)[used] / expected
    values = np.empty(len(batch.outcomes))
    sums, hits, leap = np.zeros(len(used)), np.zeros(len(used)), 0.0
    draws = np.diff(batch.first_rows)
    for rows, table in batch.bases.coverage_chunks(terms):
        table = with_entries(table, weights[table.indices])
        own = starts[rows.start : rows.stop + 1]
        shots = slice(own[0], own[-1])
        values[shots], entry_sums = weigh_shots(terms, table, own - own[0], batch.outcomes[shots])
        sums += np.bincount(table.indices, entry_sums, len(used))
        hits += np.bincount(table.indices, draws[rows][rows_of(table)], len(used))
        leap = max(leap, abs(table).sum(axis=1).max())
    row_shots = batch.shots.mean()
    value, variance, spreads, between = _over_draws(batch, values)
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
    cubes = _cubes(batch, values)
    return Moments(value, variance, spreads, between, jump, flip * leap, hidden, cubes, term_values)


def _of_table(
    batch: Batch, design: TableDesign, j: int, gains: np.ndarray, flipped: bool
) -> Moments:
    size = len(gains)
    table = design.tables[j][batch.places]
    basis, term = rows_of(table), table.indices
    shots = np.diff(batch.basis_starts)
    weights = table.data / batch.expected[basis]
    hits = np.bincount(term, shots[basis], size)
    coefficients = design.observables.row(j)
    if design.stratified:
        # The draw leaves part of each coefficient unaccounted for. Where a term has plenty of
        # shots that part is spread over them; elsewhere it takes the model's mean.
        sure_hits = np.bincount(term, (shots * (batch.expected == 1))[basis], size)
        measured = sure_hits >= _ENOUGH_SHOTS
        rest = coefficients - np.bincount(term, weights, size)
        per_shot = np.divide(rest, hits, out=np.zeros(size), where=measured)
        weights = weights + per_shot[term] * shots[basis]
    table = with_entries(table, weights * gains[term])
    values, sums = weigh_shots(design.observables.terms, table, batch.basis_starts, batch.outcomes)
    if design.stratified:
        pooled = gains * np.bincount(term, sums, size) / np.maximum(hits, 1)
        centres = np.where(measured, pooled, design.means)
        expectations = np.bincount(basis, weights * centres[term], len(shots))
        value, variance, spreads, between = _over_strata(batch, values, expectations, flipped)
        value += float(np.sum((rest * design.means)[~measured]))
        per_draw = shots
    else:
        value, variance, spreads, between = _over_draws(batch, values)
        per_draw = shots / np.diff(batch.first_rows)
    flips = 2 * np.abs(table.data) / (per_draw[basis] + 1)
    jump, missed = flips.max(initial=0), np.abs(coefficients[hits == 0]).max(initial=0)
    if design.observables.sizes.all():  # No bare term can have stood in for a missed one.
        jump = max(jump, missed)
    leap = max(np.bincount(basis, flips).max(initial=0), missed)
    term_values = np.bincount(term, table.data * sums / per_draw[basis], size)
    cubes = _cubes(batch, values)
    return Moments(value, variance, spreads, between, jump, leap, 0.0, cubes, term_values)


def _cubes(batch: Batch, values: np.ndarray) -> float:
    starts, factor = batch.basis_starts, 1.0
    if not batch.design.stratified:
        starts, factor = np.array([0, len(values)]), float(len(batch.rows))
    deviations = _means_and_deviations(values, starts)[1]
    sums = np.add.reduceat(deviations * deviations * deviations, starts[:-1])
    return float(np.sum(sums * (factor / np.diff(starts)) ** 3))


def _over_draws(batch: Batch, values: np.ndarray) -> tuple[float, float, np.ndarray, float]:
    """Sum rows that are independent draws of one distribution."""
    shots = batch.shots
    means, squares = _means_and_squares(values, batch.row_starts)
    count = len(means)
    variance = count * means.var(ddof=1) if count > 1 else means[0] ** 2
    within = np.sum(squares / (shots * (shots - 1.0))) if shots.min() > 1 else variance
    variance = max(variance, within) if count == 1 else variance
    spread = np.array([min(within, variance) * len(values)])
    return float(means.sum()), float(variance), spread, max(0.0, float(variance - within))


def _over_strata(
    batch: Batch, values: np.ndarray, expectations: np.ndarray, flipped: bool
) -> tuple[float, float, np.ndarray, float]:
    """Sum the means of the bases. The shots of a basis drawn by chance are one cluster."""
    chances, shots = batch.expected, np.diff(batch.basis_starts)
    means, squares = _means_and_squares(values, batch.basis_starts)
    offsets = means - expectations
    # A lone shot has no scatter. Its squared offset is the variance, or more.
    spreads = np.where(shots > 1, squares / np.maximum(shots - 1, 1), offsets**2)
    within = spreads / shots
    drawn = int(np.sum(chances < 1))
    if drawn > 1:  # Hajek's estimator for a sample of fixed size.
        offsets = offsets - np.average(offsets, weights=1 - chances)
        offsets *= np.sqrt(drawn / (drawn - 1))
    variance = np.sum(chances * within + (1 - chances) * offsets**2)
    if flipped or batch.twirl_shots:
        variance += shared_noise(batch, values, within, flipped=flipped)
    between = max(0.0, float(variance - within.sum())) if shots.min() > 1 else 0.0
    return float(means.sum()), float(variance), spreads * chances**2, between


def shared_noise(batch: Batch, values: np.ndarray, within: np.ndarray, *, flipped: bool) -> float:
    """Return what twirls add to ``within``, the variance of each basis's mean of these values.

    The shots of a row share their readout flips, and those of a twirl their coherent gate errors.
    So rows and twirls may scatter more than their shots would have them.
    """
    excess = 0.0
    if flipped:
        by_row, seen = _scatter(batch, values, batch.row_starts)
        excess = max(excess, np.sum((by_row - within)[seen]))
    if batch.twirl_shots:
        places = np.arange(len(values)) - np.repeat(batch.row_starts[:-1], batch.shots)
        starts = np.append(np.flatnonzero(places % batch.twirl_shots == 0), len(values))
        by_twirl, seen = _scatter(batch, values, starts)
        # A basis with one twirl is taken to scatter as the others do, or else as one shot does.
        lone = np.sum((within * batch.expected)[~seen])
        known = within[seen].sum()
        factor = by_twirl[seen].sum() / known if known else batch.twirl_shots
        excess = max(excess, (factor - 1) * (known + lone))
    return float(excess)


def _scatter(batch: Batch, values: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance of each basis's mean from its clusters, and whether it has several."""
    first = np.searchsorted(starts, batch.basis_starts)
    counts = np.diff(first)
    squares = _means_and_squares(_means_and_deviations(values, starts)[0], first)[1]
    return squares / np.maximum(counts * (counts - 1.0), 1), counts > 1


def _means_and_deviations(values: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each run of values, and each value less the mean of its run."""
    counts = np.diff(starts)
    means = np.add.reduceat(values, starts[:-1]) / counts
    return means, values - np.repeat(means, counts)


def _means_and_squares(values: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each run of values, and its sum of squared deviations."""
    means, deviations = _means_and_deviations(values, starts)
    return means, np.add.reduceat(np.square(deviations, out=deviations), starts[:-1])
