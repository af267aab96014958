"""States, and models of states: the means and covariances of Pauli terms."""

from qiskit_lbcs.states.exact import ExactState
from qiskit_lbcs.states.model import Mixture
from qiskit_lbcs.states.reference import Reference

__all__ = ["ExactState", "Mixture", "Reference"]
