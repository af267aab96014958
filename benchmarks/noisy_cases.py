"""The noisy device and the circuits that the noise benchmark runs."""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, RZZGate, real_amplitudes
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    coherent_unitary_error,
    depolarizing_error,
    thermal_relaxation_error,
)
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from scipy.optimize import minimize
from scipy.sparse.linalg import expm_multiply
from systems import Molecule, hydrogen_chain

BASIS_GATES = ["rz", "sx", "x", "cz"]
T1, T2, SX_SECONDS, CZ_SECONDS = 200e-6, 150e-6, 32e-9, 68e-9
MOLECULES = {  # Each has its atoms, its active space and the number of excitations.
    "H2": (hydrogen_chain(2, 0.735), None, 1),
    "H2 at 1.5": (hydrogen_chain(2, 1.5), None, 1),
    "H2 at 2.5": (hydrogen_chain(2, 2.5), None, 1),
    "LiH (2,3)": ("LiH", (2, 3), 3),
    "N2 (4,4)": ("N 0 0 0; N 0 0 1.1", (4, [4, 6, 7, 8]), 2),
    "H4": (hydrogen_chain(4), None, 3),
    "H4 at 1.5": (hydrogen_chain(4, 1.5), None, 3),
    "H2O (4,4)": ("H2O", (4, 4), 4),
}


def noisy_line(width, seed=3, twist=0.0, scale=1.0):
    """Return a line of qubits with ``scale`` times a Heron's errors, and ``rzz`` of ``twist``."""
    rng, model = np.random.default_rng(seed), NoiseModel(BASIS_GATES)
    model.add_all_qubit_readout_error(np.eye(2) + scale * np.array([[-0.01, 0.01], [0.02, -0.02]]))
    decay = thermal_relaxation_error(T1, T2, scale * SX_SECONDS)
    model.add_all_qubit_quantum_error(
        depolarizing_error(scale * 3e-4, 1).compose(decay), ["sx", "x"]
    )
    decay = thermal_relaxation_error(T1, T2, scale * CZ_SECONDS)
    for left in range(width - 1):
        error = depolarizing_error(scale * 0.003 * rng.lognormal(0, 0.5), 2).compose(
            decay.expand(decay)
        )
        if twist:
            error = error.compose(coherent_unitary_error(RZZGate(rng.normal(0, twist)).to_matrix()))
        model.add_quantum_error(error, "cz", [left, left + 1])
        model.add_quantum_error(error, "cz", [left + 1, left])
    return AerSimulator(noise_model=model, coupling_map=CouplingMap.from_line(width))


@dataclass
class Case:
    """A parametric circuit, an observable and parameter values, before any transpilation."""

    circuit: QuantumCircuit
    observable: SparsePauliOp
    values: np.ndarray

    def exact(self, values=None):
        bound = self.circuit.assign_parameters(self.values if values is None else values)
        state = Statevector(transpile(bound, basis_gates=["u", "cx"], optimization_level=0))
        return state.expectation_value(self.observable).real

    def pub(self, bound=False):
        """Return a PUB that fits the line. With ``bound`` it is bound before it is transpiled."""
        circuit = self.circuit.assign_parameters(self.values) if bound else self.circuit
        line = {
            "coupling_map": CouplingMap.from_line(circuit.num_qubits),
            "basis_gates": BASIS_GATES,
        }
        placed = transpile(circuit, **line, optimization_level=3, seed_transpiler=1)
        return placed, self.observable.apply_layout(placed.layout), () if bound else self.values


def coupled_cluster(name, encoding="JW"):
    """Return the UCCSD excitations that gain most alone, with their angles optimised together."""
    atoms, active_space, count = MOLECULES[name]
    molecule = Molecule(atoms, encoding, active_space=active_space)
    problem, matrix = molecule.problem, molecule.hamiltonian.to_matrix(sparse=True)
    sizes = problem.num_spatial_orbitals, problem.num_particles, molecule.mapper
    circuit = QuantumCircuit(molecule.hamiltonian.num_qubits).compose(HartreeFock(*sizes))
    start = Statevector(circuit).data

    def optimised(generators):
        matrices = [-1j * generator.to_matrix(sparse=True) for generator in generators]

        def energy(angles):
            state = start
            for angle, generator in zip(angles, matrices, strict=True):
                state = expm_multiply(angle * generator, state)
            return np.vdot(state, matrix @ state).real

        return minimize(energy, np.zeros(len(generators)))

    best = sorted(UCCSD(*sizes).operators, key=lambda g: round(optimised([g]).fun, 8))[:count]
    for angle, generator in zip(ParameterVector("t", count), best, strict=True):
        circuit.append(PauliEvolutionGate(generator, angle), circuit.qubits)
    return Case(circuit, molecule.hamiltonian, optimised(best).x)


def evolved_chain(hamiltonian, steps):
    """Return Trotter steps of the chain's own dynamics from the Neel state."""
    circuit = QuantumCircuit(hamiltonian.num_qubits)
    circuit.x(circuit.qubits[::2])
    for time in ParameterVector("t", steps):
        circuit.append(PauliEvolutionGate(hamiltonian, time), circuit.qubits)
    return Case(circuit, hamiltonian, np.full(steps, 0.25))


def layered(observable, reps, spread):
    """Return ``real_amplitudes`` at random angles. It conserves nothing."""
    circuit = real_amplitudes(observable.num_qubits, reps=reps, entanglement="linear")
    values = np.random.default_rng(0).normal(0, spread, circuit.num_parameters)
    return Case(circuit, observable, values)
