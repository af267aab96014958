"""Compiled loops over packed Pauli strings. Masks have the shape ``(strings, words)``."""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.machine.compiled import Kernel


@Kernel
def popcount(word: np.uint64) -> np.int64:
    """Count set bits, in the form that LLVM turns into one instruction."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


@Kernel
def find_clashes(
    x: np.ndarray, z: np.ndarray, other_x: np.ndarray, other_z: np.ndarray, out: np.ndarray
) -> None:
    """Set ``out[t]`` to nonzero where string ``t`` and the other have unlike letters on a qubit.

    Here ``x`` and ``z`` are transposed, ``(words, strings)``, so that the loop is vectorised.
    """
    for t in range(len(out)):
        out[t] = 0
    for w in range(len(other_x)):
        xs, zs, ox, oz = x[w], z[w], other_x[w], other_z[w]
        for t in range(len(out)):
            out[t] |= (xs[t] & oz) ^ (zs[t] & ox)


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
        find_clashes(x, z, rows_x[k], rows_z[k], clashes)
        start = size
        for t in range(len(clashes)):
            if clashes[t] == 0:
                out[size] = t
                size += 1
        counts[k] = size - start
    return counts


@Kernel
def add_parities(
    supports: np.ndarray,
    indptr: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    outcomes: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each shot's weighted eigenvalues to ``values``, and each entry's total to ``sums``.

    ``indptr``, ``terms`` and ``weights`` are a CSR table of bases by terms. The shots of basis
    ``k`` are ``outcomes[starts[k]:starts[k + 1]]``.
    """
    words = outcomes.shape[1]
    flat = outcomes.reshape(-1)
    for k in range(len(indptr) - 1):
        for low in range(starts[k], starts[k + 1], 1024):
            high = min(low + 1024, starts[k + 1])
            shots, totals = flat[low * words : high * words], values[low:high]
            for entry in range(indptr[k], indptr[k + 1]):
                weight, term, odd = weights[entry], terms[entry], 0
                if words == 1:
                    mask = supports[term, 0]
                    for s in range(len(totals)):
                        bit = popcount(shots[s] & mask) & 1
                        totals[s] += -weight if bit else weight
                        odd += bit
                else:
                    for s in range(len(totals)):
                        folded = np.uint64(0)
                        for w in range(words):
                            folded ^= shots[s * words + w] & supports[term, w]
                        bit = popcount(folded) & 1
                        totals[s] += -weight if bit else weight
                        odd += bit
                sums[entry] += len(totals) - 2 * odd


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
