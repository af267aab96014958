"""The estimator with ``method="orbital"``."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_nature.second_q.mappers import ParityMapper

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, Record
from tests.electrons import mapped, random_integrals, random_operator
from tests.exact import (
    assert_mean_square,
    assert_unbiased,
    assert_within,
    mean,
    molecule,
    prepare,
    repeat,
)

H4 = "H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3"
H4_VARIANCE = 0.06
"""Shots times variance with MP2."""


def estimator(reference=None, **options):
    return LBCSEstimator(bias=BiasOptimizer(reference, method="orbital"), seed=0, **options)


def run(estimator, *pub, **options):
    return estimator.run([pub], **options).result()[0]


def h2_circuit():
    circuit = QuantumCircuit(4)
    circuit.ry(-0.3, 1)
    for qubit in (0, 2, 3):
        circuit.cx(1, qubit)
    circuit.x([0, 2])
    return circuit


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("shots", [12, 3000])
def test_there_is_no_bias_where_no_number_is_conserved(interleaved, shots, rng):
    observable, state = (
        random_operator(3, rng, interleaved=interleaved),
        random_statevector(64, seed=0),
    )
    bias = BiasOptimizer("010101", method="orbital").optimize(observable)
    values, stds, _ = repeat(
        LBCSEstimator(bias=bias, shots=shots, seed=0), prepare(state), observable, 150
    )
    assert_unbiased(values, mean(state, observable))
    if shots > 100:
        errors = values - mean(state, observable)
        assert_mean_square(errors, bias.variance(observable, state) / shots)
        assert_mean_square(errors / stds, 1)


def test_the_precision_is_met_with_true_error_bars():
    hamiltonian, state, _, mp2 = molecule(H4)
    own = estimator(mp2, default_precision=0.002)
    values, stds, shots = repeat(own, prepare(state), hamiltonian, 200)
    assert_unbiased(values, mean(state, hamiltonian))
    assert_mean_square((values - mean(state, hamiltonian)) / stds, 1)
    assert np.quantile(stds, 0.9) < 1.07 * 0.002 and shots.mean() < 1.2 * H4_VARIANCE / 0.002**2


def test_no_reference_is_needed():
    hamiltonian, state, _, _ = molecule(H4)
    result = run(estimator(shots=100_000), prepare(state), hamiltonian)
    assert_within(result.data, mean(state, hamiltonian))
    assert 100_000 * result.data.stds**2 < 1.5 * H4_VARIANCE
    assert result.metadata["method"] == "orbital" and result.metadata["added_two_qubit_gates"]


def test_a_wrong_reference_is_outgrown():
    hamiltonian, state, _, _ = molecule(H4)
    own = estimator("10100101", shots=30_000)
    first, *_, last = (run(own, prepare(state), hamiltonian).data for _ in range(3))
    for data in (first, last):
        assert_within(data, mean(state, hamiltonian))
    assert 30_000 * last.stds**2 < 1.5 * H4_VARIANCE < 30_000 * first.stds**2 / 3


def test_measured_covariances_improve_the_weights():
    hamiltonian, state, hartree_fock, _ = molecule(H4)
    own = estimator(hartree_fock, shots=200_000)
    first, second = (run(own, prepare(state), hamiltonian).data.stds for _ in range(2))
    assert second**2 < 0.85 * first**2


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: molecule("H2", ParityMapper)[0], "Jordan-Wigner"),
        (lambda: mapped(np.eye(2)), "diagonal"),
    ],
)
def test_other_operators_are_measured_by_the_joint_method(make, reason):
    observable, state = make(), random_statevector(16, seed=0)
    result = run(estimator("0101"), prepare(state), observable)
    assert_within(result.data, mean(state, observable))
    assert result.metadata["method"] == "joint" and reason in result.metadata["fallback"]
    assert "added_two_qubit_gates" not in result.metadata


def test_an_array_shares_the_rotations(rng):
    state, one = random_statevector(64, seed=0), random_integrals(3, rng)[0]
    observables = [random_operator(3, rng) for _ in range(4)]
    observables += [mapped(one), mapped(np.diag([1.0, 0, 0])), SparsePauliOp("I" * 6, 2.0)]
    result = run(estimator(), prepare(state), observables, precision=0.05)
    assert_within(result.data, [mean(state, observable) for observable in observables])
    assert result.metadata["method"] == "orbital" and 0.04 < result.data.stds.max() < 0.055


@pytest.mark.parametrize("fixed", [False, True])
def test_a_layout_is_followed_and_readout_is_mitigated(fixed):
    (hamiltonian, _, _, mp2), noise = molecule("H2"), NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.05, 0.95]]))
    line = GenericBackendV2(6, coupling_map=CouplingMap.from_line(6), seed=0)
    circuit = transpile(h2_circuit(), line, initial_layout=[4, 1, 3, 2], seed_transpiler=0)
    bias = BiasOptimizer(mp2, method="orbital")
    own = LBCSEstimator(
        backend=AerSimulator(noise_model=noise, coupling_map=line.coupling_map),
        bias=bias.optimize(hamiltonian) if fixed else bias,
        readout_mitigation=True,
        seed=0,
    )
    result = run(own, circuit, hamiltonian.apply_layout(circuit.layout), precision=0.003)
    assert_within(result.data, mean(Statevector(h2_circuit()), hamiltonian))
    assert result.metadata["added_two_qubit_gates"] >= 2


def test_a_sampler_runs_the_rotations():
    hamiltonian, _, _, mp2 = molecule("H2")
    own = estimator(mp2, backend=StatevectorSampler(seed=np.random.default_rng(0)), shots=4000)
    result = run(own, h2_circuit(), hamiltonian)
    assert_within(result.data, mean(Statevector(h2_circuit()), hamiltonian))


def test_a_saved_record_estimates_other_spin_free_operators(rng, tmp_path):
    state, hamiltonian = random_statevector(64, seed=0), random_operator(3, rng)
    result = run(estimator(shots=100_000), prepare(state), hamiltonian)
    result.records[0].save(tmp_path / "record.npz")
    record = Record.load(tmp_path / "record.npz")
    assert tuple(record.estimate(hamiltonian)) == (result.data.evs, result.data.stds)
    for other in (random_operator(3, rng), mapped(np.diag([0, 1.0, 0]))):
        value, std = record.estimate(other)
        assert abs(value - mean(state, other)) < 4.5 * std < 1
    with pytest.raises(ValueError, match="spin-free"):
        record.estimate("IIIIXY")


def test_the_cost_is_foreseen():
    hamiltonian, state, _, mp2 = molecule(H4)
    own, pubs = estimator(mp2, default_precision=0.001), [(prepare(state), hamiltonian)]
    cost = own.estimate_cost(pubs)
    assert 0.7 < cost.shots / own.run(pubs).result()[0].metadata["shots"] < 1.4
