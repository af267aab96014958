"""The estimator as a ``BaseEstimatorV2``."""

import copy
import pickle
import threading
import warnings

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.providers import JobStatus, JobTimeoutError
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, LocalBias, MeasurementError, Reference
from qiskit_lbcs.bias.planner import Planner
from qiskit_lbcs.execution.aer import AerChannel
from qiskit_lbcs.primitive import memory
from tests import exact
from tests.samplers import SpySampler

METHODS = ["joint", "local", "uniform", "l1", "ldf"]
ANSATZ = efficient_su2(3, reps=1)
H = SparsePauliOp(["ZZI", "XIY", "IZX", "YYZ", "IIZ", "III"], [1, 0.6, -0.8, 0.3, 0.5, 2])
POINT = np.linspace(0.2, 2.4, ANSATZ.num_parameters)
both_paths = pytest.mark.parametrize(
    "backend", [lambda: None, SpySampler], ids=["state", "sampler"]
)


def one(estimator, *pub, **options):
    return estimator.run([pub], **options).result()[0]


def truth(*pub):
    return one(StatevectorEstimator(), *pub).data.evs


@both_paths
@pytest.mark.parametrize("method", METHODS)
def test_broadcasting(backend, method, rng):
    observables = [[H], ["ZII"], [{"XXX": 2.0, "III": 1.0}]]
    values = rng.normal(size=(2, ANSATZ.num_parameters))
    estimator = LBCSEstimator(backend(), bias=BiasOptimizer(method=method), seed=1, shots=300)
    result = one(estimator, ANSATZ, observables, values)
    assert result.data.evs.shape == result.data.stds.shape == result.data.shape == (3, 2)
    exact.assert_within(result.data, truth(ANSATZ, observables, values))
    assert result.metadata["shots"] == 600
    assert [record.estimate(H) for record in result.records] == result.data.evs[0].tolist()


@pytest.mark.parametrize(
    ("observable_shape", "value_shape"), [((), ()), ((3,), (3,)), ((2, 1, 2), (3, 1)), ((), (2, 2))]
)
def test_shapes(observable_shape, value_shape, rng):
    observables = rng.choice(["XZI", "ZZZ", "IYI", "IIZ"], observable_shape).tolist()
    values = rng.normal(size=(*value_shape, ANSATZ.num_parameters))
    result = one(LBCSEstimator(seed=2), ANSATZ, observables, values)
    expected = truth(ANSATZ, observables, values)
    assert result.data.evs.shape == expected.shape
    assert len(result.records) == np.prod(value_shape)
    exact.assert_within(result.data, expected)


def test_containers_and_metadata():
    circuit = ANSATZ.assign_parameters(POINT)
    circuit.metadata = {"name": "mine"}
    estimator = LBCSEstimator(default_precision=0.05, seed=3)
    pubs = [
        EstimatorPub.coerce((circuit, H), 0.02),
        (circuit, PauliList(["XXI", "-ZZI"])),
        (circuit, ObservablesArray([H, "ZZZ"]), None, 0.1),
        (ANSATZ, H, dict(zip(ANSATZ.parameters, POINT, strict=True))),
    ]
    assert isinstance(estimator, BaseEstimatorV2)
    results = estimator.run(iter(pubs), precision=0.03).result()
    assert [r.metadata["target_precision"] for r in results] == [0.02, 0.03, 0.1, 0.03]
    for result, expected in zip(results, [H, ["XXI", {"ZZI": -1}], [H, "ZZZ"], H], strict=True):
        exact.assert_within(result.data, truth(circuit, expected))
        assert np.all(result.data.stds < 1.2 * result.metadata["target_precision"])
    metadata = results[0].metadata
    assert set(metadata) == {"target_precision", "shots", "circuits", "stds", "circuit_metadata"}
    assert metadata["circuit_metadata"] == {"name": "mine"}
    assert one(estimator, circuit, H).metadata["target_precision"] == 0.05


