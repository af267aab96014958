"""Compiled loops over packed Pauli strings. Masks have the shape ``(strings, words)``."""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.machine import Kernel


@Kernel
def popcount(word: np.uint64) -> np.int64:
    """Count set bits, in the form that LLVM turns into one instruction."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


@Kernel
def list_compatible(
    x: np.ndarray, z: np.ndarray, rows_x: np.ndarray, rows_z: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """List in ``out`` the strings (transposed) that commute qubit-wise with each row.

    Returns the number listed for each row.
    """
    clashes = np.empty(x.shape[1], np.uint64)
    counts = np.empty(len(rows_x), np.int64)
    size = 0
    for k in range(len(rows_x)):
        for t in range(len(clashes)):
            clashes[t] = 0
        for w in range(len(x)):
            xs, zs, row_x, row_z = x[w], z[w], rows_x[k, w], rows_z[k, w]
            for t in range(len(clashes)):
                clashes[t] |= (xs[t] & row_z) ^ (zs[t] & row_x)
        start = size
        for t in range(len(clashes)):
            if clashes[t] == 0:
                out[size] = t
                size += 1
        counts[k] = size - start
    return counts


@Kernel
def mean_parities(masks: np.ndarray, strings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return ``sum_b weights[b] (-1)^(mask . strings[b])`` for each mask.

    Here ``strings`` is transposed, ``(words, strings)``.
    """
    means = np.empty(len(masks))
    folded = np.empty(len(weights), np.uint64)
    for m in range(len(masks)):
        for b in range(len(folded)):
            folded[b] = 0
        for w in range(masks.shape[1]):
            row, mask = strings[w], masks[m, w]
            for b in range(len(folded)):
                folded[b] ^= row[b] & mask
        total = 0.0
        for b in range(len(folded)):
            total += -weights[b] if popcount(folded[b]) & 1 else weights[b]
        means[m] = total
    return means
