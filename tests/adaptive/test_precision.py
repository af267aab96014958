"""Precision means standard error, and the estimator tunes itself."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector
from qiskit_nature.second_q.hamiltonians import FermiHubbardModel
from qiskit_nature.second_q.hamiltonians.lattices import LineLattice
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, Reference
from qiskit_lbcs.adaptive.budget import Budget, Round
from qiskit_lbcs.chemistry.hamiltonian import build_problem
from qiskit_lbcs.paulis import Observables
from tests import exact
from tests.samplers import SpySampler

METHODS = ["joint", "local", "uniform", "l1", "ldf"]


def assert_meets(errors, precision):
    """The RMSE is at most 1.1 times the precision, give or take three standard errors."""
    squares = np.square(errors / precision)
    assert squares.mean() <= 1.1**2 + 3 * squares.std() / np.sqrt(len(squares))


def assert_covers(errors, stds):
    """95 % intervals cover 95 % of the time, to 3.5 standard errors."""
    tolerance = 3.5 * np.sqrt(0.95 * 0.05 / len(errors))
    assert np.mean(np.abs(errors) <= 1.96 * stds) == pytest.approx(0.95, abs=tolerance)


@pytest.mark.parametrize(
    ("method", "scale"), list(zip(METHODS, [1e-9, 1e6, 1, 1e-3, 40], strict=True))
)
def test_precision_is_met_without_waste_at_any_norm(method, scale):
    hamiltonian, state, *_ = exact.molecule("H2-631G")
    hamiltonian, optimizer = hamiltonian * scale, BiasOptimizer(Reference(state), method=method)
    precision = np.sqrt(optimizer.optimize(hamiltonian).variance(hamiltonian, state) / 12_000)
    estimator = LBCSEstimator(
        bias=BiasOptimizer(method=method), default_precision=precision, seed=1
    )
    values, stds, shots = exact.repeat(estimator, exact.prepare(state), hamiltonian, 200)
    errors = values - exact.mean(state, hamiltonian)
    exact.assert_unbiased(errors / scale, 0)
    assert_meets(errors, precision)
    assert_covers(errors, stds)
    assert np.sqrt(np.mean(stds**2)) < 1.05 * precision
    assert shots.mean() < 1.25 * 12_000
    assert np.quantile(shots, 0.9) < 1.5 * 12_000


@pytest.mark.parametrize("backend", [lambda: None, SpySampler], ids=["state", "sampler"])
def test_a_state_that_jumps_between_calls(backend):
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("angle"), [0, 1])
    observable = SparsePauliOp(["ZI", "IZ", "XX"], [1, 1, 0.02])
    estimator = LBCSEstimator(backend(), default_precision=0.01, seed=2)
    errors, stds, shots = [], [], []
    for angle in [0, np.pi / 2] * 40:
        result = estimator.run([(circuit, observable, [angle])]).result()[0]
        errors.append(result.data.evs - 2 * np.cos(angle) - 0.02 * np.sin(angle) ** 2)
        stds.append(result.data.stds)
        shots.append(result.metadata["shots"])
    assert_meets(np.array(errors[1::2]), 0.01)
    assert max(stds) < 0.0115
    assert max(shots[1::2]) < 1.5 * 20_000
    assert np.median(shots[::2]) < 5000


@pytest.mark.parametrize("width", [1, 6])
@pytest.mark.parametrize("chance", [3e-4, 2e-3, 1e-2])
def test_a_rare_outcome_does_not_end_a_run_early(width, chance):
    """Where a run expects three such outcomes, their Poisson count lets the cover dip to 92 %."""
    circuit = QuantumCircuit(width)
    circuit.ry(2 * np.arcsin(np.sqrt(chance)), 0)
    for qubit in range(1, width):
        circuit.cx(0, qubit)
    observable = SparsePauliOp.from_sparse_list(
        [("Z", [q], 100 / width) for q in range(width)], width
    )
    estimator = LBCSEstimator(default_precision=0.3, seed=3)
    values, stds, _ = exact.repeat(estimator, circuit, observable, 400)
    errors = values - 100 * (1 - 2 * chance)
    exact.assert_unbiased(errors, 0)
    assert_meets(errors, 0.3)
    assert np.mean(np.abs(errors) <= 1.96 * stds) > 0.92 - 3 * np.sqrt(0.92 * 0.08 / 400)
    assert stds.min() > 0.03


def test_no_fold_sets_its_own_weight():
    observables = Observables.read("Z")

    def weights(first, second):
        budget = Budget(observables, 0.01, 10**7, 10**7)
        return budget.weigh(Round(2, *np.full((2, 1), 5000)), np.array([[first], [second]]), 10_000)

    assert weights(1e-4, 2e-4) == [0.5, 0.5]
    assert weights(1e-4, 8e-4)[0] == weights(9e-3, 8e-4)[0] == pytest.approx(0.125)
    assert weights(1e-4, 8e-4)[1] == weights(1e-4, 1e-9)[1]


@pytest.mark.parametrize("method", METHODS)
def test_max_shots_is_never_passed(method, rng):
    observable, state = exact.random_observable(3, 9, rng), random_statevector(8, 4)
    sampler = SpySampler()
    estimator = LBCSEstimator(sampler, bias=BiasOptimizer(method=method), max_shots=901, seed=4)
    with pytest.warns(UserWarning, match="stopped by max_shots"):
        result = estimator.run([(exact.prepare(state), observable)], precision=1e-200).result()[0]
    assert 850 < sampler.shots == result.metadata["shots"] <= 901
    exact.assert_within(result.data, exact.mean(state, observable))


@pytest.mark.filterwarnings("ignore:PUB 0 (was stopped|needs)")
@pytest.mark.parametrize("method", ["joint", "local", "l1"])
@pytest.mark.parametrize("cap", [1, 5, 30, 400])
@pytest.mark.parametrize("shots", [None, 3000])
def test_max_circuits_is_never_passed_and_drops_no_term(method, cap, shots, rng):
    observable, state = exact.random_observable(4, 25, rng), random_statevector(16, 5)
    options = {"bias": BiasOptimizer(method=method), "max_circuits": cap, "shots": shots}
    options |= {"default_precision": 0.2, "seed": 5}
    sampler = SpySampler()
    result = LBCSEstimator(sampler, **options).run([(exact.prepare(state), observable)]).result()[0]
    assert sampler.rows == result.metadata["circuits"] <= cap
    values, stds, _ = exact.repeat(LBCSEstimator(**options), exact.prepare(state), observable, 120)
    errors = values - exact.mean(state, observable)
    exact.assert_unbiased(errors, 0)
    assert np.mean(errors**2) < 1.7 * np.mean(stds**2)


def test_a_cap_on_rows_does_not_hold_the_baselines_back():
    hamiltonian, state, *_ = exact.molecule("H2")
    estimator = LBCSEstimator(bias=BiasOptimizer(method="ldf"), max_circuits=40, seed=5)
    result = estimator.run([(exact.prepare(state), hamiltonian)], precision=1e-3).result()[0]
    exact.assert_within(result.data, exact.mean(state, hamiltonian))
    assert result.data.stds < 1.1e-3


@pytest.mark.parametrize(("name", "ceiling"), [("H2-631G", 1.25), ("LiH", 0.53), ("H2O", 8.0)])
def test_a_pilot_is_as_good_as_a_reference(name, ceiling):
    hamiltonian, state, _, mp2 = exact.molecule(name)
    result = (
        LBCSEstimator(shots=20_000, seed=6).run([(exact.prepare(state), hamiltonian)]).result()[0]
    )
    with_mp2 = BiasOptimizer(mp2).optimize(hamiltonian).variance(hamiltonian, state)
    assert result.metadata["shots"] == 20_000
    assert 20_000 * result.data.stds**2 < min(ceiling, 1.4 * with_mp2)
    exact.assert_within(result.data, exact.mean(state, hamiltonian))


@pytest.mark.parametrize(("shots", "calls"), [(20_000, 1), (5000, 4)])
def test_a_wrong_reference_is_outgrown(shots, calls):
    """It would give over 1 in shots times variance. A large call checks it before it spends."""
    hamiltonian, state, *_ = exact.molecule("LiH")
    estimator = LBCSEstimator(bias=BiasOptimizer(Reference("110100101100")), shots=shots, seed=7)
    pubs = [(exact.prepare(state), hamiltonian)]
    results = [estimator.run(pubs).result()[0] for _ in range(calls)]
    for result in results:
        exact.assert_within(result.data, exact.mean(state, hamiltonian))
    assert shots * results[-1].data.stds ** 2 < 0.2


def chain(width, bonds, field=0.0):
    terms = [(pair, [i, i + 1], 1.0) for i in range(width - 1) for pair in bonds]
    return SparsePauliOp.from_sparse_list(
        terms + [("X", [i], field) for i in range(width)], width
    ).simplify()


def hubbard():
    model = FermiHubbardModel(LineLattice(4).uniform_parameters(-1, -2), 4)
    return JordanWignerMapper().map(model.second_q_op()).simplify()


@pytest.mark.parametrize("random_state", [False, True])
@pytest.mark.parametrize(
    "system",
    [
        lambda: chain(8, ["XX", "YY", "ZZ"]),
        lambda: chain(8, ["ZZ"], 1),
        lambda: chain(8, ["ZZ"], 3),
        hubbard,
    ],
    ids=["heisenberg", "ising", "ising in a strong field", "hubbard"],
)
def test_never_much_worse_than_plain_grouping(system, random_state, rng):
    observable, ansatz = system(), efficient_su2(8)
    state = exact.ground_state(observable)
    if random_state:
        state = Statevector(ansatz.assign_parameters(rng.uniform(0, 6, ansatz.num_parameters)))
    _, stds, _ = exact.repeat(
        LBCSEstimator(shots=20_000, seed=8), exact.prepare(state), observable, 14
    )
    assert 20_000 * np.mean(stds[4:] ** 2) < 1.1 * exact.grouping_variance(observable, state)


def test_observables_share_their_shots():
    problem, mapper = build_problem("LiH"), JordanWignerMapper()
    hamiltonian, state, *_ = exact.molecule("LiH")
    observables = [hamiltonian, *mapper.map(problem.second_q_ops()[1]).values()]
    circuit = exact.prepare(state)
    together = LBCSEstimator(seed=9).run([(circuit, observables)], precision=3e-3).result()[0]
    apart = LBCSEstimator(seed=9).run([(circuit, o) for o in observables], precision=3e-3).result()
    exact.assert_within(together.data, [exact.mean(state, o) for o in observables])
    assert together.data.stds.max() < 1.1 * 3e-3
    assert together.metadata["shots"] < 0.6 * sum(result.metadata["shots"] for result in apart)


def test_many_observables_each_meet_the_precision(rng):
    observables = [exact.random_observable(5, 4, rng) * (1 + j % 3) for j in range(30)]
    state = random_statevector(32, 10)
    result = (
        LBCSEstimator(seed=10)
        .run([(exact.prepare(state), observables)], precision=0.05)
        .result()[0]
    )
    exact.assert_within(result.data, [exact.mean(state, o) for o in observables])
    assert 0.04 < result.data.stds.max() < 0.055
