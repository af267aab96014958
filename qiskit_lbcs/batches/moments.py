"""Evaluating a batch: the values that its outcomes give, and their variances."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.batches.batch import Batch
from qiskit_lbcs.bias import ProductDesign, TableDesign, Tables
from qiskit_lbcs.paulis import (
    PauliStrings,
    Summary,
    largest_by,
    rows_of,
    summarise_shots,
    with_entries,
)

_ENOUGH_SHOTS = 16
"""A term with this many shots on sure bases is centred on its measured mean, not the model's."""
_NO_TERMS = csr_array((1, 0))

Gains = Callable[[PauliStrings], np.ndarray]
"""Gives the factor that undoes each term's readout error, for rows with random readout flips."""


class Moments(NamedTuple):
    """What one batch says of the observables, less their constants. Each has an entry for each.

    Attributes:
        value: An unbiased estimate.
        variance: The estimated variance of the value.
        spreads: The variance of one shot. If stratified, for each part of the batch's tables.
        between: The part of the variance that only more rows, not longer ones, would lessen.
        jump: The change in the value if the heaviest term had come out otherwise in one shot.
        leap: The same, if all the terms of that shot had; or a term that no shot covered.
        hidden: What to add to the variance to foresee that of another batch like this one.
        cubes: The sum of the cubes of what each shot adds to the error.
        term_values: With gains, a table of the part of each value that each term gave.
    """

    value: np.ndarray
    variance: np.ndarray
    spreads: np.ndarray
    between: np.ndarray
    jump: np.ndarray
    leap: np.ndarray
    hidden: np.ndarray
    cubes: np.ndarray
    term_values: csr_array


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
    if isinstance(design, ProductDesign):
        return _of_product(batch, design, factors)
    moments = _of_table(batch, design, factors, flipped=gains is not None)
    return moments._replace(value=moments.value + design.offsets)


def _of_product(batch: Batch, design: ProductDesign, gains: np.ndarray) -> Moments:
    terms, coefficients = design.observables.terms, design.observables.coefficients
    count, owners, term = len(design.observables), rows_of(coefficients), coefficients.indices
    expected = design.chances[term] * len(batch.rows)
    weights = coefficients.data * gains[term] / expected
    sums, hits, leap = np.zeros(len(term)), np.zeros(len(terms)), np.zeros(count)
    draws, summaries = np.diff(batch.first_rows), []
    for bases, coverage in batch.bases.coverage_chunks(terms, cost=len(term)):
        tables = Tables.split(coverage, with_entries(coefficients, weights))
        own, entry_sums = _summarise(batch, tables, [batch.row_starts], bases.start)
        summaries.append([summary.merged(tables.part_owners, count) for summary in own])
        sums += np.bincount(tables.weights.indices, entry_sums, len(term))
        hits += draws[bases] @ coverage
        sizes = tables.by_part(np.abs(tables.weights.data))
        leap = np.maximum(leap, largest_by(tables.part_owners, sizes, count))
    by_shot, by_row = (Summary(*np.hstack(level)) for level in zip(*summaries, strict=True))
    moments = _over_draws(batch, by_shot, by_row, np.tile(np.arange(count), len(summaries)))
    row_shots, seen = batch.shots.mean(), hits[term] > 0
    flip = 2 / (row_shots + 1)
    # A term adds its squared weight to the variance each time that it is drawn. For rare
    # terms, the expected number of draws is a far better guide than the actual one.
    squares = weights**2 * (expected < _ENOUGH_SHOTS) / row_shots
    likely, actual = (np.bincount(owners, squares * n, count) for n in (expected, hits[term]))
    return moments._replace(
        jump=largest_by(owners, np.where(seen, flip * weights, coefficients.data), count),
        leap=flip * leap,
        hidden=np.maximum(likely - actual, likely / 2 - moments.variance),
        term_values=with_entries(coefficients, weights * sums / row_shots),
    )


