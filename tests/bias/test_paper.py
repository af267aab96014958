"""The estimators of Hadfield, Bravyi, Raymond and Mezzacapo (2020), against their definitions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import (
    SparsePauliOp,
    Statevector,
    random_density_matrix,
    random_statevector,
)
from qiskit_nature.second_q.mappers import BravyiKitaevMapper, ParityMapper
from scipy.optimize import minimize
from scipy.special import softmax

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, LocalBias, Reference
from qiskit_lbcs.bias import local
from tests import exact


def chance(probabilities, label):
    pairs = zip(probabilities, reversed(label), strict=True)
    return np.prod([row["XYZ".index(letter)] for row, letter in pairs if letter != "I"])


def shot_values(observable, probabilities, basis):
    """Return Algorithm 2's value for each outcome."""
    return sum(
        a.real * exact.covers(basis, q) / chance(probabilities, q) * exact.eigenvalues(q)
        for q, a in observable.to_list()
    )


def enumerated_variance(observable, probabilities, state):
    second = sum(
        chance(probabilities, basis)
        * exact.outcome_probabilities(state, basis)
        @ shot_values(observable, probabilities, basis) ** 2
        for basis in exact.all_bases(observable.num_qubits)
    )
    return second - exact.mean(state, observable) ** 2


@given(st.integers(1, 3), st.integers(0, 2**31), st.booleans())
def test_local_variance_matches_enumeration(width, seed, mixed):
    rng = np.random.default_rng(seed)
    observable = exact.random_observable(width, 7, rng)
    state = (random_density_matrix if mixed else random_statevector)(2**width, seed=seed)
    probabilities = rng.dirichlet([3, 3, 3], width)
    expected = enumerated_variance(observable, probabilities, state)
    assert LocalBias(probabilities).variance(observable, state) == pytest.approx(expected)


def test_algorithm_2_is_as_printed(rng):
    observable, probabilities = exact.random_observable(3, 9, rng), rng.dirichlet([3, 3, 3], 3)
    estimator = LBCSEstimator(bias=LocalBias(probabilities), shots=4000, seed=1)
    result = estimator.run([(exact.prepare(random_statevector(8, 1)), observable)]).result()[0]
    record = result.records[0]
    tables = {basis: shot_values(observable, probabilities, basis) for basis in exact.all_bases(3)}
    values = np.array(
        [
            tables["".join("XYZ"[letter] for letter in basis[::-1])][outcome @ [1, 2, 4]]
            for basis, outcome in zip(record.bases, record.outcomes, strict=True)
        ]
    )
    assert result.data.evs == pytest.approx(values.mean())
    assert result.data.stds == pytest.approx(values.std(ddof=1) / np.sqrt(4000), rel=1e-3)
    frequencies = (record.bases[:, :, None] == np.arange(3)).mean(axis=0)
    assert np.abs(frequencies - probabilities).max() < 4.5 * 0.5 / np.sqrt(4000)


@pytest.mark.parametrize("state", [None, {"10": 1}, {"10": 0.8, "01": 0.36j, "00": -0.48}])
def test_each_cost_reaches_the_minimum_of_a_general_optimiser(state, rng):
    labels = ["".join(pair) for pair in itertools.product("IXYZ", repeat=2)]
    observable = SparsePauliOp(labels, rng.normal(size=16))
    if state is None:
        dense = random_density_matrix(4, seed=0) * 0 + np.eye(4) / 4
    else:
        dense = Statevector([state.get(f"{index:02b}", 0) for index in range(4)])
    best = minimize(
        lambda x: enumerated_variance(observable, softmax(x.reshape(2, 3), axis=1), dense),
        np.zeros(6),
    )
    bias = BiasOptimizer(state and Reference(state), method="local").optimize(observable)
    assert np.allclose(bias.probabilities, softmax(best.x.reshape(2, 3), axis=1), atol=1e-4)


def test_cost_with_cancelling_terms_stays_a_distribution():
    observable = SparsePauliOp(["ZZI", "ZIZ", "XII"], [1, -1, 1e-3])
    bias = BiasOptimizer(Reference("000"), method="local").optimize(observable)
    assert bias.probabilities[2, [0, 2]].min() > 0
    assert np.isfinite(bias.variance(observable, random_statevector(8, 0)))


