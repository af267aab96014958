"""Gate mitigation, end to end, against noiseless values."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate, real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_nature.second_q.mappers import BravyiKitaevMapper, JordanWignerMapper, ParityMapper

from qiskit_lbcs import BiasOptimizer, GateMitigation, LBCSEstimator, Record
from tests import exact
from tests.mitigation.noisy import assert_cured, device, hydrogen, placed, run, truth

ANGLE = [-0.15]
CHAIN = SparsePauliOp.from_sparse_list(
    [("ZZ", [q, q + 1], -1) for q in range(3)] + [("X", [q], -0.8) for q in range(4)], 4
)


def report(result):
    return result.metadata["mitigation"]


@pytest.mark.parametrize("mapper", [JordanWignerMapper, ParityMapper, BravyiKitaevMapper])
@pytest.mark.parametrize("is_bound", [False, True])
@pytest.mark.parametrize("is_placed", [False, True])
def test_every_form_of_a_circuit_gets_its_sector_and_anchor(mapper, is_bound, is_placed):
    circuit, hamiltonian = hydrogen(mapper_class=mapper)
    expected = truth(circuit, hamiltonian, ANGLE)
    circuit, values = (circuit.assign_parameters(ANGLE), ()) if is_bound else (circuit, ANGLE)
    pub = placed(circuit, hamiltonian) if is_placed else (circuit, hamiltonian)
    result = run((*pub, values))
    assert_cured(result, expected, times=8)
    assert report(result)["stages"][:2] == ["symmetry", "anchor"]
    assert 0.6 < report(result)["accepted"] < 0.95
    assert 0.99 * 600_000 < result.metadata["shots"] <= 600_000


def test_each_stage_removes_more():
    circuit, hamiltonian = hydrogen(2.0)
    expected, errors = truth(circuit, hamiltonian, [-0.55]), []
    for stages in (["symmetry"], ["symmetry", "anchor"], ["symmetry", "anchor", "extrapolation"]):
        choice = GateMitigation(
            symmetry=True, anchor="anchor" in stages, noise_factors="extrapolation" in stages
        )
        result = run((circuit, hamiltonian, [-0.55]), stages=choice)
        assert report(result)["stages"] == stages
        assert set(report(result)["skipped"].values()) <= {"it was turned off"}
        errors.append(abs(result.data.evs - expected))
        assert errors[-1] < 4 * result.data.stds + result.data.systematics
    assert max(errors[1:]) < errors[0] / 3 < (result.data.raw_evs - expected) / 5


def test_the_raw_value_is_that_of_the_noisy_density_matrix():
    circuit, hamiltonian = placed(hydrogen()[0].assign_parameters(ANGLE), hydrogen()[1])
    saving = circuit.copy()
    saving.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", noise_model=device().options.noise_model)
    noisy = exact.mean(simulator.run(saving).result().data()["density_matrix"], hamiltonian)
    value, std = run((circuit, hamiltonian)).records[0].estimate(hamiltonian, mitigated=False)
    assert abs(value - noisy) < 4 * std < 0.02


@pytest.mark.parametrize(
    "stages", [GateMitigation(anchor=True), GateMitigation(anchor=False, noise_factors=(1, 3))]
)
def test_stds_are_the_scatter_of_independent_runs(stages):
    """A factor of 2 in the variance would be 3 standard errors or more."""
    pub, backend = (*placed(*hydrogen()), ANGLE), device()
    results = [run(pub, backend, stages, shots=60_000, seed=seed) for seed in range(60)]
    values, stds = np.array([(result.data.evs, result.data.stds) for result in results]).T
    exact.assert_mean_square(values - values.mean(), np.mean(stds**2), sigmas=2.7)


def test_a_precision_is_met_and_its_cost_is_foreseen():
    pub = *hydrogen(), ANGLE
    estimator = LBCSEstimator(device(), gate_mitigation=True, default_precision=0.002, seed=1)
    first = estimator.run([pub]).result()[0]
    cost, second = estimator.estimate_cost([pub]), estimator.run([pub]).result()[0]
    for result in (first, second):
        assert 0.0012 < result.data.stds < 0.0023
        assert_cured(result, truth(*pub))
    assert second.metadata["shots"] == pytest.approx(cost.shots, rel=0.4)


def test_a_loop_pays_for_its_anchor_once():
    estimator = LBCSEstimator(device(), gate_mitigation=True, shots=200_000, seed=1)
    results = [estimator.run([(*hydrogen(), [t])]).result()[0] for t in (-0.15, -0.16, -0.14)]
    own = [result.records[0].shots / result.metadata["shots"] for result in results]
    assert own[0] < 0.7 < 0.9 < own[2]
    assert_cured(results[2], truth(*hydrogen(), [-0.14]))


def test_arrays_and_sweeps_keep_their_shape():
    circuit, hamiltonian = hydrogen()
    observables = [[hamiltonian], [SparsePauliOp("IIIZ")], [SparsePauliOp("IIII", 2)]]
    result = run((circuit, observables, [[-0.15], [0.3]]))
    expected = [[truth(circuit, row[0], [t]) for t in (-0.15, 0.3)] for row in observables]
    assert result.data.systematics.shape == result.data.raw_evs.shape == (3, 2)
    assert_cured(result, expected, times=8)


def test_coherent_errors_are_found_and_removed():
    result = run((*hydrogen(), ANGLE), device(twist=0.06))
    assert report(result)["coherent"]
    assert_cured(result, truth(*hydrogen(), ANGLE))


def test_coherent_errors_that_no_anchor_removes_get_a_warning():
    with pytest.warns(UserWarning, match="coherent errors"):
        run((*hydrogen(), ANGLE), device(twist=0.06), GateMitigation(anchor=False))


def test_rotated_orbitals_are_mitigated():
    result = run((*hydrogen(), ANGLE), bias=BiasOptimizer(method="orbital"))
    assert result.metadata["method"] == "orbital" and result.metadata["added_two_qubit_gates"]
    assert_cured(result, truth(*hydrogen(), ANGLE))


def test_rotated_orbitals_select_every_shot():
    stages = GateMitigation(symmetry=True, anchor=False, noise_factors=False)
    result = run((*hydrogen(), ANGLE), stages=stages, bias=BiasOptimizer(method="orbital"))
    left, raw = (result.data[name] - truth(*hydrogen(), ANGLE) for name in ("evs", "raw_evs"))
    assert report(result)["stages"] == ["symmetry"]
    assert 0 < left < min(raw / 2, result.data.systematics)


def test_a_circuit_that_leaves_the_sector_is_not_selected():
    circuit = real_amplitudes(4, reps=4, entanglement="linear")
    pub = circuit, hydrogen()[1], np.random.default_rng(0).normal(size=20)
    result = run(pub, device(error=0.01))
    assert "symmetry" in report(result)["skipped"]
    assert abs(result.data.evs - truth(*pub)) < 4 * result.data.stds + result.data.systematics
    with pytest.warns(UserWarning, match="leaves the sector"):
        run(pub, stages=GateMitigation(symmetry=True), shots=50_000)


def test_a_spin_chain_is_extrapolated():
    circuit = QuantumCircuit(4)
    for _ in range(4):
        circuit.append(PauliEvolutionGate(CHAIN, 0.3), circuit.qubits)
    result = run((circuit, CHAIN))
    assert report(result)["stages"] == ["extrapolation"]
    assert_cured(result, truth(circuit, CHAIN), times=4)


def test_a_wide_circuit_finds_its_anchor_by_clifford_simulation():
    """Pairs that never interact keep the simulated states small."""
    circuit = QuantumCircuit(22)
    for qubit in range(0, 22, 2):
        circuit.ry(0.3, qubit)
        for _ in range(7):
            circuit.cx(qubit, qubit + 1)
            circuit.barrier(qubit, qubit + 1)
    observable = SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(22)], 22)
    result = run((circuit, observable), device(22, error=0.01), shots=100_000)
    assert "anchor" in report(result)["stages"]
    assert_cured(result, 22 * np.cos(0.3))


def test_too_much_noise_gets_a_warning_and_a_wide_systematic():
    with pytest.warns(UserWarning, match="too noisy"):
        data = run((*hydrogen(), ANGLE), device(error=0.2), shots=50_000).data
    assert abs(data.evs - truth(*hydrogen(), ANGLE)) < 4 * data.stds + data.systematics


def test_without_noise_nothing_more_is_run():
    result = run((*hydrogen(), ANGLE), AerSimulator(), shots=20_000)
    assert report(result)["stages"] == [] and result.data.raw_evs == result.data.evs
    assert result.records[0].shots == 20_000
    exact.assert_within(result.data, truth(*hydrogen(), ANGLE))


@pytest.mark.parametrize("method", ["joint", "orbital"])
def test_a_saved_record_gives_both_values_and_other_observables(tmp_path, method):
    circuit, hamiltonian = hydrogen()
    result = run((circuit, hamiltonian, ANGLE), bias=BiasOptimizer(method=method))
    result.records[0].save(tmp_path / "record")
    record = Record.load(tmp_path / "record")
    assert tuple(record.estimate(hamiltonian)) == (result.data.evs, result.data.stds)
    assert record.estimate(hamiltonian, mitigated=False) == pytest.approx(result.data.raw_evs)
    occupation = SparsePauliOp(["IIIZ", "IZII"])
    expected, (value, std) = truth(circuit, occupation, ANGLE), record.estimate(occupation)
    raw = record.estimate(occupation, mitigated=False)
    assert abs(value - expected) < 4 * std + 0.005 < abs(raw - expected) / 3


def test_a_stage_that_is_insisted_on_and_impossible_is_refused():
    circuit = QuantumCircuit(4)
    circuit.h(0)
    with pytest.raises(ValueError, match="insists on anchor"):
        run((circuit, CHAIN), stages=GateMitigation(anchor=True))


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"noise_factors": (3, 5)}, ValueError),
        ({"noise_factors": (1,)}, ValueError),
        ({"noise_factors": "13"}, TypeError),
        ({"anchor": "yes"}, TypeError),
    ],
)
def test_bad_choices_are_refused(options, error):
    with pytest.raises(error):
        GateMitigation(**options)


@pytest.mark.parametrize("method", ["local", "ldf"])
def test_the_papers_methods_are_mitigated_too(method):
    """Off the diagonal, the observable leaves two of its qubits idle."""
    observable = SparsePauliOp(["ZZZZ", "IIXX", "IIIZ"], [1, 0.1, 1])
    result = run(
        (hydrogen()[0], observable, ANGLE), bias=BiasOptimizer(method=method), shots=50_000
    )
    assert_cured(result, truth(hydrogen()[0], observable, ANGLE), times=5)


def test_a_gradient_is_mitigated():
    circuit, hamiltonian = hydrogen()
    plain = transpile(circuit, basis_gates=["rz", "sx", "x", "cx"])
    estimator = LBCSEstimator(device(), gate_mitigation=True, shots=100_000, seed=1)
    ((slope,),) = (
        ParamShiftEstimatorGradient(estimator)
        .run([plain], [hamiltonian], [[0.2]])
        .result()
        .gradients
    )
    up, down = (truth(circuit, hamiltonian, [0.2 + step]) for step in (1e-4, -1e-4))
    assert slope == pytest.approx((up - down) / 2e-4, rel=0.03)  # Unmitigated, a sixth is lost.