def test_projectors():
    circuit = ANSATZ.assign_parameters(POINT)
    probability = exact.outcome_probabilities(Statevector(circuit), "ZXY")[0b101]
    exact.assert_within(
        one(LBCSEstimator(seed=4), circuit, SparseObservable("1+l")).data, probability
    )


@both_paths
def test_nothing_to_measure(backend):
    estimator = LBCSEstimator(backend())
    results = estimator.run([(ANSATZ, {"III": 2.5}, POINT), (ANSATZ, [], POINT)]).result()
    assert (results[0].data.evs, results[0].data.stds, results[0].metadata["shots"]) == (2.5, 0, 0)
    assert results[0].records[0].estimate("III") == 1
    assert results[1].data.evs.shape == (0,)
    assert len(estimator.run([]).result()) == 0
    assert one(estimator, ANSATZ, ["III", "ZII"], POINT).data.stds[0] == 0


@both_paths
@pytest.mark.parametrize("method", METHODS)
def test_a_single_shot(backend, method):
    estimator = LBCSEstimator(backend(), bias=BiasOptimizer(method=method), shots=1, seed=5)
    result = one(estimator, ANSATZ, H, np.tile(POINT, (200, 1)))
    assert result.metadata["shots"] == 200
    assert np.all(result.data.stds > 0)
    exact.assert_unbiased(result.data.evs, truth(ANSATZ, H, POINT))


@both_paths
def test_awkward_names_and_final_measurements(backend):
    angles = [Parameter("zeta"), *ParameterVector("lbcs_angle", 2), Parameter("a")]
    registers = [ClassicalRegister(1, name) for name in ("lbcs", "meas", "lbcs_")]
    circuit = QuantumCircuit(QuantumRegister(2, "lbcs__"), *registers)
    circuit.ry(angles[0], 0)
    circuit.rx(angles[1] * 2 + angles[2], 1)
    circuit.cx(0, 1)
    circuit.rz(angles[3], 0)
    expected = truth(circuit, ["XX", "YZ", "IZ"], [0.3, 0.9, -0.4, 1.7])
    circuit.barrier()
    circuit.measure([0, 1], [0, 1])
    result = one(
        LBCSEstimator(backend(), seed=6), circuit, ["XX", "YZ", "IZ"], [0.3, 0.9, -0.4, 1.7]
    )
    exact.assert_within(result.data, expected)


@both_paths
@pytest.mark.parametrize("way", ["reset", "initialize", "feedback"])
def test_mixed_states_are_not_collapsed_to_one_branch(backend, way):
    circuit = QuantumCircuit(2, 1)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    if way == "reset":
        circuit.reset(0)
    elif way == "initialize":
        circuit.initialize([1, 0], 0)
    else:
        circuit.measure(0, 0)
        with circuit.if_test((circuit.clbits[0], 1)):
            circuit.x(0)
    result = one(LBCSEstimator(backend(), seed=7), circuit, ["IZ", "ZI", "XI"], precision=0.03)
    exact.assert_within(result.data, [1, np.cos(1.0), 0])


@pytest.mark.parametrize("kind", ["parts", "clifford", "mps"])
@pytest.mark.parametrize("method", ["joint", "local"])
def test_more_than_64_qubits(kind, method):
    circuit, angle = QuantumCircuit(70), np.pi / 2 if kind == "clifford" else 0.7
    if kind == "parts":
        for qubit in range(0, 70, 2):
            circuit.ry(angle, qubit)
            circuit.cx(qubit, qubit + 1)
    else:
        circuit.h(0) if kind == "clifford" else circuit.ry(angle, 0)
        circuit.cx(range(69), range(1, 70))
    terms = [("Z", [qubit], 0.1) for qubit in range(70)] + [("XX", [68, 69], 1.0)]
    backend = AerSimulator(method="matrix_product_state") if kind == "mps" else None
    estimator = LBCSEstimator(backend, bias=BiasOptimizer(method=method), shots=400, seed=8)
    result = one(estimator, circuit, SparsePauliOp.from_sparse_list(terms, 70))
    exact.assert_within(result.data, 7 * np.cos(angle) + (kind == "parts") * np.sin(angle))


