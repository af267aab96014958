"""States, and models of states: the means and covariances of Pauli terms."""

from qiskit_lbcs.states.exact import ExactState
from qiskit_lbcs.states.identity import digest, identity
from qiskit_lbcs.states.model import Mixture
from qiskit_lbcs.states.reference import Reference, sparse_vector
from qiskit_lbcs.states.rewriting import rewritten
from qiskit_lbcs.states.simulation import (
    default_simulator,
    gate_set,
    simulate_exactly,
    state_vector,
    translate,
    transpiled,
)

__all__ = [
    "ExactState",
    "Mixture",
    "Reference",
    "default_simulator",
    "digest",
    "gate_set",
    "identity",
    "rewritten",
    "simulate_exactly",
    "sparse_vector",
    "state_vector",
    "translate",
    "transpiled",
]
