import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector, random_density_matrix
from qiskit_nature.second_q.mappers import BravyiKitaevMapper, JordanWignerMapper, ParityMapper

from qiskit_lbcs import BiasOptimizer, JointBias, LBCSEstimator, Reference
from qiskit_lbcs.bias import design_of
from qiskit_lbcs.bias.planner import SOFTENING
from qiskit_lbcs.paulis import Observables
from tests import exact


def design_for(bias, observable):
    observables = Observables.read(observable)
    return design_of(bias, observables)


@given(st.integers(2, 4), st.integers(0, 2**31), st.booleans())
def test_no_bias_and_exact_variance_with_a_wrong_reference(width, seed, has_reference):
    rng = np.random.default_rng(seed)
    observable, state = (
        exact.random_observable(width, 14, rng),
        random_density_matrix(2**width, seed=seed),
    )
    reference = Reference("".join(rng.choice(["0", "1"], width))) if has_reference else None
    bias = BiasOptimizer(reference).optimize(observable)
    design = design_for(bias, observable)
    terms, value, variance = design.observables.terms.labels(), design.observables.constants[0], 0
    for basis, share, weights in zip(
        bias.bases, bias.shares, design.tables[0].toarray(), strict=True
    ):
        assert all(exact.covers(basis, terms[t]) for t in np.flatnonzero(weights))
        values = weights @ np.array([exact.eigenvalues(term) for term in terms])
        probabilities = exact.outcome_probabilities(state, basis)
        value += probabilities @ values
        variance += (probabilities @ values**2 - (probabilities @ values) ** 2) / share
    assert value == pytest.approx(exact.mean(state, observable))
    assert bias.variance(observable, state) == pytest.approx(variance)


def test_block_weights_match_a_dense_solution(rng):
    observable = exact.random_observable(4, 60, rng)
    probabilities = rng.dirichlet(np.full(16, 0.2))
    bias = BiasOptimizer(Reference(Statevector(np.sqrt(probabilities)))).optimize(observable)
    design = design_for(bias, observable)
    terms = design.observables.terms.labels()

    def mean(pauli):
        if pauli.x.any():
            return 0
        return (
            probabilities @ exact.eigenvalues(pauli.to_label()) * (1 - SOFTENING) ** pauli.z.sum()
        )

    inverses = []
    for basis in bias.bases:
        own = [t for t, term in enumerate(terms) if exact.covers(basis, term)]
        paulis = [Pauli(terms[t]) for t in own]
        covariance = np.array([[mean(p @ q) - mean(p) * mean(q) for q in paulis] for p in paulis])
        inverses.append(np.zeros((len(terms), len(terms))))
        inverses[-1][np.ix_(own, own)] = np.linalg.inv(covariance + SOFTENING * np.eye(len(own)))
    weighted = bias.shares[:, None, None] * np.array(inverses)
    dual = np.linalg.solve(weighted.sum(axis=0), design.observables.row(0))
    assert np.allclose(design.tables[0].toarray(), weighted @ dual, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "mapper", "ceilings"),
    [
        ("H2-631G", JordanWignerMapper, (2.9, 1.29, 1.25)),
        ("LiH", JordanWignerMapper, (1.37, 0.57, 0.53)),
        ("H2O", JordanWignerMapper, (25.3, 9.0, 8.0)),
        ("H2O", ParityMapper, (30.6, 10.6, 8.7)),
        ("H2O", BravyiKitaevMapper, (62.8, 24.9, 15.5)),
    ],
)
def test_variance_is_under_the_ceilings(name, mapper, ceilings):
    hamiltonian, state, *references = exact.molecule(name, mapper)
    for reference, ceiling in zip([None, *references], ceilings, strict=True):
        bias = BiasOptimizer(reference).optimize(hamiltonian)
        assert isinstance(bias, JointBias)
        assert bias.variance(hamiltonian, state) <= ceiling


@pytest.mark.parametrize("with_reference", [False, True])
def test_fewer_shots_than_bases_do_as_well_for_each_shot(with_reference):
    hamiltonian, state, hartree_fock, _ = exact.molecule("LiH")
    bias = BiasOptimizer(hartree_fock if with_reference else None).optimize(hamiltonian)
    shots = len(bias.bases) - 20
    estimator = LBCSEstimator(bias=bias, shots=shots, seed=5)
    values, stds, spent = exact.repeat(estimator, exact.prepare(state), hamiltonian, 500)
    energy, expected = exact.mean(state, hamiltonian), bias.variance(hamiltonian, state) / shots
    assert set(spent) == {shots}
    exact.assert_unbiased(values, energy)
    exact.assert_mean_square(values - energy, expected)
    exact.assert_mean_square(values - energy, np.mean(stds**2))


def test_wide_observable_with_a_wide_reference():
    width = 100
    bonds = [(pair, [i, i + 1], 1.0) for i in range(width - 1) for pair in ("XX", "YY", "ZZ")]
    chain, neel = SparsePauliOp.from_sparse_list(bonds, width), Reference("01" * 50)
    variance = BiasOptimizer(neel).optimize(chain).variance(chain, neel)
    least = 4 * (width - 1)  # XX and YY each have the variance 1 on every bond, and never share it.
    assert least <= variance < 1.2 * least


def test_a_bias_serves_any_observable_that_it_covers():
    bias = BiasOptimizer().optimize({"XX": 1, "ZZ": 1})
    assert bias.variance("IX", Reference("00")) == pytest.approx(2)
    with pytest.raises(ValueError, match="never measure YI"):
        bias.variance("YI", Reference("00"))
