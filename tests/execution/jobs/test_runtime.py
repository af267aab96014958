"""The real Runtime client, in local mode on fake devices."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakePeekskill, FakePrague

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, Reference
from qiskit_lbcs.batches import draw_batch
from qiskit_lbcs.bias import design_of
from qiskit_lbcs.bias.variance import exact_variance
from qiskit_lbcs.execution.jobs import channel
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.states import ExactState
from tests import exact
from tests.samplers import SpySampler

H = SparsePauliOp(["ZZ", "XX", "IZ", "YY"], [1, 0.5, -0.7, 0.2])
CIRCUIT = QuantumCircuit(2)
CIRCUIT.ry(Parameter("angle"), 0)
CIRCUIT.cx(0, 1)
BIAS = BiasOptimizer(Reference("00"))


def energy(angle):
    return 1 + 0.3 * np.sin(angle) - 0.7 * np.cos(angle)


@pytest.fixture
def sent(monkeypatch):
    """Note each job as (sampler, pubs, shots, job), and forbid the way round Runtime."""
    seen, run = [], SamplerV2.run

    def spy(self, pubs, *, shots=None):
        seen.append((self, pubs, shots, run(self, pubs, shots=shots)))
        return seen[-1][-1]

    monkeypatch.setattr(SamplerV2, "run", spy)
    monkeypatch.setattr(FakeManilaV2, "run", None)
    return seen


def returned(sent):
    arrays = [list(pub.data.values())[-1] for *_, job in sent for pub in job.result()]
    return sum(array.size * array.num_shots for array in arrays)


@pytest.mark.parametrize("mode", [lambda device: device, Session, Batch, SamplerV2])
def test_every_mode_is_one_job_through_runtime(mode, sent):
    estimator = LBCSEstimator(mode(FakeManilaV2()), bias=BIAS, shots=2000, seed=1)
    results = estimator.run([(CIRCUIT, H, [[0.3], [1.0]]), (CIRCUIT, "ZI", [0.5])]).result()
    assert len(sent) == 1
    assert [r.metadata["shots"] for r in results] == [4000, 2000]
    assert returned(sent) == 6000
    assert np.allclose(results[0].data.evs, energy(np.array([0.3, 1.0])), atol=0.25)  # With noise.


@pytest.mark.parametrize(
    ("device", "gate"), [(FakeManilaV2, "cx"), (FakePeekskill, "ecr"), (FakePrague, "cz")]
)
@pytest.mark.parametrize("transpiled", [True, False])
def test_circuits_fit_the_target(device, gate, transpiled):
    device, sampler = device(), SpySampler()
    sampler.backend = device
    circuit, observable = CIRCUIT, H
    if transpiled:
        circuit = transpile(CIRCUIT, device, initial_layout=[2, 1], seed_transpiler=0)
        observable = H.apply_layout(circuit.layout)
    estimator = LBCSEstimator(sampler, bias=BIAS, shots=4000, seed=2, readout_mitigation=True)
    exact.assert_within(estimator.run([(circuit, observable, [0.8])]).result()[0].data, energy(0.8))
    (job,) = sampler.jobs
    calibration, main = sorted(job, key=lambda pub: len(pub.circuit))
    for pub in (main, calibration):
        for item in pub.circuit.data:
            qubits = tuple(pub.circuit.find_bit(qubit).index for qubit in item.qubits)
            assert item.name == "barrier" or device.target.instruction_supported(item.name, qubits)
    assert (main.circuit.count_ops()[gate], calibration.circuit.num_nonlocal_gates()) == (1, 0)
    if transpiled:
        assert main.circuit.data[: len(circuit.data)] == circuit.data[:]
        assert main.circuit.layout.final_index_layout() == [2, 1]


def test_the_users_options_are_respected_and_unchanged(sent, tmp_path):
    sampler = SamplerV2(FakeManilaV2())
    sampler.options.twirling.enable_gates = sampler.options.twirling.enable_measure = True
    sampler.options.dynamical_decoupling.enable = True
    sampler.options.environment.job_tags = ["mine"]
    sampler.options.simulator.seed_simulator = 5
    before = sampler.options.model_dump()
    circuit = CIRCUIT.copy()
    circuit.measure_all()
    estimator = LBCSEstimator(sampler, bias=BIAS, shots=1000, max_shots=1000, checkpoint=tmp_path)
    first, second = (estimator.run([(circuit, H, [0.3])]).result()[0] for _ in range(2))
    options = sent[0][0].options
    assert options.twirling.enable_gates and options.dynamical_decoupling.enable
    assert options.environment.job_tags[0] == "mine"
    assert sampler.options.model_dump() == before
    assert first.metadata["shots"] == returned(sent[:1]) == 960
    assert first.data.evs != second.data.evs
    assert first.data.evs == pytest.approx(energy(0.3), abs=0.3)


def test_shots_that_a_sampler_adds_are_counted():
    class Generous(SpySampler):
        def run(self, pubs, *, shots=None):
            return super().run(pubs, shots=shots + 28)

    sampler = Generous()
    result = LBCSEstimator(sampler, shots=1000, seed=3).run([(CIRCUIT, H, [0.4])]).result()[0]
    assert result.metadata["shots"] == result.records[0].shots == sampler.shots > 1000
    exact.assert_within(result.data, energy(0.4))


def test_local_mode_never_repeats_itself_between_pubs():
    sampler = SamplerV2(AerSimulator(), options={"simulator": {"seed_simulator": 7}})
    other = CIRCUIT.copy()
    other.z(1)
    pubs = [(circuit, "ZI", [np.pi / 2]) for circuit in (CIRCUIT, other)]
    first, second = LBCSEstimator(sampler, shots=500, seed=4).run(pubs).result()
    assert np.mean(first.records[0].outcomes == second.records[0].outcomes) < 0.7
    values = {
        float(LBCSEstimator(sampler, shots=500, seed=4).run(pubs[:1]).result()[0].data.evs)
        for _ in range(2)
    }
    assert len(values) == 1


def test_jobs_are_split_at_the_limit(monkeypatch):
    monkeypatch.setattr(channel, "MAX_SHOTS_PER_JOB", 5000)
    sampler = SpySampler()
    estimator = LBCSEstimator(sampler, bias=BIAS, shots=6000, seed=5)
    angles = np.array([0.2, 1.2])
    exact.assert_within(
        estimator.run([(CIRCUIT, H, angles[:, None])]).result()[0].data, energy(angles)
    )
    sizes = [sum(pub.size * pub.shots for pub in job) for job in sampler.jobs]
    assert (len(sizes), sum(sizes)) == (3, 12_000)
    assert max(sizes) <= 5000


def test_later_calls_of_a_loop_are_normally_one_job():
    sampler = SpySampler()
    estimator = LBCSEstimator(sampler, default_precision=0.004, seed=6)
    estimator.run([(CIRCUIT, H, [1.0])]).result()
    sampler.jobs.clear()
    for angle in np.linspace(1.0, 0.8, 20):
        pubs = [(CIRCUIT, H, [angle]), (CIRCUIT, "XX", [angle], 0.02)]
        exact.assert_within(estimator.run(pubs).result()[0].data, energy(angle))
    assert len(sampler.jobs) <= 23


def test_2000_equal_rows_cost_water_little(rng):
    hamiltonian, state, _, mp2 = exact.molecule("H2O")
    bias, observables = BiasOptimizer(mp2).optimize(hamiltonian), Observables.read(hamiltonian)
    design = design_of(bias, observables)
    plan = draw_batch(design, design.shares, 10**6, rng, max_rows=2000, row_shots=500)
    assert len(plan.rows) == 2000
    assert np.all(plan.expected == 1) and len(plan.bases) == len(bias.bases)
    rounded = replace(design, shares=np.bincount(plan.rows) / 2000)
    variance = exact_variance(rounded, ExactState.read(state, 14, observables.qubits))
    assert variance < 1.1 * bias.variance(hamiltonian, state)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:.*no effect in local")
def test_the_server_side_sampler_is_tagged_and_seeded_in_a_copy():
    server_side, seen = pytest.importorskip("qiskit_ibm_runtime.server_side"), []

    class Spy(server_side.SamplerV2):
        def run(self, pubs, *, shots=None):
            seen.append(self.options)
            return super().run(pubs, shots=shots)

    sampler = Spy(AerSimulator(), {"simulator": {"seed_simulator": 7}})
    result = LBCSEstimator(sampler, shots=2000, seed=1).run([(CIRCUIT, H, [0.4])]).result()[0]
    exact.assert_within(result.data, energy(0.4))
    assert len({(o.simulator.seed_simulator, *o.environment.job_tags) for o in seen}) == 2
    assert sampler.options.simulator.seed_simulator == 7


def test_a_large_fake_device_is_sampled_directly_with_its_noise(sent):
    device, circuit = FakePrague(), QuantumCircuit(1)
    circuit.x(0)
    data = LBCSEstimator(device, shots=200_000, seed=1).run([(circuit, "Z")]).result()[0].data
    misread = device.properties().qubit_property(0, "prob_meas0_prep1")[0]
    assert not sent
    assert 1e-3 < (data.evs + 1) / 2 < 2 * max(misread, device.target["measure"][0,].error)


def test_unusable_set_ups_are_refused():
    with pytest.raises(ValueError, match="meas_type"):
        LBCSEstimator(SamplerV2(FakeManilaV2(), options={"execution": {"meas_type": "kerneled"}}))
    with pytest.raises(ValueError, match="init_qubits"):
        LBCSEstimator(SamplerV2(FakeManilaV2(), options={"execution": {"init_qubits": False}}))
    with pytest.raises(ValueError, match="larger backend"):
        LBCSEstimator(FakeManilaV2()).run([(QuantumCircuit(6), "Z" * 6)])
    sampler = SamplerV2(FakeManilaV2(), options={"twirling": {"enable_measure": True}})
    with pytest.raises(ValueError, match="twirling"):
        LBCSEstimator(sampler, max_shots=10).run([(CIRCUIT, H, [0.1])])
