import numpy as np
import pytest
from qiskit.quantum_info import Statevector, random_statevector
from scipy.linalg import expm
from scipy.stats import ortho_group

from qiskit_lbcs.bias.orbital import Givens, Model, find_operators, gaussian, model_of_shots
from qiskit_lbcs.bias.orbital.correlations import Correlations
from qiskit_lbcs.bias.orbital.determinants import Determinants
from qiskit_lbcs.bias.orbital.frames import Frames, features_of
from qiskit_lbcs.paulis import Observables
from tests.electrons import random_operator
from tests.exact import molecule

H4 = "H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3"


def read(observable, state):
    operators, width = find_operators(Observables.read(observable)), observable.num_qubits
    return operators, Determinants.read(state, width, np.arange(width), operators.modes)


def enumerated(state, modes, frames, centre):
    """Return the means and covariances of each basis's features, from all of its outcomes."""
    suffix, means, covariances = Givens(modes), [], []
    values = modes.diagonals(np.arange(state.dim, dtype=np.uint64)[:, None])
    for angles, own in zip(suffix.angles(frames.rotations), frames.diagonal(centre), strict=True):
        chances = state.evolve(suffix.circuit.assign_parameters(angles)).probabilities()
        features = features_of(values - own)
        means.append(chances @ features)
        covariances.append(np.cov(features.T, aweights=chances, bias=True))
    return np.array(means), np.array(covariances)


@pytest.mark.parametrize("interleaved", [False, True])
def test_a_state_gives_the_moments_of_its_outcomes(interleaved, rng):
    state, frames = random_statevector(64, seed=0), Frames(ortho_group.rvs(3, 4, rng))
    operators, determinants = read(random_operator(3, rng, interleaved=interleaved), state)
    model = Model.of(determinants)
    means, covariances = enumerated(state, operators.modes, frames, model.centre)
    np.testing.assert_allclose(frames.project(model.moments[None])[0], means, atol=1e-12)
    found = Correlations(determinants, model.centre).covariances(frames)
    np.testing.assert_allclose(found, covariances, atol=1e-5)


def test_wicks_theorem_is_exact_for_an_open_shell_determinant(rng):
    observable, frames = random_operator(4, rng), Frames(ortho_group.rvs(4, 3, rng))
    state = Statevector.from_label("00100111")
    operators, determinants = read(observable, state)
    model = Model.independent(determinants.densities())
    means, covariances = enumerated(state, operators.modes, frames, model.centre)
    np.testing.assert_allclose(frames.project(model.moments[None])[0], means, atol=1e-12)
    found = gaussian.covariances(determinants.densities(), frames.rotations)
    np.testing.assert_allclose(found, covariances, atol=1e-12)


def test_the_slopes_are_the_derivatives_of_the_variances(rng):
    model = Model.of(read(random_operator(3, rng), random_statevector(64, seed=0))[1])
    rotations, weights = ortho_group.rvs(3, 2, rng), rng.normal(size=(2, 2, 9))
    turn = rng.normal(size=(2, 3, 3))
    turn -= turn.mT

    def variance(step):
        covariances = model.covariances(Frames(rotations @ expm(step * turn)))
        return np.einsum("jkf,kfg,jkg->", weights, covariances, weights)

    slope = np.sum(model.slopes(Frames(rotations), weights) * (rotations @ turn))
    assert slope == pytest.approx((variance(0.003) - variance(-0.003)) / 0.006, rel=5e-3)


def test_a_determinant_and_the_integrals_give_mp2():
    hamiltonian, _, hartree_fock, mp2 = molecule(H4)
    operators, determinant = read(hamiltonian, hartree_fock)
    ours, theirs = determinant.perturbed(operators.hamiltonian), read(hamiltonian, mp2)[1]
    _, own, other = np.intersect1d(ours.strings, theirs.strings, return_indices=True)
    assert abs(ours.amplitudes[own] @ theirs.amplitudes[other]) > 1 - 1e-5


def test_shots_correct_the_occupations_that_mp2_underrates(rng):
    hamiltonian, state, _, mp2 = molecule("H 0 0 0; H 0 0 2.2; H 0 0 4.4; H 0 0 6.6")
    operators, exact = read(hamiltonian, state)
    outcomes = rng.choice(256, (4000, 1), p=state.probabilities()).astype(np.uint64)
    in_z = Frames(np.eye(4)[None])
    true, guess = (in_z.diagonal(Model.of(s).centre) for s in (exact, read(hamiltonian, mp2)[1]))
    found = in_z.diagonal(model_of_shots(operators, outcomes).centre)
    assert np.abs(found - true).max() < 4.5 / np.sqrt(4000) < np.abs(guess - true).max() / 4
