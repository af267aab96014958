"""The model's covariance of the terms, as small dense blocks, and the algebra on them.

In a mixture of bit strings, two terms that one basis covers are correlated only if they have the
same X and Y letters. So the covariance is block diagonal, and so is everything built from it.
Each observable has blocks of its own. A *cell* is the part of a block that one basis covers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.machine import Kernel, chunks, in_threads
from qiskit_lbcs.paulis import PauliStrings, bits, rows_of
from qiskit_lbcs.states import Mixture

_CUT = 64
"""The largest block: a molecule's have one term for each qubit. Work grows as the size cubed."""
_Z_WORK_PER_TERM, _SMALL_WORK = 10_000, 256**3
"""Z terms are large and nearly cancel, so their blocks stay whole while factoring them takes no
more steps than the rest of a plan does, or a few milliseconds."""
_ENTRIES_PER_TERM, _FEW_ENTRIES = 16, 2**22
"""Blocks are cut further until they have no more entries than a molecule's do, or than 32 MB."""


def block_order(terms: PauliStrings) -> np.ndarray:
    """Return the order that puts each block together, with its lightest strings first."""
    return np.lexsort((bits.count_ones(terms.z), *(terms.z & terms.x).T, *terms.x.T))


@dataclass(frozen=True, eq=False)
class Covariance:
    """Block ``b`` is of the terms ``starts[b]:starts[b + 1]``, at ``entries[offsets[b]:]``."""

    starts: np.ndarray
    offsets: np.ndarray
    entries: np.ndarray

    @classmethod
    def of(
        cls,
        terms: PauliStrings,
        owners: np.ndarray,
        model: Mixture | None,
        softening: float,
        ridge: np.ndarray | float = 0.0,
    ) -> Covariance:
        """Return the covariance of each owner's terms in :func:`block_order`; with no model, 1.

        Each qubit is depolarised by ``softening``, and as much of the identity is added. That
        keeps the blocks invertible, and the plan tolerant of a wrong model. So is any ``ridge``.
        """
        starts = np.arange(len(terms) + 1) if model is None else _cut(terms, owners)
        sizes = np.diff(starts)
        offsets = np.concatenate([[0], np.cumsum(sizes**2)])
        if model is None:
            return cls(starts, offsets, np.ones(len(terms)))
        block = np.repeat(np.arange(len(sizes)), sizes**2)
        row, column = starts[block] + np.divmod(
            np.arange(len(block)) - offsets[block], sizes[block]
        )
        masks = terms.z[row] ^ terms.z[column]
        first, places = bits.unique_rows(masks)
        means = model.means(terms, softening)
        entries = model.z_means(masks[first], softening)[places] - means[row] * means[column]
        entries[row == column] += softening + model.doubt + ridge
        return cls(starts, offsets, entries)

    def whiten(self, vector: np.ndarray) -> np.ndarray:
        """Return ``inverse(C) vector``, where the covariance is ``C C^T``."""
        return _solve_blocks(self.starts, self.offsets, self.entries.copy(), vector, False)


def _cut(terms: PauliStrings, owners: np.ndarray) -> np.ndarray:
    """Return where blocks start. Large ones are cut, which ignores some covariances."""
    letters, count = np.hstack([terms.x, terms.x & terms.z]), len(terms)
    new = np.append(True, (letters[1:] != letters[:-1]).any(axis=1) | (owners[1:] != owners[:-1]))
    first, block = np.flatnonzero(new), np.cumsum(new) - 1
    sizes, whole = np.diff(first, append=count).astype(float), terms[first].is_diagonal
    whole &= np.sum(sizes[whole] ** 3) <= max(_SMALL_WORK, _Z_WORK_PER_TERM * count)
    cut, most = _CUT, max(_FEW_ENTRIES, _ENTRIES_PER_TERM * count)
    while np.sum(sizes * np.minimum(sizes, cut)) > most:
        cut //= 2
    places = np.arange(count) - first[block]
    return np.append(np.flatnonzero(places % np.where(whole, count, cut)[block] == 0), count)


