import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    random_density_matrix,
    random_statevector,
)
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper
from qiskit_nature.second_q.properties import AngularMomentum

from qiskit_lbcs import BiasOptimizer, Reference
from qiskit_lbcs.bias import design_of
from qiskit_lbcs.paulis import Observables
from tests.electrons import mapped, random_integrals, random_operator
from tests.exact import molecule, prepare


def optimize(observable, reference=None):
    return BiasOptimizer(reference, method="orbital").optimize(observable)


def fragments(bias, observable):
    """Return the matrix of what each basis measures, from the circuit that would be sent."""
    design = design_of(bias, Observables.read(observable))
    labels, matrices = np.array(design.observables.terms.labels()), []
    for angles, row in zip(design.angles, design.tables[0].toarray(), strict=True):
        turn = Operator(design.suffix.circuit.assign_parameters(angles)).data
        read = SparsePauliOp(labels[row != 0], row[row != 0]).to_matrix()
        matrices.append(turn.conj().T @ read @ turn)
    return np.array(matrices), design.offsets + design.observables.constants


@pytest.fixture(scope="module", params=[(2, False), (3, False), (3, True)], ids=str)
def case(request):
    n, interleaved = request.param
    observable = random_operator(n, np.random.default_rng(n), interleaved=interleaved)
    bias = optimize(observable, Reference(random_statevector(4**n, seed=0)))
    return observable, bias, *fragments(bias, observable)


def test_the_fragments_add_up_to_the_operator_in_every_sector(case):
    observable, bias, matrices, constant = case
    total = matrices.sum(axis=0) + constant * np.eye(len(matrices[0]))
    np.testing.assert_allclose(total, observable.to_matrix(), atol=1e-10, rtol=0)
    products = bias.rotations.mT @ bias.rotations
    np.testing.assert_allclose(products - np.eye(products.shape[1]), 0, atol=1e-12)
    assert bias.shares.sum() == pytest.approx(1)


def test_the_variance_is_that_of_the_fragments_in_any_kind_of_state(case):
    observable, bias, matrices, _ = case
    size, width = len(matrices[0]), observable.num_qubits
    pure, mixed = random_statevector(size, seed=1), random_density_matrix(size, 3, seed=1)
    few = {"01" * (width // 2): 0.8, "1" * width: 0.6j}
    sparse = sum((a * Statevector.from_label(s) for s, a in few.items()), 0 * pure)
    states = [(pure, pure), (prepare(pure), pure), (mixed, mixed), (Reference(few), sparse)]
    for state, exact in states:
        rho = exact.to_operator().data
        first, second = (
            np.einsum("kij,ji->k", m, rho).real for m in (matrices, matrices @ matrices)
        )
        expected = np.sum((second - first**2) / bias.shares)
        assert bias.variance(observable, state) == pytest.approx(expected, rel=1e-8)


def test_a_bias_measures_other_operators_of_its_kind(rng):
    bias, other = optimize(random_operator(3, rng)), random_operator(3, rng)
    matrices, constant = fragments(pickle.loads(pickle.dumps(bias)), other)
    total = matrices.sum(axis=0) + constant * np.eye(64)
    np.testing.assert_allclose(total, other.to_matrix(), atol=1e-9, rtol=0)
    assert 0 < bias.variance(mapped(np.diag([1.0, 0, 0])), random_statevector(64, seed=0)) < 1e3


def test_a_one_body_operator_is_measured_in_its_eigenbasis(rng):
    one = random_integrals(3, rng)[0]
    observable, state = mapped(one), random_statevector(64, seed=0)
    bias = optimize(observable)
    (rotation,) = bias.rotations
    np.testing.assert_allclose(np.triu(rotation.T @ one @ rotation, 1), 0, atol=1e-12)
    least = (
        state.expectation_value(observable @ observable) - state.expectation_value(observable) ** 2
    )
    assert bias.variance(observable, state) == pytest.approx(least.real)
    with pytest.raises(ValueError, match="do not span"):
        bias.variance(random_operator(3, rng), state)


def test_qubits_that_are_not_measured_may_be_entangled(rng):
    observable, state = random_operator(2, rng), random_statevector(64, seed=0)
    wide = observable.apply_layout([0, 2, 3, 5], 6)
    bias = optimize(wide, state)
    design = design_of(bias, Observables.read(wide))
    variance = 0.0
    terms = design.observables.widen(design.observables.terms).labels()
    for angles, row, share in zip(
        design.angles, design.tables[0].toarray(), bias.shares, strict=True
    ):
        turned = state.evolve(design.suffix.circuit.assign_parameters(angles), [0, 2, 3, 5])
        values = SparsePauliOp(terms, row).to_matrix().diagonal().real
        variance += np.cov(values, aweights=turned.probabilities(), bias=True) / share
    assert bias.variance(wide, state) == pytest.approx(variance)


@pytest.mark.parametrize(
    ("name", "ceiling"),
    [
        ("LiH", 0.015),
        ("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", 0.08),
        ("H 0 0 0; H 0 0 2.2; H 0 0 4.4; H 0 0 6.6", 0.08),
    ],
    ids=["LiH", "H4", "H4 stretched"],
)
def test_molecules_need_few_shots_with_mp2_or_a_determinant_alone(name, ceiling):
    hamiltonian, state, hartree_fock, mp2 = molecule(name)
    for reference in (mp2, hartree_fock)[: 1 + (name != "LiH")]:
        assert optimize(hamiltonian, reference).variance(hamiltonian, state) < ceiling


def test_equal_inputs_give_equal_biases():
    hamiltonian, _, _, mp2 = molecule("H2")
    first, second = (optimize(hamiltonian, mp2) for _ in range(2))
    assert np.array_equal(first.rotations, second.rotations)
    assert repr(first) == "<OrbitalBias: 4 qubits, 2 orbitals, 7 bases>"


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: molecule("H2", ParityMapper)[0], "no such operator has the terms"),
        (lambda: "XZX", "acts on 3 qubits"),
        (lambda: "II", "acts on 0 qubits"),
        (lambda: "Z" * 60, "up to 52 qubits"),
        (lambda: molecule("H2")[0] + SparsePauliOp("IIIZ", 1e-4), "both spins share"),
        (
            lambda: JordanWignerMapper().map(AngularMomentum(2).second_q_ops()["AngularMomentum"]),
            "no such operator has the terms",
        ),
    ],
    ids=["parity", "odd", "constant", "wide", "field", "spin"],
)
def test_other_operators_are_refused_with_the_reason(make, reason):
    with pytest.raises(ValueError, match=reason):
        optimize(make())


def test_a_wrong_state_or_observable_is_refused():
    hamiltonian = molecule("H2")[0]
    bias = optimize(hamiltonian.apply_layout([0, 1, 2, 3], 5))
    with pytest.raises(ValueError, match="other qubits"):
        bias.variance("ZIIIZ", Reference("00000"))
    with pytest.raises(ValueError, match="The state has 4 qubits"):
        bias.variance(hamiltonian.apply_layout([0, 1, 2, 3], 5), QuantumCircuit(4))
    with pytest.raises(TypeError, match="not a state"):
        bias.variance(hamiltonian.apply_layout([0, 1, 2, 3], 5), "00101")
