"""From measured bits to the values of weighted terms, and to their statistics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.machine import Kernel, in_threads
from qiskit_lbcs.paulis.kernels import popcount
from qiskit_lbcs.paulis.strings import PauliStrings

_PARITIES_PER_CHUNK = 2**23
"""The work of a thread at a time: a few milliseconds, which hides the cost of handing it out."""
_TILE = 1024
"""The shots that stay in the first cache while all terms pass over them."""


class Summary(NamedTuple):
    """Of each of several lists of numbers: its length, its mean, and sums of powers about that."""

    count: np.ndarray  # type: ignore[assignment]
    mean: np.ndarray
    squares: np.ndarray
    cubes: np.ndarray

    def merged(self, groups: np.ndarray, size: int) -> Summary:
        """Return the summaries of ``size`` lists, where list ``i`` has joined ``groups[i]``."""
        count = np.bincount(groups, self.count, size)
        mean = np.bincount(groups, self.count * self.mean, size) / np.maximum(count, 1)
        shift = self.mean - mean[groups]
        between = self.count * shift**2
        squares = np.bincount(groups, self.squares + between, size)
        cubes = np.bincount(groups, self.cubes + shift * (3 * self.squares + between), size)
        return Summary(count, mean, squares, cubes)


def weigh_shots(
    terms: PauliStrings, table: csr_array, starts: np.ndarray, outcomes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the value of each shot, and the sum of the eigenvalues behind each table entry.

    Row ``k`` of the table weights the terms for the shots ``outcomes[starts[k]:starts[k + 1]]``.
    """
    supports, indptr = terms.support, table.indptr.astype(np.int64)
    indices = table.indices.astype(np.int32, copy=False)
    values, sums = np.zeros(len(outcomes)), np.zeros(table.nnz)

    def weigh(rows: slice) -> None:
        ends = slice(rows.start, rows.stop + 1)
        _weigh(supports, indices, table.data, outcomes, sums, indptr[ends], starts[ends], values)

    list(in_threads(weigh, _even_work(np.diff(indptr) * np.diff(starts))))
    return values, sums


def summarise_shots(
    terms: PauliStrings,
    table: csr_array,
    shots: np.ndarray,
    outcomes: np.ndarray,
    clusterings: Sequence[np.ndarray] = (),
) -> tuple[list[Summary], np.ndarray]:
    """Do as :func:`weigh_shots` for rows that may share shots, and keep only each row's summary.

    Row ``k`` is for ``outcomes[shots[0, k]:shots[1, k]]``. A clustering lists where runs of shots
    start, and where the last ends; none may straddle the end of a row's shots. The first summary
    is of the shots, and the others are of the means of each clustering's runs.
    """
    supports, indptr = terms.support, table.indptr.astype(np.int64)
    indices = table.indices.astype(np.int32, copy=False)
    cuts, spans = np.zeros(0, np.int64), [shots]
    for starts in clusterings:
        spans.append(len(cuts) + np.searchsorted(starts, shots))
        cuts = np.append(cuts, starts)
    ranges = np.array(spans, np.int64)
    found, sums = np.empty((len(spans), len(Summary._fields), table.shape[0])), np.zeros(table.nnz)

    def summarise(rows: slice) -> None:
        what = supports, indices, table.data, outcomes, sums
        _summarise(*what, indptr, rows.start, rows.stop, ranges, cuts, found)

    list(in_threads(summarise, _even_work(np.diff(indptr) * (shots[1] - shots[0]))))
    return [Summary(*level) for level in found], sums


def _even_work(work: np.ndarray) -> list[slice]:
    cuts = (np.flatnonzero(np.diff(np.cumsum(work) // _PARITIES_PER_CHUNK)) + 1).tolist()
    return list(map(slice, [0, *cuts], [*cuts, len(work)]))


@Kernel
def _add_terms(
    supports: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
    outcomes: np.ndarray,
    sums: np.ndarray,
    entries: tuple[int, int],
    shots: tuple[int, int],
    values: np.ndarray,
    origin: int,
) -> None:
    """Add weighted eigenvalues to ``values[shot - origin]``, and plain ones to ``sums[entry]``."""
    words = outcomes.shape[1]
    for low in range(shots[0], shots[1], _TILE):
        size = min(_TILE, shots[1] - low)
        for entry in range(entries[0], entries[1]):
            weight, term, odd = weights[entry], terms[entry], 0
            if words == 1:  # Unsigned indices spare Numba its test for negative ones.
                mask = supports[term, 0]
                for s in range(size):
                    bit = popcount(outcomes.flat[np.uint64(low + s)] & mask) & 1
                    values[np.uint64(low - origin + s)] += -weight if bit else weight
                    odd += bit
            else:
                for s in range(low, low + size):
                    folded = np.uint64(0)
                    for w in range(words):
                        folded ^= outcomes[s, w] & supports[term, w]
                    bit = popcount(folded) & 1
                    values[s - origin] += -weight if bit else weight
                    odd += bit
            sums[entry] += size - 2 * odd


@Kernel
def _weigh(
    supports: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
    outcomes: np.ndarray,
    sums: np.ndarray,
    indptr: np.ndarray,
    starts: np.ndarray,
    values: np.ndarray,
) -> None:
    for k in range(len(indptr) - 1):
        entries, shots = (indptr[k], indptr[k + 1]), (starts[k], starts[k + 1])
        _add_terms(supports, terms, weights, outcomes, sums, entries, shots, values, np.int64(0))


@Kernel
def _summarise(
    supports: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
    outcomes: np.ndarray,
    sums: np.ndarray,
    indptr: np.ndarray,
    first: int,
    last: int,
    ranges: np.ndarray,
    cuts: np.ndarray,
    out: np.ndarray,
) -> None:
    longest = 0
    for k in range(first, last):
        longest = max(longest, ranges[0, 1, k] - ranges[0, 0, k])
    values, means = np.empty(longest), np.empty(longest if len(cuts) else 0)
    for k in range(first, last):
        low, high = ranges[0, 0, k], ranges[0, 1, k]
        for s in range(high - low):
            values[s] = 0.0
        entries = indptr[k], indptr[k + 1]
        _add_terms(supports, terms, weights, outcomes, sums, entries, (low, high), values, low)
        for level in range(len(ranges)):
            start, count = ranges[level, 0, k], ranges[level, 1, k] - ranges[level, 0, k]
            for c in range(count if level else 0):
                total = 0.0
                for s in range(cuts[start + c] - low, cuts[start + c + 1] - low):
                    total += values[np.uint64(s)]
                means[c] = total / (cuts[start + c + 1] - cuts[start + c])
            numbers = means if level else values
            total = squares = cubes = 0.0
            for c in range(count):
                total += numbers[c]
            mean = total / max(1, count)
            for c in range(count):
                deviation = numbers[c] - mean
                squares += deviation * deviation
                cubes += deviation * deviation * deviation
            out[level, 0, k], out[level, 1, k] = count, mean
            out[level, 2, k], out[level, 3, k] = squares, cubes