@pytest.mark.parametrize("width", [3, 40])
@pytest.mark.parametrize("source", ["reference", "local", "joint"])
def test_a_logical_bias_follows_the_layout(width, source):
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.ry(0.3, 1)
    circuit.cx(1, 2)
    device = GenericBackendV2(width, coupling_map=[[i, i + 1] for i in range(width - 1)], seed=0)
    placed = transpile(circuit, device, initial_layout=[2, 0, 1], seed_transpiler=0)
    bias = BiasOptimizer(Reference("001"), method="local" if source == "local" else "joint")
    variance = bias.optimize(H).variance(H, circuit)
    estimator = LBCSEstimator(
        bias=bias if source == "reference" else bias.optimize(H), shots=50_000, seed=9
    )
    result = one(estimator, placed, H.apply_layout(placed.layout))
    exact.assert_within(result.data, truth(circuit, H))
    assert 50_000 * result.data.stds**2 == pytest.approx(variance, rel=0.1)
    assert len(result.records[0].qubits) == 3


def test_a_reference_that_does_not_fit_is_ignored():
    estimator = LBCSEstimator(bias=BiasOptimizer(Reference("01")), seed=10)
    with pytest.warns(UserWarning, match="2 qubits and fits none"):
        exact.assert_within(one(estimator, ANSATZ, H, POINT).data, truth(ANSATZ, H, POINT))
    with warnings.catch_warnings(action="error"):  # Auxiliary operators may have other widths.
        estimator.run([(ANSATZ, H, POINT), (QuantumCircuit(2), "ZZ")]).result()


def test_one_seed_fixes_everything_and_draws_stay_independent():
    def values(seed):
        estimator = LBCSEstimator(seed=seed, shots=500)
        pubs = [(ANSATZ, H, [POINT, POINT])] * 2
        jobs = [estimator.run(pubs) for _ in range(3)]
        return np.ravel([[pub.data.evs for pub in job.result()] for job in jobs])

    assert np.array_equal(values(1), values(1))
    assert np.array_equal(values(np.random.default_rng(4)), values(np.random.default_rng(4)))
    assert len({*values(1), *values(2), *values(None)}) == 36


def test_inputs_are_unchanged_and_later_changes_are_seen():
    circuit, observable, values = ANSATZ.copy(), H.copy(), POINT.copy()
    estimator = LBCSEstimator(seed=11)
    job = estimator.run([(circuit, observable, values)])
    assert (circuit, observable) == (ANSATZ, H)
    circuit.x(0)
    observable.coeffs[0] = -3
    values[:] = 0.5
    exact.assert_within(job.result()[0].data, truth(ANSATZ, H, POINT))
    exact.assert_within(
        one(estimator, circuit, observable, values).data, truth(circuit, observable, values)
    )


def test_pickling_keeps_the_stream_and_what_was_learned():
    estimator = LBCSEstimator(AerSimulator(), seed=12, shots=2000, max_circuits=50)
    job = estimator.run([(ANSATZ, H, POINT)])
    twins = [estimator, pickle.loads(pickle.dumps(estimator)), copy.deepcopy(estimator)]
    assert len({float(one(twin, ANSATZ, H, POINT).data.evs) for twin in twins}) == 1
    assert (twins[1].shots, twins[1].max_circuits, twins[1].seed) == (2000, 50, 12)
    restored = pickle.loads(pickle.dumps(job)).result()[0]
    assert restored.records[0].estimate(H) == job.result()[0].data.evs