def _of_table(batch: Batch, design: TableDesign, gains: np.ndarray, *, flipped: bool) -> Moments:
    tables, count = design.tables.of_bases(batch.places), len(design.observables)
    table, owners, coefficients = tables.weights, tables.owners, design.tables.totals
    shots, entries, slot = np.diff(batch.basis_starts), np.diff(table.indptr), table.indices
    gains, means = gains[tables.terms], design.means[tables.terms]
    ones = with_entries(table, np.ones(table.nnz))
    hits, weights = shots @ ones, table.data / np.repeat(batch.expected, entries)
    if design.stratified:
        # The draw leaves part of each coefficient unaccounted for. Where a term has plenty of
        # shots that part is spread over them; elsewhere it takes the model's mean.
        measured = (shots * (batch.expected == 1)) @ ones >= _ENOUGH_SHOTS
        rest = coefficients - (1 / batch.expected) @ table
        per_shot = np.divide(rest, hits, out=np.zeros(len(rest)), where=measured)
        weights += per_shot[slot] * np.repeat(shots, entries)
    scaled = weights * gains[slot]
    clusterings = _clusterings(batch, flipped=flipped) if design.stratified else [batch.row_starts]
    (by_shot, *by_cluster), sums = _summarise(batch, tables, clusterings, weights=scaled)
    if design.stratified:
        pooled = gains * np.bincount(slot, sums, len(hits)) / np.maximum(hits, 1)
        expectations = tables.by_part(weights * np.where(measured, pooled, means)[slot])
        moments = _over_strata(batch, tables, by_shot, by_cluster, expectations)
        modelled = np.bincount(owners, rest * means * ~measured, count)
        moments, per_draw = moments._replace(value=moments.value + modelled), shots
    else:
        moments = _over_draws(batch, by_shot, by_cluster[0], tables.part_owners)
        per_draw = shots / np.diff(batch.first_rows)
    if flipped:
        slot_values = (1 / per_draw) @ with_entries(table, scaled * sums)
        moments = moments._replace(term_values=tables.by_term(slot_values))
    sizes, flips = np.abs(scaled), 2 / (per_draw[tables.part_bases] + 1)
    heaviest = np.maximum.reduceat(sizes, tables.part_starts[:-1])
    jump = largest_by(tables.part_owners, flips * heaviest, count)
    leap = largest_by(tables.part_owners, flips * tables.by_part(sizes), count)
    missed = largest_by(owners, coefficients * (hits == 0), count)
    if len(owners) <= design.observables.coefficients.nnz:  # No bare term stands in for one.
        jump = np.maximum(jump, missed)
    return moments._replace(jump=jump, leap=np.maximum(leap, missed))


def _summarise(
    batch: Batch,
    tables: Tables,
    clusterings: list[np.ndarray],
    first: int = 0,
    weights: np.ndarray | None = None,
) -> tuple[list[Summary], np.ndarray]:
    """Summarise the values of each part, in tables of the batch's bases from ``first`` on."""
    table, bases = tables.weights, first + tables.part_bases
    entries = table.data if weights is None else weights, table.indices, tables.part_starts
    return summarise_shots(
        batch.design.observables.terms[tables.terms],
        csr_array(entries, shape=(len(bases), table.shape[1])),
        batch.basis_starts[np.array([bases, bases + 1])],
        batch.outcomes,
        clusterings,
    )


def _moments(
    value: np.ndarray,
    variance: np.ndarray,
    spreads: np.ndarray,
    between: np.ndarray,
    cubes: np.ndarray,
) -> Moments:
    none = np.zeros(len(value))
    between = np.maximum(between, 0)
    return Moments(value, variance, spreads, between, none, none, none, cubes, _NO_TERMS)


def _over_draws(batch: Batch, by_shot: Summary, by_row: Summary, owners: np.ndarray) -> Moments:
    """Sum rows that are independent draws of one distribution."""
    rows, shots, count = len(batch.rows), len(batch.outcomes), len(batch.design.observables)

    def whole(parts: Summary, total: int) -> Summary:
        """Merge each observable's parts, with a 0 for each draw that measures nothing of it."""
        zeros = np.zeros((len(Summary._fields), count))
        zeros[0] = total - np.bincount(owners, parts.count, count)
        return Summary(*np.hstack([np.array(parts), zeros])).merged(
            np.append(owners, range(count)), count
        )

    by_shot, by_row, length = whole(by_shot, shots), whole(by_row, rows), shots / rows
    within = variance = rows * by_row.squares / (rows - 1) if rows > 1 else by_row.mean**2
    if batch.shots.min() > 1:
        within = np.maximum(by_shot.squares - length * by_row.squares, 0) / (length * (length - 1))
    variance = np.maximum(variance, within) if rows == 1 else variance
    spreads, cubes = np.minimum(within, variance) * shots, by_shot.cubes / length**3
    return _moments(rows * by_row.mean, variance, spreads, variance - within, cubes)


