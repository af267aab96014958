"""Pauli terms as packed bit masks of any width, and the kernels that work on them."""

from qiskit_lbcs.paulis.grouping import group_in_order, group_terms
from qiskit_lbcs.paulis.kernels import mean_parities, popcount
from qiskit_lbcs.paulis.observables import Observables, read_sum
from qiskit_lbcs.paulis.parities import Summary, summarise_shots, weigh_shots
from qiskit_lbcs.paulis.strings import (
    IDENTITY,
    PauliStrings,
    X,
    Y,
    Z,
    largest_by,
    membership,
    rows_of,
    with_entries,
)

__all__ = [
    "IDENTITY",
    "Observables",
    "PauliStrings",
    "Summary",
    "X",
    "Y",
    "Z",
    "group_in_order",
    "group_terms",
    "largest_by",
    "mean_parities",
    "membership",
    "popcount",
    "read_sum",
    "rows_of",
    "summarise_shots",
    "weigh_shots",
    "with_entries",
]
