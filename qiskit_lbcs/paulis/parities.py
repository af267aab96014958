"""From measured bits to the values of weighted terms."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.machine.compiled import in_threads
from qiskit_lbcs.paulis.kernels import add_parities
from qiskit_lbcs.paulis.strings import PauliStrings

_PARITIES_PER_CHUNK = 2**23


def weigh_shots(
    terms: PauliStrings, table: csr_array, starts: np.ndarray, outcomes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the value of each shot, and the sum of the eigenvalues behind each table entry.

    Row ``k`` of the table weights the terms for the shots ``outcomes[starts[k]:starts[k + 1]]``.
    """
    supports, indptr = terms.support, table.indptr.astype(np.int64)
    indices = table.indices.astype(np.int32, copy=False)
    values, sums = np.zeros(len(outcomes)), np.zeros(table.nnz)
    work = np.cumsum(np.diff(indptr) * np.diff(starts))
    cuts = [0, *(np.flatnonzero(np.diff(work // _PARITIES_PER_CHUNK)) + 1), table.shape[0]]

    def weigh(i: int) -> None:
        rows = slice(cuts[i], cuts[i + 1] + 1)
        add_parities(
            supports, indptr[rows], indices, table.data, starts[rows], outcomes, values, sums
        )

    list(in_threads(weigh, range(len(cuts) - 1)))
    return values, sums
