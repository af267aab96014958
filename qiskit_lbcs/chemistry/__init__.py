"""From a molecule to its Hamiltonian, circuits, references and density matrices.

qiskit-nature and PySCF are imported on use.
"""

from qiskit_lbcs.chemistry.ansatz import mp2_circuit, mp2_parameters
from qiskit_lbcs.chemistry.hamiltonian import build_problem, qubit_hamiltonian
from qiskit_lbcs.chemistry.references import hartree_fock_reference, mp2_reference

__all__ = [
    "build_problem",
    "hartree_fock_reference",
    "mp2_circuit",
    "mp2_parameters",
    "mp2_reference",
    "qubit_hamiltonian",
]