def test_the_job_is_asynchronous_and_can_be_cancelled():
    entered, release = threading.Event(), threading.Event()

    class Slow(SpySampler):
        def run(self, pubs, *, shots=None):
            entered.set()
            release.wait(60)
            return super().run(pubs, shots=shots)

    sampler = Slow()
    estimator = LBCSEstimator(sampler, shots=1000)
    first, second, third = (estimator.run([(ANSATZ, H, POINT)]) for _ in range(3))
    entered.wait(60)
    assert (first.status(), second.status()) == (JobStatus.RUNNING, JobStatus.QUEUED)
    with pytest.raises(JobTimeoutError):
        first.result(timeout=0)
    assert first.cancel() and second.cancel()
    release.set()
    with pytest.raises(MeasurementError, match="cancelled") as caught:
        first.result()
    assert caught.value.records[0].shots == 20  # The pilot was out already.
    assert third.result()[0].metadata["shots"] == 1000 == sampler.shots - 20
    assert (first.cancelled(), second.cancelled(), third.done(), third.cancel()) == (1, 1, 1, 0)


def test_a_loop_reuses_its_work_in_bounded_memory(monkeypatch, rng):
    calls = []
    for owner, name in ((Planner, "search"), (AerChannel, "prepare")):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, f=original, n=name: calls.append(n) or f(*a))
    estimator = LBCSEstimator(seed=13)
    for _ in range(25):
        one(estimator, ANSATZ.copy(), H.copy(), POINT + rng.normal(0, 0.01, len(POINT)))
    assert calls.count("prepare") == 1
    assert calls.count("search") <= 2
    monkeypatch.setattr(memory, "_MAX_ENTRIES", 3)
    for factor in range(1, 9):
        one(estimator, ANSATZ.assign_parameters(factor * POINT), H / factor)
    assert (len(estimator._memory._programs), len(estimator._memory._learners)) == (3, 4)


@pytest.mark.parametrize(
    ("pub", "options", "message"),
    [
        ((ANSATZ, "ZZ", POINT), {}, "apply_layout"),
        ((ANSATZ, H * 1j, POINT), {}, "Hermitian"),
        ((ANSATZ, {"ZZZ": np.nan}, POINT), {}, "finite"),
        *[((ANSATZ, H, POINT, p), {}, "positive and finite") for p in (0, -1, np.nan, np.inf)],
        ((ANSATZ, H), {}, "12 parameters"),
        ((ANSATZ, H, POINT[1:]), {}, "12 parameters"),
        ((ANSATZ, H, POINT * np.nan), {}, "not finite"),
        ((ANSATZ, [H, H], [POINT] * 3), {}, "broadcastable"),
        ((ANSATZ, [[H], [H, H]], POINT), {}, "ragged"),
        (ANSATZ, {}, "A PUB is"),
        ((ANSATZ, H, POINT), {"bias": LocalBias([[0.5, 0, 0.5]] * 3)}, "never measure XIY, YYZ"),
        ((ANSATZ, H, POINT), {"bias": BiasOptimizer(method="l1").optimize("ZZI")}, "never"),
        ((ANSATZ, H, POINT), {"bias": LocalBias([[0, 0, 1]])}, "bias has 1 qubits"),
    ],
)
def test_bad_input_costs_no_shot(pub, options, message):
    sampler = SpySampler()
    with pytest.raises(ValueError, match=message):
        LBCSEstimator(sampler, **options).run([(ANSATZ, "III", POINT), pub])
    assert not sampler.jobs


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"backend": "ibm_torino"}, TypeError),
        ({"bias": Reference("0")}, TypeError),
        ({"default_precision": 0}, ValueError),
        ({"shots": 0}, ValueError),
        ({"shots": 2.5}, ValueError),
        ({"max_shots": 10**12}, ValueError),
        ({"max_circuits": "9"}, TypeError),
        ({"seed": -1}, ValueError),
        ({"shots": 3, "readout_mitigation": True}, ValueError),
        ({"executor": 4}, TypeError),
    ],
)
def test_bad_options_are_named(options, error):
    with pytest.raises(error, match=next(iter(options))):
        LBCSEstimator(**options)
