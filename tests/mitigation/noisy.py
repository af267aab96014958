"""A noisy line of qubits, and small circuits for it."""

import functools

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, RZZGate
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator, noise
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_lbcs import LBCSEstimator
from qiskit_lbcs.chemistry import build_problem, qubit_hamiltonian
from tests import exact

GATES = ["rz", "sx", "x", "cz"]


def device(width=4, error=0.004, twist=0.0):
    model = noise.NoiseModel(GATES)
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(2e-4), ["sx", "x"])
    turn = noise.coherent_unitary_error(RZZGate(twist).to_matrix())
    model.add_all_qubit_quantum_error(noise.depolarizing_error(error, 2).compose(turn), "cz")
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.025, 0.975]])
    return AerSimulator(noise_model=model, coupling_map=CouplingMap.from_line(width))


@functools.cache
def hydrogen(bond=0.9, mapper_class=JordanWignerMapper):
    """Return H2's double excitation, with its angle free, and the Hamiltonian."""
    problem, mapper = build_problem(f"H 0 0 0; H 0 0 {bond}"), mapper_class()
    circuit = QuantumCircuit(4).compose(HartreeFock(2, (1, 1), mapper))
    double = UCCSD(2, (1, 1), mapper).operators[-1]
    circuit.append(PauliEvolutionGate(double, Parameter("t")), circuit.qubits)
    return circuit, qubit_hamiltonian(problem, mapper)


def placed(circuit, observable):
    line = CouplingMap.from_line(circuit.num_qubits)
    ready = transpile(circuit, coupling_map=line, basis_gates=GATES, seed_transpiler=1)
    return ready, observable.apply_layout(ready.layout)


def truth(circuit, observable, values=()):
    plain = transpile(
        circuit.assign_parameters(values), basis_gates=["u", "cx"], optimization_level=0
    )
    return exact.mean(Statevector(plain), observable)


def run(pub, backend=None, stages=True, **options):
    options = {"shots": 600_000, "seed": 1} | options
    estimator = LBCSEstimator(backend or device(), gate_mitigation=stages, **options)
    return estimator.run([pub]).result()[0]


def assert_cured(result, expected, times=15):
    """The error is within 4 standard errors and the systematic, which are far under the raw one."""
    data = result.data
    assert np.all(abs(data.evs - expected) <= 4 * data.stds + data.systematics + 1e-12)
    assert np.max(data.stds + data.systematics) < np.max(abs(data.raw_evs - expected)) / times
