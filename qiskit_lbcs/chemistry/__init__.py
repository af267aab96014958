"""From a molecule to its Hamiltonian, circuits, references and density matrices.

qiskit-nature and PySCF are imported on use.
"""

from qiskit_lbcs.chemistry.ansatz import mp2_circuit, mp2_parameters
from qiskit_lbcs.chemistry.density import measure_density_matrices
from qiskit_lbcs.chemistry.hamiltonian import qubit_hamiltonian
from qiskit_lbcs.chemistry.references import hartree_fock_reference, mp2_reference
from qiskit_lbcs.chemistry.sources import build_problem

__all__ = [
    "build_problem",
    "hartree_fock_reference",
    "measure_density_matrices",
    "mp2_circuit",
    "mp2_parameters",
    "mp2_reference",
    "qubit_hamiltonian",
]
