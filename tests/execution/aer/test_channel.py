"""Rows sampled from one state have the distribution of Aer's own shots."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import random_quantum_channel, random_statevector, random_unitary
from qiskit_aer import AerSimulator, noise
from scipy.stats import chi2

from qiskit_lbcs import LBCSEstimator
from qiskit_lbcs.execution.aer import AerChannel, channel, density
from qiskit_lbcs.execution.channel import Watch
from qiskit_lbcs.execution.orders import Order
from qiskit_lbcs.paulis import PauliStrings, bits
from tests.execution.test_program import Turns

SHOTS = 2000


def harsh(width, seed):
    """A strong error with no symmetry."""
    kraus = random_quantum_channel(2**width, rank=2, seed=seed)
    return noise.QuantumError([(kraus.to_instruction(), 0.15), (QuantumCircuit(width), 0.85)])


def misreading():
    model = noise.NoiseModel(["u", "cx", "rz", "sx"])
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.25, 0.75]])
    model.add_readout_error([[0.7, 0.3], [0.05, 0.95]], [3], warnings=False)
    return model


def everything():
    model = misreading()
    model.add_basis_gates(["x", "ccx", "unitary"])
    for seed, name in enumerate(["sx", "rz", "measure", "reset", "odd", "x", "delay"]):
        model.add_all_qubit_quantum_error(harsh(1, seed), name)
    model.add_all_qubit_quantum_error(harsh(2, 10), "cx")
    model.add_quantum_error(harsh(2, 11), "cx", [3, 0], warnings=False)
    model.add_quantum_error(noise.PauliError(["XYI", "III"], [0.3, 0.7]), "ccx", [3, 0, 1])
    model.add_quantum_error(harsh(1, 12), "measure", [0], warnings=False)
    return AerSimulator(noise_model=model)


def turned_readout():
    model = misreading()
    model.add_all_qubit_quantum_error(noise.coherent_unitary_error(random_unitary(2, 1)), "measure")
    return AerSimulator(noise_model=model)


def unitary_circuit():
    circuit = QuantumCircuit(5, 1)
    circuit.initialize(random_statevector(4, seed=1), [3, 1])
    return circuit.compose(random_circuit(3, 2, max_operands=2, seed=2), [0, 3, 1])


def open_circuit():
    circuit = unitary_circuit()
    circuit.measure(1, 0)
    circuit.append(XGate(label="odd"), [1])
    circuit.append(XGate(label="quiet"), [0])
    circuit.h(2)
    circuit.cx(2, 3)
    circuit.reset(2)
    circuit.cx(3, 0)
    circuit.cx(0, 3)
    circuit.append(harsh(2, 3), [1, 0])
    circuit.ccx(3, 0, 1)
    circuit.unitary(random_unitary(4, 4), [3, 1])
    circuit.delay(20, 3, unit="us")
    circuit.x(4)
    return circuit


def waiting_circuit():
    circuit = random_circuit(5, 2, max_operands=2, seed=5)
    circuit.delay(300_000, [0, 3])
    circuit.delay(100_000, 1)
    return circuit


def device():
    return AerSimulator.from_backend(GenericBackendV2(7, seed=3))


def order_of(program, qubits, rng):
    letters = rng.integers(3, size=(5, len(qubits)), dtype=np.uint8)
    rows = np.array([3, 0, 1, 2, 3, 4])
    flips = bits.pack(rng.random((len(rows), len(qubits))) < 0.5)
    angles = rng.normal(size=(5, len(program.parameters)))
    bases, shots = PauliStrings.from_letters(letters), np.full(len(rows), SHOTS)
    return Order(program, np.zeros(0), program.placement[qubits], bases, rows, shots, flips, angles)


def assert_like_aers(simulator, order, monkeypatch):
    """A two-sample chi-squared test over all rows, at the level of four standard errors."""
    monkeypatch.delattr(channel, "run_rows")
    (ours,) = AerChannel(simulator, None).measure([order], np.random.default_rng(1), Watch())
    statistic = freedom = 0
    for row, words in enumerate(ours.bits.reshape(len(order.rows), SHOTS)):
        circuit = order.layered.circuit.assign_parameters(order.table(np.array([row]))[0])
        counts = (
            simulator.run(circuit, shots=SHOTS, seed_simulator=10**6 * row).result().get_counts()
        )
        readings = [int(key.split()[0], 2) for key in counts]
        theirs = np.bincount(readings, list(counts.values()), 2 ** len(order.qubits))
        own = np.bincount(words.astype(int), minlength=len(theirs))
        seen = own + theirs > 0
        statistic += np.sum((own - theirs)[seen] ** 2 / (own + theirs)[seen])
        freedom += seen.sum() - 1
    assert 3e-5 < chi2.sf(statistic, freedom) < 1 - 3e-5


CASES = {
    "every kind of noise": (everything, open_circuit),
    "no noise": (AerSimulator, open_circuit),
    "pure": (AerSimulator, unitary_circuit),
    "readout alone": (lambda: AerSimulator(noise_model=misreading()), unitary_circuit),
    "coherent readout": (turned_readout, unitary_circuit),
    "device with delays": (device, waiting_circuit),
}


@pytest.mark.parametrize(("simulator", "circuit"), CASES.values(), ids=CASES)
def test_rows_have_aers_distribution(simulator, circuit, rng, monkeypatch):
    simulator = simulator()
    program = AerChannel(simulator, None).prepare(circuit())
    assert_like_aers(simulator, order_of(program, [3, 0, 4, 1], rng), monkeypatch)


@pytest.mark.parametrize("simulator", [everything, AerSimulator])
@pytest.mark.parametrize("in_z", [True, False])
def test_rows_after_a_suffix_have_aers_distribution(simulator, in_z, rng, monkeypatch):
    simulator, qubits = simulator(), np.array([3, 4, 0])
    program = AerChannel(simulator, None).prepare(unitary_circuit()).followed_by(Turns(), qubits)
    order = order_of(program, qubits, rng)
    if in_z:
        order = replace(order, bases=PauliStrings.from_letters(np.full((5, 3), 2, np.uint8)))
    assert_like_aers(simulator, order, monkeypatch)


def test_a_call_computes_each_state_once(monkeypatch):
    sizes, blocks_of = [], density.blocks_of
    monkeypatch.setattr(
        density, "blocks_of", lambda c, n: sizes.append(c.size()) or blocks_of(c, n)
    )
    estimator = LBCSEstimator(device(), readout_mitigation=True, seed=1)
    circuit = random_circuit(3, 30, max_operands=2, seed=1)
    estimator.run([(circuit, {"XYZ": 1, "ZZI": 1})], precision=0.01).result()
    assert sum(size > 30 for size in sizes) == 1
