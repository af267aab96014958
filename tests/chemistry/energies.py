"""Total energies of a problem, from its Jordan-Wigner Hamiltonian as a matrix."""

import numpy as np
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_lbcs.chemistry import hartree_fock_reference, qubit_hamiltonian


def offset(problem):
    return sum(problem.hamiltonian.constants.values())


def matrix(problem):
    return qubit_hamiltonian(problem, JordanWignerMapper()).to_matrix(sparse=True).real


def lowest_energy(problem):
    """The lowest eigenvalue with the problem's own electrons of each spin."""
    size = 2**problem.num_spatial_orbitals
    down, up = np.bitwise_count(np.divmod(np.arange(size**2), size))
    sector = np.flatnonzero((up == problem.num_alpha) & (down == problem.num_beta))
    return np.linalg.eigvalsh(matrix(problem)[sector][:, sector].toarray())[0] + offset(problem)


def determinant_energy(problem):
    (label,) = hartree_fock_reference(problem, JordanWignerMapper()).amplitudes
    return matrix(problem).diagonal()[int(label, 2)] + offset(problem)