class Cells:
    """For each basis, the covariance ``S_k`` of the terms that it covers, or its inverse."""

    def __init__(self, coverage: csr_array, covariance: Covariance, *, inverse: bool) -> None:
        self.coverage, self.covariance = coverage, covariance
        self._terms = coverage.indices.astype(np.int32, copy=False)
        block_of = np.repeat(np.arange(len(covariance.starts) - 1), np.diff(covariance.starts))
        basis, block = rows_of(coverage), block_of[self._terms]
        new = np.ones(len(block), bool)
        new[1:] = (basis[1:] != basis[:-1]) | (block[1:] != block[:-1])
        first = np.flatnonzero(new)
        self._bases, self._blocks = basis[first], block[first].astype(np.int32)
        self._starts = np.append(first, len(block))
        self._offsets = np.concatenate([[0], np.cumsum(np.diff(self._starts) ** 2)])
        self._entries = np.empty(self._offsets[-1])

        def fill(part: slice) -> None:
            _gather(
                self._blocks[part], self._starts[part.start :], self._offsets[part.start :],
                self._terms, self._entries,
                covariance.starts, covariance.offsets, covariance.entries, inverse,
            )  # fmt: skip

        list(in_threads(fill, chunks(len(first), 2**14)))

    def solve(self, shares: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Return ``inverse(M) vector``, where ``M = sum_k shares[k] cell_k``."""
        starts, offsets = self.covariance.starts, self.covariance.offsets
        total = _scatter(
            self._blocks, self._starts, self._offsets, self._terms, self._entries,
            starts, offsets, self._bases, shares,
        )  # fmt: skip
        return _solve_blocks(starts, offsets, total, vector, True)

    def multiply(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Given a value for each covered term, return ``cell_k v_k`` and ``v_k`` dot that."""
        return _multiply(
            self._starts, self._offsets, self._entries, self._bases, self.coverage.shape[0], values
        )


@Kernel
def _cholesky(matrix: np.ndarray, size: int) -> None:
    """Overwrite the lower triangle of a flat matrix with its factor."""
    for i in range(size):
        row = matrix[i * size : (i + 1) * size]
        for j in range(i + 1):
            other = matrix[j * size : (j + 1) * size]
            total = 0.0
            for k in range(j):
                total += row[k] * other[k]
            if j < i:
                row[j] = (row[j] - total) / other[j]
            else:
                row[i] = np.sqrt(max(row[i] - total, 1e-14 * row[i]))


@Kernel
def _gather(
    blocks: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    terms: np.ndarray,
    out: np.ndarray,
    block_starts: np.ndarray,
    block_offsets: np.ndarray,
    covariance: np.ndarray,
    invert: bool,
) -> None:
    scratch = np.empty(0)
    for cell in range(len(blocks)):
        members = terms[starts[cell] : starts[cell + 1]]
        size, low = len(members), block_starts[blocks[cell]]
        width = block_starts[blocks[cell] + 1] - low
        matrix = out[offsets[cell] : offsets[cell + 1]]
        for i in range(size):
            base = block_offsets[blocks[cell]] + (members[i] - low) * width - low
            for j in range(size):
                matrix[i * size + j] = covariance[base + members[j]]
        if not invert:
            continue
        _cholesky(matrix, size)
        if len(scratch) < len(matrix):
            scratch = np.empty(len(matrix))
        for j in range(size):  # Row j of the scratch is column j of the factor's inverse.
            column = scratch[j * size + j : (j + 1) * size]
            for i in range(j, size):
                row = matrix[i * size + j : i * size + i + 1]
                total = 0.0
                for k in range(i - j):
                    total += row[k] * column[k]
                column[i - j] = ((1.0 if i == j else 0.0) - total) / row[i - j]
        for i in range(size):
            left = scratch[i * size + i : (i + 1) * size]
            for j in range(i + 1):
                right = scratch[j * size + i : (j + 1) * size]
                total = 0.0
                for k in range(size - i):
                    total += left[k] * right[k]
                matrix[i * size + j] = matrix[j * size + i] = total


@Kernel
def _scatter(
    blocks: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    terms: np.ndarray,
    entries: np.ndarray,
    block_starts: np.ndarray,
    block_offsets: np.ndarray,
    bases: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """Return the lower triangles of the blocks of ``sum_k shares[k] cell_k``."""
    total = np.zeros(block_offsets[-1])
    for cell in range(len(blocks)):
        first, size = starts[cell], starts[cell + 1] - starts[cell]
        low, share = block_starts[blocks[cell]], shares[bases[cell]]
        width = block_starts[blocks[cell] + 1] - low
        for i in range(size):
            base = block_offsets[blocks[cell]] + (terms[first + i] - low) * width - low
            row = offsets[cell] + i * size
            for j in range(i + 1):  # Unsigned indices spare Numba its test for negative ones.
                place = np.uint64(base + terms[np.uint64(first + j)])
                total[place] += share * entries[np.uint64(row + j)]
    return total


@Kernel
def _solve_blocks(
    starts: np.ndarray, offsets: np.ndarray, entries: np.ndarray, target: np.ndarray, both: bool
) -> np.ndarray:
    """Factor each block in place, and solve with the factor, then with its transpose if asked."""
    solved = target.copy()
    for block in range(len(starts) - 1):
        size = starts[block + 1] - starts[block]
        factor = entries[offsets[block] : offsets[block + 1]]
        _cholesky(factor, size)
        vector = solved[starts[block] : starts[block + 1]]
        for i in range(size):
            for k in range(i):
                vector[i] -= factor[i * size + k] * vector[k]
            vector[i] /= factor[i * size + i]
        for i in range(size - 1, -1 if both else size, -1):
            vector[i] /= factor[i * size + i]
            for k in range(i):
                vector[k] -= factor[i * size + k] * vector[i]
    return solved


@Kernel
def _multiply(
    starts: np.ndarray,
    offsets: np.ndarray,
    entries: np.ndarray,
    bases: np.ndarray,
    num_bases: int,
    values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    products, forms = np.empty(len(values)), np.zeros(num_bases)
    for cell in range(len(bases)):
        first, size = starts[cell], starts[cell + 1] - starts[cell]
        form = 0.0
        for i in range(size):
            row, total = offsets[cell] + i * size, 0.0
            for j in range(size):
                total += entries[np.uint64(row + j)] * values[np.uint64(first + j)]
            products[first + i] = total
            form += total * values[first + i]
        forms[bases[cell]] += form
    return products, forms
