"""States, and models of states: the means and covariances of Pauli terms."""

from qiskit_lbcs.states.reference import Reference

__all__ = ["Reference"]
