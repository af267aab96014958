"""Arrays of observables share a plan, and no state makes it dearer than plain grouping."""

import itertools

import numpy as np
import pytest
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector
from qiskit_nature.second_q.circuit.library import UCCSD
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_lbcs import BiasOptimizer, LBCSEstimator
from qiskit_lbcs.bias import planner
from tests import exact

SHOTS = 20_000
H4 = "; ".join(f"H 0 0 {z}" for z in range(4))
BONDS = [(pair, [q, q + 1], 1) for q in range(5) for pair in ("XX", "YY", "ZZ")]
CHAIN = SparsePauliOp.from_sparse_list(BONDS, 6)


def largest_variance(observables, state, shots=SHOTS, seed=1):
    estimator = LBCSEstimator(shots=shots, seed=seed)
    data = estimator.run([(exact.prepare(state), observables)]).result()[0].data
    exact.assert_within(data, [exact.mean(state, each) for each in observables], sigmas=5)
    return shots * data.stds.max() ** 2


def gradients():
    h, state, *_ = exact.molecule(H4)
    pool = UCCSD(4, (2, 2), JordanWignerMapper()).operators
    return [(1j * (g @ h - h @ g)).simplify() for g in pool], state


def test_all_products_on_all_pairs_come_near_their_limit_of_nine():
    pairs = itertools.product(itertools.combinations(range(6), 2), exact.all_bases(2))
    products = [SparsePauliOp.from_sparse_list([(p, pair, 1)], 6) for pair, p in pairs]
    assert 8 < largest_variance(products, exact.ground_state(CHAIN), 100_000) < 11


def test_there_is_no_cliff_in_the_number_of_gradients():
    observables, state = gradients()
    few, more, whole = (largest_variance(observables[:n], state, 100_000) for n in (12, 13, 26))
    assert more < 1.3 * few and whole < 26


def test_error_bars_of_an_array_are_true():
    observables, state = gradients()
    observables, estimator = observables[8:22], LBCSEstimator(shots=5000, seed=1)
    pub = exact.prepare(state), [[each] for each in observables], np.zeros((60, 0))
    data = estimator.run([pub]).result()[0].data
    errors = data.evs - np.array([[exact.mean(state, each)] for each in observables])
    exact.assert_mean_square(errors.ravel(), np.mean(data.stds**2))


@pytest.mark.parametrize("seed", range(4))
def test_nothing_costs_more_than_plain_grouping(seed):
    """The chain is its best case. Four error bars know their mean square to about 0.7 %."""
    rng = np.random.default_rng(seed)
    cases = [(CHAIN, exact.ground_state(CHAIN)), (CHAIN, random_statevector(64, seed))]
    cases += [(exact.random_observable(4, 3 + 4 * seed, rng), random_statevector(16, seed))]
    for observable, state in cases:
        ours = np.mean([largest_variance([observable], state, seed=4 * seed + k) for k in range(4)])
        assert ours < 1.03 * exact.grouping_variance(observable, state)


def test_a_reference_leaves_no_trace_on_a_far_state():
    hamiltonian, _, _, mp2 = exact.molecule("LiH")
    ansatz, found = efficient_su2(12, reps=2), []
    pubs = [(ansatz, hamiltonian, np.random.default_rng(0).uniform(0, 7, ansatz.num_parameters))]
    for reference in (None, mp2):
        estimator = LBCSEstimator(bias=BiasOptimizer(reference), shots=SHOTS, seed=1)
        found.append(
            np.mean([estimator.run(pubs).result()[0].data.stds ** 2 for _ in range(4)][1:])
        )
    assert found[1] == pytest.approx(found[0], rel=0.05)


def test_terms_that_share_no_bases_are_planned_without_a_search(monkeypatch, rng):
    monkeypatch.setattr(planner, "_TOO_MANY_BASES", 10)
    monkeypatch.setattr(planner, "propose_bases", None)
    labels = ["".join(rng.choice(list("XYZ"), 10)) for _ in range(40)]
    observable = SparsePauliOp(labels, rng.normal(size=40))
    variance = (
        BiasOptimizer().optimize(observable).variance(observable, Statevector.from_int(0, 1024))
    )
    assert variance == pytest.approx(np.abs(observable.coeffs).sum() ** 2)
