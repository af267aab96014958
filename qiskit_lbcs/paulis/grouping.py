"""Grouping terms that commute qubit-wise."""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.paulis import bits
from qiskit_lbcs.paulis.index import build_index, count_compatible, first_fit
from qiskit_lbcs.paulis.strings import PauliStrings


def group_terms(terms: PauliStrings) -> tuple[PauliStrings, np.ndarray]:
    """Return the basis of each largest-degree-first group, and the group of each term.

    Ties in degree go by label, which gives the groups of ``BackendEstimatorV2``. A graph library
    would have to store the edges, which is 13 GB for 13,000 terms; this takes linear memory.
    """
    compatible = count_compatible(build_index(terms.x, terms.z, terms.num_qubits), terms.x, terms.z)
    by_label = (terms.letters().T + 1) % 4
    return group_in_order(terms, np.lexsort((*by_label, compatible)))


def group_in_order(terms: PauliStrings, order: np.ndarray) -> tuple[PauliStrings, np.ndarray]:
    """Put each term in turn in the first group that takes it. Return the bases and the groups."""
    index = np.full((3 * terms.num_qubits, bits.num_words(len(terms))), ~np.uint64(0))
    groups = np.empty(len(terms), np.int64)
    groups[order] = first_fit(index, terms.x[order], terms.z[order])
    x, z = np.zeros((2, groups.max() + 1, terms.x.shape[1]), np.uint64)
    np.bitwise_or.at(x, groups, terms.x)
    np.bitwise_or.at(z, groups, terms.z)
    return PauliStrings(x, z, terms.num_qubits).as_bases(), groups
