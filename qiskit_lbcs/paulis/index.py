"""Finding the strings that a term is compatible with, among very many.

An index has a row of bits for each qubit and letter, with a bit for each string: whether the
string has that letter or the identity there. A term is compatible with the strings that are set in
the rows of all its letters. That tests 64 strings at a time, and most are out after a few letters.
"""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.machine import Kernel, chunks, in_threads
from qiskit_lbcs.paulis import bits
from qiskit_lbcs.paulis.kernels import popcount

_TILE = 32
"""The words that are tested together. They stay in registers, and are often all out early."""
_FOUND_PER_CHUNK = 2**24


def build_index(x: np.ndarray, z: np.ndarray, num_qubits: int) -> np.ndarray:
    """Return the index of the strings with these masks. Row ``3 q + i`` is of X, Z, Y on ``q``."""
    x, z = (bits.pack(bits.unpack(mask, num_qubits).T) for mask in (x, z))
    return np.stack([~z, ~x, ~(x ^ z)], axis=1).reshape(-1, x.shape[1])


def find_compatible(
    index: np.ndarray, size: int, x: np.ndarray, z: np.ndarray, most: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """List for each term the first ``most`` compatible strings of ``size``, and count them."""

    def find(part: slice) -> tuple[np.ndarray, np.ndarray]:
        found = np.empty(most[part].sum(), np.int32)
        counts = _list(index, size, x[part], z[part], most[part], found)
        return found[: counts.sum()].copy(), counts

    parts = chunks(len(x), _FOUND_PER_CHUNK // max(1, most.max(initial=0)))
    found, counts = zip(*in_threads(find, parts or [slice(0)]), strict=True)
    return np.concatenate(found), np.concatenate(counts)


@Kernel
def _rows(x: np.ndarray, z: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Return the rows of a term's letters. X and Y come first, since fewer bases have them."""
    count, one = 0, np.uint64(1)
    for flipping in (True, False):
        for w in range(len(x)):
            mask = x[w] if flipping else z[w] & ~x[w]
            while mask:
                bit = mask & (~mask + one)
                letter = (2 if z[w] & bit else 0) if flipping else 1
                out[count] = 3 * (64 * w + popcount(bit - one)) + letter
                count += 1
                mask ^= bit
    return out[:count]


@Kernel
def _match(index: np.ndarray, rows: np.ndarray, start: int, tile: np.ndarray) -> int:
    """Put in ``tile`` the words from ``start`` on that all rows share. Return their number or 0."""
    size = min(_TILE, index.shape[1] - start)
    for i in range(size):
        tile[i] = ~np.uint64(0)
    for row in rows:
        left = np.uint64(0)
        for i in range(size):
            tile[i] &= index[np.uint64(row), np.uint64(start + i)]
            left |= tile[i]
        if not left:
            return 0
    return size


@Kernel
def _list(
    index: np.ndarray, size: int, x: np.ndarray, z: np.ndarray, most: np.ndarray, out: np.ndarray
) -> np.ndarray:
    counts, total, one = np.zeros(len(x), np.int64), 0, np.uint64(1)
    letters, tile = np.empty(len(index), np.int64), np.empty(_TILE, np.uint64)
    for t in range(len(x)):
        rows, first, end = _rows(x[t], z[t], letters), total, total + most[t]
        for start in range(0, index.shape[1], _TILE):
            if total == end:
                break
            for i in range(_match(index, rows, start, tile)):
                word = tile[i]
                while word and total < end:
                    out[total] = 64 * (start + i) + popcount(~word & (word - one))
                    total += out[total] < size
                    word &= word - one
        counts[t] = total - first
    return counts


@Kernel
def count_compatible(index: np.ndarray, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Count each term's compatible strings, and the idle ones that fill the index's last word."""
    counts = np.zeros(len(x), np.int64)
    letters, tile = np.empty(len(index), np.int64), np.empty(_TILE, np.uint64)
    for t in range(len(x)):
        rows = _rows(x[t], z[t], letters)
        for start in range(0, index.shape[1], _TILE):
            for i in range(_match(index, rows, start, tile)):
                counts[t] += popcount(tile[i])
    return counts


@Kernel
def first_fit(index: np.ndarray, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Add each term to the first compatible string of the index, and return which that is.

    The index starts as that of one identity for each term, so there is always such a string.
    """
    groups, one = np.empty(len(x), np.int64), np.uint64(1)
    letters, tile = np.empty(len(index), np.int64), np.empty(_TILE, np.uint64)
    for t in range(len(x)):
        rows, start, i = _rows(x[t], z[t], letters), 0, 0
        while not _match(index, rows, start, tile):
            start += _TILE
        while not tile[i]:
            i += 1
        bit = tile[i] & (~tile[i] + one)
        groups[t] = 64 * (start + i) + popcount(bit - one)
        for row in rows:
            for other in (1, 2):
                index[row - row % 3 + (row + other) % 3, start + i] &= ~bit
    return groups
