"""What a call costs is known, and said, before it is spent."""

import warnings

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, Reference
from qiskit_lbcs.execution.cost import shot_seconds
from tests import exact
from tests.samplers import SpySampler

H = SparsePauliOp(["ZZ", "XX", "IZ"], [1, 0.5, -0.7])
BELL = QuantumCircuit(2)
BELL.h(0)
BELL.cx(0, 1)


class SlowDevice(FakeManilaV2):
    def configuration(self):
        configuration = super().configuration()
        configuration.default_rep_delay = 4e-3
        return configuration


@pytest.mark.parametrize("method", ["joint", "local"])
def test_the_cost_is_known_before_anything_is_sent(method):
    hamiltonian, state, *_ = exact.molecule("H2")
    pubs, sampler = [(exact.prepare(state), hamiltonian)], SpySampler()
    options = {"bias": BiasOptimizer(Reference(state), method=method), "seed": 7}
    precision = 1.6e-3 if method == "joint" else 0.04
    estimator = LBCSEstimator(sampler, **options)
    cost = estimator.estimate_cost(pubs, precision=precision)
    assert not sampler.jobs
    result = estimator.run(pubs, precision=precision).result()[0]
    assert cost.shots == pytest.approx(sampler.shots, rel=0.3)
    assert cost.circuits == pytest.approx(sampler.rows, rel=0.6)
    assert abs(cost.jobs - len(sampler.jobs)) <= 1
    assert cost.qpu_seconds == pytest.approx(2 * cost.jobs + 0.35e-3 * cost.shots)
    unasked = LBCSEstimator(SpySampler(), **options).run(pubs, precision=precision).result()[0]
    assert unasked.data.evs == result.data.evs


def test_a_blind_cost_says_so():
    with pytest.warns(UserWarning, match="Nothing is known"):
        LBCSEstimator(FakeManilaV2()).estimate_cost([(BELL, H)])
    cost = LBCSEstimator(FakeManilaV2(), shots=8000, readout_mitigation=True).estimate_cost(
        [(BELL, H)]
    )
    assert (cost.shots, cost.jobs) == (8000, 2)


@pytest.mark.parametrize(
    ("backend", "delay"),
    [
        (FakeManilaV2, 0.25e-3),
        (SlowDevice, 4e-3),
        (lambda: SamplerV2(FakeManilaV2(), options={"execution": {"rep_delay": 1e-4}}), 1e-4),
    ],
)
def test_a_shot_takes_the_delay_and_the_circuit(backend, delay):
    circuit, target = QuantumCircuit(5), FakeManilaV2().target
    circuit.cx([0] * 1000 + [3] * 500, [1] * 1000 + [4] * 500)
    circuit.delay(200, 0, unit="us")
    cost = LBCSEstimator(backend(), shots=100_000).estimate_cost([(circuit, "IIIIZ")])
    each = delay + 1000 * target["cx"][0, 1].duration + 200e-6 + target["measure"][0,].duration
    assert cost.qpu_seconds == pytest.approx(2 * cost.jobs + cost.shots * each, rel=1e-3)


def test_a_loop_counts_its_passes():
    circuit, target = QuantumCircuit(2), FakeManilaV2().target
    with circuit.for_loop(range(7)):
        circuit.cx(0, 1)
    assert shot_seconds(circuit, target, 0) == pytest.approx(7 * target["cx"][0, 1].duration)


def test_jobs_keep_to_the_limits_of_time_and_instructions():
    def cost(backend, circuit, shots, **options):
        bias = BiasOptimizer("00").optimize(H)  # It is fixed, so no first look adds a job.
        return LBCSEstimator(backend, bias=bias, shots=shots, **options).estimate_cost(
            [(circuit, H)]
        )

    assert cost(SlowDevice(), BELL, 9_000_000).jobs == 4  # Ten hours.
    assert (
        cost(SamplerV2(FakeManilaV2(), options={"max_execution_time": 100}), BELL, 10**6).jobs == 3
    )
    assert cost(SlowDevice(), BELL, 9_000_000, max_circuits=10).shots == 9_000_000
    long = QuantumCircuit(2)
    long.cx([0] * 3000, [1] * 3000)
    figures = cost(FakeManilaV2(), long, 5_000_000)
    assert figures.jobs == 1 + figures.circuits * 3000 * 5 // 26_800_000 == 2
    with pytest.raises(ValueError, match="hours"):
        cost(
            SamplerV2(FakeManilaV2(), options={"max_execution_time": 9}),
            long,
            10**5,
            max_circuits=4,
        )


@pytest.mark.parametrize("max_shots", [20_000, 100_000])
def test_a_cost_that_max_shots_cuts_says_so(max_shots):
    """The variance of the plan is 0.49 or more, so the precision needs over 120,000 shots."""
    bias = BiasOptimizer({"00": 1, "11": 1})
    estimator = LBCSEstimator(SpySampler(), bias=bias, max_shots=max_shots)
    with pytest.warns(UserWarning, match="max_shots would stop PUB 0") as caught:
        assert estimator.estimate_cost([(BELL, H)], precision=0.002).shots <= max_shots
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match="only max_shots"):
        LBCSEstimator(shots=10**6, max_shots=max_shots).estimate_cost([(BELL, H)])


@pytest.mark.parametrize("bias", [None, BiasOptimizer("00")], ids=["blind", "reference"])
@pytest.mark.parametrize("mitigated", [False, True])
def test_a_hopeless_run_warns_before_it_spends_its_budget(bias, mitigated):
    sampler, spent = SpySampler(), []
    options = {"bias": bias, "readout_mitigation": mitigated, "seed": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda text, *_: spent.append((str(text), sampler.shots))
        LBCSEstimator(sampler, max_shots=40_000, **options).run([(BELL, H, None, 1e-3)]).result()
    assert "max_shots" in spent[0][0]
    assert spent[0][1] < 0.35 * sampler.shots
