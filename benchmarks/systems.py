"""The Hamiltonians and states that the benchmarks share."""

import functools
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_nature.second_q.mappers import BravyiKitaevMapper, JordanWignerMapper, ParityMapper
from scipy.sparse.linalg import eigsh

from qiskit_lbcs.chemistry import hartree_fock_reference, mp2_reference
from qiskit_lbcs.chemistry.hamiltonian import build_problem, qubit_hamiltonian

MAPPERS = {"JW": JordanWignerMapper, "parity": ParityMapper, "BK": BravyiKitaevMapper}
PAPER_MOLECULES = ("H2", "H2-631G", "LiH", "BeH2", "H2O", "NH3")


@dataclass
class Molecule:
    """A molecule in one encoding. Everything is computed on first use."""

    name: str
    encoding: str = "JW"
    basis: str | None = None

    @functools.cached_property
    def problem(self):
        return build_problem(self.name, basis=self.basis)

    @functools.cached_property
    def mapper(self):
        return MAPPERS[self.encoding]()

    @functools.cached_property
    def hamiltonian(self):
        return qubit_hamiltonian(self.problem, self.mapper)

    @functools.cached_property
    def hartree_fock(self):
        return hartree_fock_reference(self.problem, self.mapper)

    @functools.cached_property
    def mp2(self):
        return mp2_reference(self.problem, self.mapper)

    @functools.cached_property
    def ground_state(self):
        """The lowest state with the molecule's own numbers of electrons."""
        alpha, beta = self.problem.num_particles
        number = self.problem.properties.particle_number.second_q_ops()["ParticleNumber"]
        spin = self.problem.properties.magnetization.second_q_ops()["Magnetization"]
        number, spin = (self.mapper.map(op).to_matrix(True).diagonal() for op in (number, spin))
        sector = np.isclose(number, alpha + beta) & np.isclose(spin, (alpha - beta) / 2)
        return ground_state(self.hamiltonian, np.flatnonzero(sector))


def ground_state(hamiltonian, sector=None):
    """Return the lowest eigenvector, within the span of some bit strings if they are given."""
    size = 2**hamiltonian.num_qubits
    sector = np.arange(size) if sector is None else sector
    matrix = hamiltonian.to_matrix(sparse=True)[sector][:, sector].real
    start = np.random.default_rng(0).normal(size=len(sector))
    vector = np.zeros(size)
    vector[sector] = eigsh(matrix, k=1, which="SA", v0=start)[1][:, 0]
    return Statevector(vector)


def heisenberg_chain(length):
    bonds = [(pair, [i, i + 1], 1.0) for i in range(length - 1) for pair in ("XX", "YY", "ZZ")]
    return SparsePauliOp.from_sparse_list(bonds, length)


def ising_chain(length):
    """Return the transverse-field Ising chain at its critical point."""
    bonds = [("ZZ", [i, i + 1], -1.0) for i in range(length - 1)]
    return SparsePauliOp.from_sparse_list(bonds + [("X", [i], -1.0) for i in range(length)], length)
