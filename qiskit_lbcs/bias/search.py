"""Finding bases that cover terms of a high total score."""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.machine import Kernel, chunks, in_threads
from qiskit_lbcs.paulis import PauliStrings, group_in_order, group_terms, popcount

_BASES_PER_ORDER, _MOST_ORDERS = 32, 64
"""Sorting the terms takes as long as growing a few dozen bases, so those share one order."""
_TERMS_SEARCHED = 16_384
"""A basis is full long before it has seen more, and these stay in the cache."""
_POLISH_STEPS = 4
"""Letters changed after packing. Later changes gain next to nothing."""
_ORDER_NOISE = 1.5
"""Of the logarithm of a score. With much less, all bases of a round pack the same terms."""
_MOST_TERMS_BY_DEGREE = 100_000
"""Degrees take time as the terms squared: a few seconds for these."""


def plain_groups(terms: PauliStrings, sizes: np.ndarray) -> tuple[PauliStrings, np.ndarray]:
    """Return bases and each term's group: those of ``BackendEstimatorV2``, unless that is slow."""
    if len(terms) <= _MOST_TERMS_BY_DEGREE:
        return group_terms(terms)
    return group_in_order(terms, np.argsort(-sizes, kind="stable"))


def greedy_cover(terms: PauliStrings, sizes: np.ndarray) -> tuple[PauliStrings, np.ndarray]:
    """Return bases that cover every term, and their best shares for a random state.

    The largest terms are packed first. Where all are much alike, plain groups may be fewer.
    """
    covers = [group_in_order(terms, np.argsort(-sizes, kind="stable"))]
    if len(terms) <= _MOST_TERMS_BY_DEGREE and np.std(sizes) < np.mean(sizes):
        covers.append(group_terms(terms))
    found = [(bases, np.sqrt(np.bincount(groups, sizes**2))) for bases, groups in covers]
    bases, deviations = min(found, key=lambda cover: cover[1].sum())
    return bases, deviations / deviations.sum()


def propose_bases(
    terms: PauliStrings, scores: np.ndarray, seeds: np.ndarray, rng: np.random.Generator
) -> PauliStrings:
    """Grow a basis from each seed: pack terms in a noisy order of score, then polish it."""
    everywhere = PauliStrings.all_z(terms.num_qubits).z[0]
    parts = chunks(len(seeds), max(_BASES_PER_ORDER, len(seeds) // _MOST_ORDERS))

    def grow(work: tuple[slice, np.random.Generator]) -> PauliStrings:
        part, noise = work
        keys = -scores * noise.lognormal(0, _ORDER_NOISE, len(scores))
        order = np.argpartition(keys, min(len(keys) - 1, _TERMS_SEARCHED))[:_TERMS_SEARCHED]
        order = order[np.argsort(keys[order], kind="stable")]
        x, z = terms.x[seeds[part]], terms.z[seeds[part]]
        _grow(terms.x[order].T.copy(), terms.z[order].T.copy(), scores[order], everywhere, x, z)
        return PauliStrings(x, z, terms.num_qubits)

    return PauliStrings.join(list(in_threads(grow, zip(parts, rng.spawn(len(parts)), strict=True))))


@Kernel
def _count_clashes(
    x: np.ndarray, z: np.ndarray, basis_x: np.ndarray, basis_z: np.ndarray, out: np.ndarray
) -> None:
    for t in range(len(out)):
        out[t] = 0
    for w in range(len(x)):
        xs, zs, bx, bz = x[w], z[w], basis_x[w], basis_z[w]
        for t in range(len(out)):
            out[t] += popcount((xs[t] & bz) ^ (zs[t] & bx))


@Kernel
def _grow(
    x: np.ndarray,
    z: np.ndarray,
    scores: np.ndarray,
    everywhere: np.ndarray,
    bases_x: np.ndarray,
    bases_z: np.ndarray,
) -> None:
    """Complete each partial basis in place. The terms are transposed, and in packing order."""
    words, one = len(x), np.uint64(1)
    clashes = np.empty(len(scores), np.int32)
    gains = np.empty((64 * words, 4))  # By qubit and letter. Column 0 is the loss on any change.
    for k in range(len(bases_x)):
        basis_x, basis_z = bases_x[k], bases_z[k]
        _count_clashes(x, z, basis_x, basis_z, clashes)
        for t in range(len(scores)):
            if clashes[t] == 0:
                clash = free = np.uint64(0)
                for w in range(words):
                    clash |= (x[w, t] & basis_z[w]) ^ (z[w, t] & basis_x[w])
                if clash == 0:
                    for w in range(words):
                        basis_x[w] |= x[w, t]
                        basis_z[w] |= z[w, t]
                        free |= everywhere[w] & ~(basis_x[w] | basis_z[w])
                    if free == 0:
                        break
        for w in range(words):
            basis_z[w] |= everywhere[w] & ~basis_x[w]
        for _ in range(_POLISH_STEPS):
            _count_clashes(x, z, basis_x, basis_z, clashes)
            gains.fill(0.0)
            for t in range(len(scores)):
                if clashes[t] > 1:
                    continue
                for w in range(words):
                    tx, tz = x[w, t], z[w, t]
                    mask = (tx & basis_z[w]) ^ (tz & basis_x[w]) if clashes[t] else tx | tz
                    while mask:
                        bit = mask & (~mask + one)
                        letter = (1 if tx & bit else 0) + (2 if tz & bit else 0)
                        gains[64 * w + popcount(bit - one), letter * clashes[t]] += scores[t]
                        mask ^= bit
            best, qubit, letter = 0.0, 0, 0
            for q in range(len(gains)):
                for other in range(1, 4):
                    if gains[q, other] - gains[q, 0] > best:
                        best, qubit, letter = gains[q, other] - gains[q, 0], q, other
            if letter == 0:
                break
            w, bit = qubit // 64, one << np.uint64(qubit % 64)
            basis_x[w] = basis_x[w] | bit if letter & 1 else basis_x[w] & ~bit
            basis_z[w] = basis_z[w] | bit if letter & 2 else basis_z[w] & ~bit
