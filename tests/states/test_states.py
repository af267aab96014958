import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    DensityMatrix,
    Pauli,
    Statevector,
    random_density_matrix,
    random_statevector,
)

from qiskit_lbcs import Reference
from qiskit_lbcs.paulis import PauliStrings
from qiskit_lbcs.states import ExactState, Mixture


def test_reference_keeps_qiskit_order_and_normalises():
    expected = {"001": 0.6, "110": -0.8j}
    assert Reference({"001": 3, "110": -4j}).amplitudes == pytest.approx(expected)
    assert Reference(Statevector.from_label("001")).amplitudes == {"001": 1}
    assert repr(Reference("0101")) == "Reference('0101')"


@pytest.mark.parametrize("state", ["", "012", {}, {"0": 1, "01": 1}, {"0": 0}, {"1": np.nan}])
def test_bad_references(state):
    with pytest.raises(ValueError, match=r"bit string|amplitudes"):
        Reference(state)


@pytest.mark.parametrize(
    "state",
    [
        random_statevector(2**5, 1),
        random_statevector(2**13, 2),
        random_density_matrix(2**5, seed=3),
    ],
    ids=["sparse", "dense", "mixed"],
)
def test_means_match_qiskit(state, rng):
    qubits = np.array([4, 0, 2, 3])
    strings = PauliStrings.from_letters(rng.integers(4, size=(60, 4)))
    expected = [state.expectation_value(Pauli(p), qubits.tolist()).real for p in strings.labels()]
    assert np.allclose(ExactState.read(state, state.num_qubits, qubits).means(strings), expected)


def test_wide_reference():
    ghz = Reference({"0" * 100: 1, "1" * 100: 1j})
    letters = np.full((3, 100), 3)
    letters[0], letters[1], letters[2, [0, 99]] = 0, 0, 2
    letters[1, 70] = 1
    means = ExactState.read(ghz, 100, np.arange(100)).means(PauliStrings.from_letters(letters))
    assert np.allclose(means, [0, 1, 1])


def test_circuit_with_a_reset_and_idle_qubits():
    small = QuantumCircuit(2)
    small.ry(0.8, 0)
    small.cx(0, 1)
    small.reset(0)
    wide = QuantumCircuit(80).compose(small, [5, 70])
    wide.measure_all()
    strings = PauliStrings.from_letters(np.array([[2, 3], [3, 2], [3, 0]]))
    expected = [DensityMatrix(small).expectation_value(Pauli(p)).real for p in strings.labels()]
    assert np.allclose(ExactState.read(wide, 80, np.array([5, 70])).means(strings), expected)


def test_thinning_keeps_the_tail_of_a_mixture():
    state = Statevector([np.sqrt(0.9), np.sqrt(0.1)])
    for _ in range(4):
        state = state.tensor(state)
    mixture = Mixture.from_reference(Reference(state))
    assert len(mixture.strings) <= 2048
    assert np.allclose(
        mixture.z_means(np.uint64(1) << np.arange(16, dtype=np.uint64)[:, None]), 0.8, atol=0.01
    )
