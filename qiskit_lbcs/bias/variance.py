"""The exact variance of a design, from the means of its terms and of their products."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qiskit_lbcs.bias.design import Design, ProductDesign, TableDesign, cover_chances
from qiskit_lbcs.machine import chunks
from qiskit_lbcs.paulis import PauliStrings, rows_of, with_entries
from qiskit_lbcs.states import ExactState

_PAIRS_PER_CHUNK = 2**23


def exact_variance(design: Design, state: ExactState) -> float:
    """Return shots times variance, for a design of one observable.

    With ``h_k`` what basis ``k`` measures and ``w_k`` its share, this is
    ``sum_k Var(h_k) / w_k`` for a stratified design, and ``sum_k <h_k^2> / w_k - <H>^2``
    when each shot draws its basis.
    """
    terms, coefficients = design.observables.terms, design.observables.row(0)
    means = state.means(terms)
    mean_square = np.sum(coefficients * means) ** 2
    if isinstance(design, ProductDesign):
        second = sum(
            np.sum(values / cover_chances(shared, design.probabilities))
            for shared, values in overlap_moments(terms, coefficients, state)
        )
    else:
        second = _second_moment(design, state)
        if design.stratified:
            mean_square = np.sum((design.tables[0] @ means) ** 2 / design.shares)
    return max(0.0, float(second - mean_square))


def overlap_moments(
    terms: PauliStrings, coefficients: np.ndarray, state: ExactState
) -> Iterator[tuple[PauliStrings, np.ndarray]]:
    """Yield the addends of ``sum_QR a_Q a_R <QR>`` over pairs that one basis can cover.

    Each comes with the string on which ``Q`` and ``R`` overlap: under a product distribution,
    the addend is weighted by one over the chance of covering that string.
    """
    for first, second in _compatible_pairs(terms, same_flips=state.is_bit_string):
        values = coefficients[first] * coefficients[second]
        values *= _product_means(terms, first, second, state)
        kept = values != 0
        left, right = terms[first[kept]], terms[second[kept]]
        yield PauliStrings(left.x & right.x, left.z & right.z, terms.num_qubits), values[kept]


def _compatible_pairs(
    terms: PauliStrings, *, same_flips: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the pairs ``first <= second`` that commute qubit-wise. Terms are sorted by X mask."""
    changes = np.flatnonzero((terms.x[1:] != terms.x[:-1]).any(axis=1)) + 1
    ends = np.append(changes, len(terms))
    for rows in chunks(len(terms), 512 if same_flips else 4 * _PAIRS_PER_CHUNK // len(terms)):
        stop = ends[np.searchsorted(ends, rows.stop)] if same_flips else len(terms)
        table = terms[rows].coverage(terms[rows.start : stop])
        first, second = rows_of(table), table.indices
        kept = first <= second
        yield first[kept] + rows.start, second[kept] + rows.start


def _product_means(
    terms: PauliStrings, first: np.ndarray, second: np.ndarray, state: ExactState
) -> np.ndarray:
    """Return ``<QR> + <RQ>`` for each pair, counting a term with itself once."""
    x, z = terms.x[first] ^ terms.x[second], terms.z[first] ^ terms.z[second]
    return state.means(PauliStrings(x, z, terms.num_qubits)) * np.where(first == second, 1, 2)


def _second_moment(design: TableDesign, state: ExactState) -> float:
    terms, table = design.observables.terms, design.tables[0]
    by_term = with_entries(table, table.data / design.shares[rows_of(table)]).T.tocsr()
    work = np.cumsum(with_entries(by_term, np.ones(by_term.nnz)) @ np.diff(table.indptr))
    bounds = np.flatnonzero(np.diff(work // (4 * _PAIRS_PER_CHUNK))) + 1
    total = 0.0
    for rows in np.split(np.arange(len(terms)), bounds):
        gram = by_term[rows] @ table
        first, second = rows[rows_of(gram)], gram.indices
        kept = first <= second
        if state.is_bit_string:
            kept &= (terms.x[first] == terms.x[second]).all(axis=1)
        total += np.sum(gram.data[kept] * _product_means(terms, first[kept], second[kept], state))
    return total
