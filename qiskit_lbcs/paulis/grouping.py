"""Largest-degree-first grouping of terms that commute qubit-wise."""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.machine.compiled import Kernel
from qiskit_lbcs.paulis.kernels import find_clashes
from qiskit_lbcs.paulis.strings import PauliStrings


def group_terms(terms: PauliStrings) -> tuple[PauliStrings, np.ndarray]:
    """Return the basis of each group, and the group of each term.

    Ties in degree go by label, which gives the groups of ``BackendEstimatorV2``. A graph library
    would have to store the edges, which is 13 GB for 13,000 terms; this takes linear memory.
    """
    compatible = np.concatenate([np.diff(t.indptr) for _, t in terms.coverage_chunks(terms)])
    by_label = (terms.letters().T + 1) % 4
    order = np.lexsort((*by_label, compatible))
    x, z = np.zeros((2, terms.x.shape[1], len(terms)), np.uint64)
    groups = np.empty(len(terms), np.int64)
    groups[order] = _first_fit(terms.x[order], terms.z[order], x, z)
    count = groups.max() + 1
    return PauliStrings(x.T[:count].copy(), z.T[:count].copy(), terms.num_qubits).as_bases(), groups


@Kernel
def _first_fit(
    x: np.ndarray, z: np.ndarray, groups_x: np.ndarray, groups_z: np.ndarray
) -> np.ndarray:
    """Put each term in the first group that takes it. The groups' masks are transposed."""
    groups = np.empty(len(x), np.int64)
    clashes = np.empty(len(x), np.uint64)
    count = 0
    for t in range(len(x)):
        find_clashes(groups_x, groups_z, x[t], z[t], clashes[:count])
        group = 0
        while group < count and clashes[group]:
            group += 1
        count = max(count, group + 1)
        groups[t] = group
        for w in range(x.shape[1]):
            groups_x[w, group] |= x[t, w]
            groups_z[w, group] |= z[t, w]
    return groups