def test_warns_when_not_converged(monkeypatch, rng):
    monkeypatch.setattr(local, "_MAX_SWEEPS", 1)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        BiasOptimizer(method="local").optimize(exact.random_observable(4, 20, rng))


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("H2", (2.49, 1.97, 1.86, 1.855)),
        ("H2-631G", (120, 51.4, 17.7, 17.46)),
        ("LiH", (138, 266, 14.8, 14.67)),
    ],
)
def test_first_table(name, printed):
    hamiltonian, state, hartree_fock, mp2 = exact.molecule(name)
    settings = [(None, "l1"), (None, "uniform"), (None, "local"), (hartree_fock, "local")]
    for (reference, method), value in zip(
        [*settings, (mp2, "local")], [*printed, printed[-1]], strict=True
    ):
        bias = BiasOptimizer(reference, method=method).optimize(hamiltonian)
        last_digit = 10 ** np.floor(np.log10(value) - (3 if reference else 2))
        assert bias.variance(hamiltonian, state) == pytest.approx(value, abs=last_digit)


@pytest.mark.parametrize(("mapper", "uniform"), [(ParityMapper, 4.00), (BravyiKitaevMapper, 10.0)])
def test_second_table(mapper, uniform):
    hamiltonian, state, *_ = exact.molecule("H2", mapper)
    for method, value in {"ldf": 0.193, "uniform": uniform, "local": 0.541}.items():
        variance = BiasOptimizer(method=method).optimize(hamiltonian).variance(hamiltonian, state)
        assert variance == pytest.approx(value, rel=5e-3)


def test_ldf_follows_the_first_formula():
    hamiltonian, state, *_ = exact.molecule("H2")
    variance = BiasOptimizer(method="ldf").optimize(hamiltonian).variance(hamiltonian, state)
    assert variance == pytest.approx(0.402, abs=1e-3)


@pytest.mark.parametrize("name", ["H2", "H2-631G"])
@pytest.mark.parametrize("method", ["local", "uniform", "l1", "ldf"])
def test_sampled_variance_matches_the_exact_one(name, method):
    hamiltonian, state, hartree_fock, _ = exact.molecule(name)
    bias = BiasOptimizer(hartree_fock, method=method).optimize(hamiltonian)
    estimator = LBCSEstimator(bias=bias, shots=2000, seed=3)
    values, stds, _ = exact.repeat(estimator, exact.prepare(state), hamiltonian, 200)
    energy, expected = exact.mean(state, hamiltonian), bias.variance(hamiltonian, state) / 2000
    exact.assert_unbiased(values, energy)
    exact.assert_mean_square(values - energy, expected)
    exact.assert_unbiased(stds**2, expected)


@pytest.mark.parametrize(
    "probabilities", [[[0.5, 0.5, 0.5]], [[-0.1, 0.6, 0.5]], [[np.nan, 0, 1]], [0.2, 0.3, 0.5], []]
)
def test_bad_probabilities(probabilities):
    with pytest.raises(ValueError, match=r"distribution|shape"):
        LocalBias(probabilities)


def test_bad_arguments():
    with pytest.raises(ValueError, match="Choose one of"):
        BiasOptimizer(method="best")
    with pytest.raises(ValueError, match="reference has 2 qubits"):
        BiasOptimizer(Reference("01")).optimize("ZZZ")
    with pytest.raises(ValueError, match="state has 2 qubits"):
        LocalBias([[0, 0, 1]]).variance("Z", Reference("01"))
    with pytest.raises(ValueError, match="never measure X"):
        LocalBias([[0, 0, 1]]).variance("X", Reference("0"))


@pytest.mark.parametrize("method", ["joint", "local", "uniform", "l1", "ldf"])
def test_identity_has_no_variance(method):
    bias = BiasOptimizer(Reference("01"), method=method).optimize("II")
    assert bias.variance("II", Reference("00")) == 0
    assert "2 qubits" in repr(bias)
