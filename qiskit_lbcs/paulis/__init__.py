"""Pauli terms as packed bit masks of any width, and the kernels that work on them."""

from qiskit_lbcs.paulis.observables import Observables
from qiskit_lbcs.paulis.strings import PauliStrings

__all__ = ["Observables", "PauliStrings"]
