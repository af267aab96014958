"""Programs: a circuit fitted to a backend, with a suffix and a basis layer."""

from dataclasses import dataclass

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import XXPlusYYGate, efficient_su2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap

from qiskit_lbcs.execution.program import fit_to_gate_set, fit_to_target


@dataclass(frozen=True)
class Turns:
    """A suffix that needs routing, with the parameter names of Qiskit's ansatzes."""

    @property
    def circuit(self):
        circuit = QuantumCircuit(3)
        for angle, pair in zip(ParameterVector("θ", 3), [(0, 1), (1, 2), (0, 2)], strict=True):
            circuit.append(XXPlusYYGate(angle, np.pi / 2), pair)
        return circuit

    def sample(self, state, angles, shots, rng):
        turned = (Operator(self.circuit.assign_parameters(row)).data @ state for row in angles)
        chances = (np.sum(abs(amplitudes) ** 2, axis=1) for amplitudes in turned)
        return np.concatenate([rng.choice(8, n, p=p) for n, p in zip(shots, chances, strict=True)])


def gates(circuit):
    return [(i.name, i.params, [circuit.find_bit(q).index for q in i.qubits]) for i in circuit]


def ring():
    return GenericBackendV2(7, coupling_map=CouplingMap.from_ring(7), seed=1).target


def native():
    circuit = QuantumCircuit(6)
    circuit.sx(range(6))
    circuit.rz(0.7, range(6))
    circuit.sx(0)
    circuit.cx(0, 1)
    return circuit


@pytest.mark.parametrize("circuit", [efficient_su2(6, reps=1, entanglement="full"), native()])
@pytest.mark.parametrize("is_routed", [True, False])
def test_a_suffix_follows_the_users_gates_on_the_users_qubits(circuit, is_routed):
    base = fit_to_target(circuit, ring()) if is_routed else fit_to_gate_set(circuit, None)
    qubits, rng = np.array([5, 0, 2]), np.random.default_rng(1)
    program = base.followed_by(Turns(), qubits)
    values, angles = rng.normal(size=circuit.num_parameters), rng.normal(size=3)

    bound = dict(zip(program.parameters, [*values, *angles], strict=True))
    actual = Statevector(program.circuit.assign_parameters(bound))
    expected = Statevector(circuit.assign_parameters(values))
    expected = expected.evolve(Turns().circuit.assign_parameters(angles), qubits.tolist())
    assert np.allclose(actual.probabilities(program.placement.tolist()), expected.probabilities())
    assert gates(program.circuit)[: len(base.circuit)] == gates(base.circuit)
    added = program.circuit.num_nonlocal_gates() - base.circuit.num_nonlocal_gates()
    assert program.added_gates == added >= (9 if is_routed else 3)
    assert base.followed_by(Turns(), qubits) is program
