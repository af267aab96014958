"""Slow, independent mathematics that the tests compare the package with."""

import functools
import itertools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector
from qiskit_nature.second_q.mappers import JordanWignerMapper
from scipy.sparse.linalg import eigsh

from qiskit_lbcs.chemistry import hartree_fock_reference, mp2_reference
from qiskit_lbcs.chemistry.hamiltonian import build_problem, qubit_hamiltonian

TO_Z = {
    "X": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "Y": np.array([[1, -1j], [1, 1j]]) / np.sqrt(2),
    "Z": np.eye(2),
}


def random_observable(num_qubits, num_terms, rng):
    labels = ["".join(rng.choice(list("IXYZ"), num_qubits)) for _ in range(num_terms)]
    return SparsePauliOp([*labels, "Z" * num_qubits], rng.normal(size=num_terms + 1))


def all_bases(num_qubits):
    return ["".join(letters) for letters in itertools.product("XYZ", repeat=num_qubits)]


def covers(basis, term):
    return all(t in ("I", b) for b, t in zip(basis, term, strict=True))


def outcome_probabilities(state, basis):
    rotation = functools.reduce(np.kron, [TO_Z[letter] for letter in basis])
    return np.diag(rotation @ DensityMatrix(state).data @ rotation.conj().T).real


def eigenvalues(term):
    """Return the term's value on each outcome of a basis that covers it."""
    return functools.reduce(np.kron, [[1, 1 if letter == "I" else -1] for letter in term], 1)


def mean(state, observable):
    return state.expectation_value(observable).real


def prepare(state):
    circuit = QuantumCircuit(state.num_qubits)
    circuit.initialize(state)
    return circuit


def ground_state(hamiltonian):
    matrix = hamiltonian.to_matrix(sparse=True).real
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return Statevector(eigsh(matrix, k=1, which="SA", v0=start)[1][:, 0])


@functools.cache
def molecule(name, mapper_class=JordanWignerMapper):
    """Return the Hamiltonian, its ground state, and the Hartree-Fock and MP2 references."""
    problem, mapper = build_problem(name), mapper_class()
    hamiltonian = qubit_hamiltonian(problem, mapper)
    references = hartree_fock_reference(problem, mapper), mp2_reference(problem, mapper)
    return hamiltonian, ground_state(hamiltonian), *references


def grouping_variance(observable, state):
    """Return shots times variance for Qiskit's groups with equal shots."""
    groups = observable[np.argsort(observable.paulis.to_labels())].group_commuting(qubit_wise=True)
    return len(groups) * sum(mean(state, g @ g) - mean(state, g) ** 2 for g in groups)


def assert_within(data, expected, sigmas=4.5):
    """Check a PUB's values, to a number of their own standard errors."""
    assert np.all(np.abs(data.evs - expected) <= sigmas * data.stds + 1e-12), (data, expected)


def repeat(estimator, circuit, observable, count):
    """Return values, standard errors and shots of independent runs, as one parameter sweep."""
    result = estimator.run([(circuit, observable, np.zeros((count, 0)))]).result()[0]
    return result.data.evs, result.data.stds, np.array([record.shots for record in result.records])


def assert_unbiased(values, expected, sigmas=4):
    assert abs(values.mean() - expected) <= sigmas * values.std() / np.sqrt(len(values)) + 1e-12


def assert_mean_square(errors, expected, sigmas=4):
    """Check the variance of errors that are near normal, to standard errors of a mean square."""
    assert abs(np.mean(np.square(errors)) / expected - 1) <= sigmas * np.sqrt(2 / len(errors))
