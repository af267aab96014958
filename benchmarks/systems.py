"""The Hamiltonians and states that the benchmarks share."""

import functools
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector
from qiskit_nature.second_q.mappers import BravyiKitaevMapper, JordanWignerMapper, ParityMapper
from scipy.sparse.linalg import eigsh

from qiskit_lbcs.chemistry import (
    build_problem,
    hartree_fock_reference,
    mp2_reference,
    qubit_hamiltonian,
)

MAPPERS = {"JW": JordanWignerMapper, "parity": ParityMapper, "BK": BravyiKitaevMapper}
PAPER_MOLECULES = ("H2", "H2-631G", "LiH", "BeH2", "H2O", "NH3")


@dataclass
class Molecule:
    """A molecule in one encoding. Everything is computed on first use."""

    name: str
    encoding: str = "JW"
    basis: str | None = None
    active_space: tuple[int, int] | None = None

    @functools.cached_property
    def problem(self):
        return build_problem(self.name, basis=self.basis, active_space=self.active_space)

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


def hydrogen_chain(length, bond=1.0):
    return "; ".join(f"H 0 0 {bond * atom:g}" for atom in range(length))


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


def prepare(state):
    """Return a circuit that makes a state vector."""
    circuit = QuantumCircuit(state.num_qubits)
    circuit.initialize(state)
    return circuit


def near_hartree_fock(molecule, count, seed=0):
    """Return ``efficient_su2(reps=3)``, and points scattered by 0.05 around Hartree-Fock."""
    (label,) = molecule.hartree_fock.amplitudes
    width = len(label)
    ansatz = efficient_su2(width, reps=3)
    centre = np.zeros(ansatz.num_parameters)
    centre[-2 * width : -width] = [np.pi * int(bit) for bit in reversed(label)]
    return ansatz, centre + np.random.default_rng(seed).normal(0, 0.05, (count, len(centre)))


def qiskit_groups(hamiltonian):
    """Return the groups that ``BackendEstimatorV2`` measures, each with equal shots."""
    by_label = hamiltonian[np.argsort(hamiltonian.paulis.to_labels())]
    return by_label.group_commuting(qubit_wise=True)


def qiskit_variance(groups, state):
    """Return that scheme's exact shots times variance, on a state vector or one bit string."""
    total = 0.0
    for group in groups:
        if isinstance(state, str):
            ones = np.array([bit == "1" for bit in reversed(state)])
            x, z = group.paulis.x, group.paulis.z
            amplitudes = group.coeffs * 1j ** (x & z).sum(axis=1) * (-1) ** (z & ones).sum(axis=1)
            flips, places = np.unique(x, axis=0, return_inverse=True)
            sums = np.zeros(len(flips), complex)
            np.add.at(sums, places, amplitudes)
            total += np.sum(np.abs(sums[flips.any(axis=1)]) ** 2)
        else:
            image = group.to_matrix(sparse=True) @ state.data
            total += np.vdot(image, image).real - np.vdot(state.data, image).real ** 2
    return len(groups) * total


def qiskit_array_variances(observables, state):
    """Return that scheme's exact shots times variance for each of an array, which shares groups."""
    labels = sorted({label for each in observables for label in each.paulis.to_labels()})
    groups = PauliList(labels).group_commuting(qubit_wise=True)
    place = {label: k for k, group in enumerate(groups) for label in group.to_labels()}
    variances = []
    for each in observables:
        own = np.array([place[label] for label in each.paulis.to_labels()])
        parts = [each[np.flatnonzero(own == k)] for k in np.unique(own)]
        variances.append(qiskit_variance(parts, state) * len(groups) / len(parts))
    return np.array(variances)


def print_row(*cells):
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    """Start a Markdown table."""
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))
