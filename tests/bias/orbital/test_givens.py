import numpy as np
import pytest
from qiskit.quantum_info import Operator, Statevector, random_statevector
from scipy.stats import ortho_group

from qiskit_lbcs.bias.orbital import Givens, Modes
from tests.electrons import mapped


def givens(n, interleaved=False):
    return Givens(Modes(tuple(range(2 * n)), interleaved))


@pytest.mark.parametrize("n", [1, 2, 3, 6, 13])
def test_angles_give_back_the_rotations(n, rng):
    rotations = np.array([ortho_group.rvs(n, random_state=rng), np.eye(n)[::-1], np.eye(n)])
    suffix = givens(n)
    angles = suffix.angles(rotations)
    overlaps = suffix.rotations(angles).mT @ rotations
    np.testing.assert_allclose(np.abs(overlaps) - np.eye(n), 0, atol=1e-12)
    assert not angles[-1].any()
    assert suffix.circuit.size() == n * (n - 1) and suffix.circuit.depth() <= n


@pytest.mark.parametrize("interleaved", [False, True])
def test_the_circuit_turns_each_column_into_an_orbital(interleaved, rng):
    suffix, rotation = givens(3, interleaved), ortho_group.rvs(3, random_state=rng)
    turn = Operator(suffix.circuit.assign_parameters(suffix.angles(rotation[None])[0]))
    for column, unit in zip(rotation.T, np.eye(3), strict=True):
        before, after = (
            Operator(mapped(np.outer(v, v), interleaved=interleaved)) for v in (column, unit)
        )
        assert turn.dot(before) == after.dot(turn)
    assert Operator(suffix.circuit.assign_parameters([0] * 3)) == Operator(np.eye(64))


@pytest.mark.parametrize("interleaved", [False, True])
def test_samples_follow_the_circuit_with_modes_in_any_order(interleaved, rng):
    suffix = Givens(Modes(tuple(rng.permutation(6).tolist()), interleaved))
    state, angles, shots = (
        random_statevector(128, seed=0),
        rng.normal(size=(2, 3)),
        [40_000, 60_000],
    )
    outcomes = suffix.sample(state.data.reshape(2, 64).T, angles, np.array(shots), rng)
    for own, seen in zip(angles, np.split(outcomes, shots[:1]), strict=True):
        turned = Statevector(state).evolve(suffix.circuit.assign_parameters(own), list(range(6)))
        expected = len(seen) * turned.probabilities(list(range(6)))
        counts = np.bincount(seen.astype(int), minlength=64)
        assert np.all(np.abs(counts - expected) < 4.5 * np.sqrt(expected))