def _over_strata(
    batch: Batch,
    tables: Tables,
    by_shot: Summary,
    by_cluster: list[Summary],
    expectations: np.ndarray,
) -> Moments:
    """Sum the means of the bases. The shots of a basis drawn by chance are one cluster."""
    total, owners, shots = tables.by_observable, tables.part_owners, by_shot.count
    chances, offsets = batch.expected[tables.part_bases], by_shot.mean - expectations
    # A lone shot has no scatter. Its squared offset is the variance, or more.
    spreads = np.where(shots > 1, by_shot.squares / np.maximum(shots - 1, 1), offsets**2)
    within = spreads / shots
    by_chance = total((1 - chances) * offsets**2)
    if (drawn := np.sum(batch.expected < 1)) > 1:  # Hajek's estimator for a sample of fixed size.
        common = total((1 - chances) * offsets) ** 2 / np.sum(1 - batch.expected)
        by_chance = np.maximum(by_chance - common, 0) * drawn / (drawn - 1)
    variance = total(chances * within) + by_chance
    variance += _shared_noise(batch, by_cluster, within, chances, owners, len(tables))
    between = (variance - total(within)) * (np.diff(batch.basis_starts).min() > 1)
    cubes = total(by_shot.cubes / (shots * shots * shots))
    return _moments(total(by_shot.mean), variance, spreads * chances**2, between, cubes)


def shared_noise(batch: Batch, values: np.ndarray, within: np.ndarray, *, flipped: bool) -> float:
    """Return what twirls add to ``within``, the variance of each basis's mean of these values."""
    by_cluster, bases = [], len(batch.bases)
    for starts in _clusterings(batch, flipped=flipped):
        means = np.add.reduceat(values, starts[:-1]) / np.diff(starts)
        basis = np.searchsorted(batch.basis_starts, starts[:-1], "right") - 1
        each = Summary(np.ones(len(means)), means, 0 * means, 0 * means)
        by_cluster.append(each.merged(basis, bases))
    return _shared_noise(batch, by_cluster, within, batch.expected, np.zeros(bases, int), 1)[0]


def _clusterings(batch: Batch, *, flipped: bool) -> list[np.ndarray]:
    """Return where the shots start that share their readout flips, and then their gate twirl."""
    clusterings = [batch.row_starts] if flipped else []
    if batch.twirl_shots:
        places = np.arange(len(batch.outcomes)) - np.repeat(batch.row_starts[:-1], batch.shots)
        clusterings.append(np.append(np.flatnonzero(places % batch.twirl_shots == 0), len(places)))
    return clusterings


def _shared_noise(
    batch: Batch,
    by_cluster: list[Summary],
    within: np.ndarray,
    chances: np.ndarray,
    owners: np.ndarray,
    count: int,
) -> np.ndarray:
    """Return by how much more rows or twirls scatter than their shots would have them.

    The shots of a row share their readout flips, and those of a twirl their coherent gate errors.
    """
    excess = np.zeros(count)
    for clusters in by_cluster:
        seen = clusters.count > 1
        scatter = clusters.squares / np.maximum(clusters.count * (clusters.count - 1), 1)
        found, known, lone = (
            np.bincount(owners, variances, count)
            for variances in (scatter, within * seen, within * chances * ~seen)
        )
        extra = found - known
        if batch.twirl_shots and clusters is by_cluster[-1]:
            # A basis with one twirl is taken to scatter as the others do, or else as one shot does.
            most = np.full(count, float(batch.twirl_shots))
            extra = (np.divide(found, known, most, where=known > 0) - 1) * (known + lone)
        excess = np.maximum(excess, extra)
    return excess
