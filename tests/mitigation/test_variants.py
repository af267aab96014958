"""The circuits that gate mitigation makes, and what it knows of them, against state vectors."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector

from qiskit_lbcs.mitigation import Anchors, IdealCircuit
from qiskit_lbcs.mitigation.gates.linear import Linear
from qiskit_lbcs.mitigation.gates.variants import Variant, echo
from qiskit_lbcs.paulis import Observables
from tests.mitigation.noisy import hydrogen, placed


def ideal_of(circuit):
    return IdealCircuit(circuit, list(circuit.parameters), np.arange(circuit.num_qubits))


@pytest.mark.parametrize("factor", [1, 2, 3, 5])
def test_folding_repeats_every_noisy_gate_and_keeps_the_unitary(factor):
    circuit, _ = placed(hydrogen()[0].assign_parameters([0.3]), hydrogen()[1])
    folded = Variant(factor)(circuit)
    assert Operator(folded).equiv(Operator(circuit))
    for name in ("cz", "sx"):
        expected = factor * circuit.count_ops()[name]
        assert folded.count_ops()[name] == pytest.approx(expected, abs=6 * (factor == 2))
    assert Operator(echo(circuit)).equiv(np.eye(16))


def test_the_sector_has_one_electron_of_each_spin():
    circuit, hamiltonian = hydrogen()
    sector = ideal_of(circuit).sector(Observables.read(hamiltonian))
    assert np.flatnonzero(sector).tolist() == [0b0101, 0b1010]


@pytest.mark.parametrize("is_bound", [False, True])
def test_the_anchor_is_a_bit_string_and_its_copy_a_quarter_turn_away(is_bound):
    circuit, hamiltonian = hydrogen()
    circuit, _ = placed(circuit.assign_parameters([0.2]) if is_bound else circuit, hamiltonian)
    anchor = Anchors(ideal_of(circuit)).at(np.array([] if is_bound else [0.2]), copies=8)
    home, copy = (
        Statevector(anchor.variant(1, row)(circuit).assign_parameters(anchor.values[row])).data
        for row in (0, 1)
    )
    string, partner = anchor.strings[:, 0].astype(int)
    assert abs(home[string]) == pytest.approx(1)
    assert 2 * copy[partner].conj() * copy[string] == pytest.approx(anchor.coherences[0])
    assert abs(anchor.coherences[0]) == pytest.approx(1)
    assert abs(anchor.turns) == pytest.approx([0.4], rel=1e-4)


def test_large_angles_that_cancel_are_not_rounded():
    circuit = QuantumCircuit(1)
    for angle in (0.6, 0.6, -1.2, 0.1):
        circuit.rx(angle, 0)
    string, rounded = Anchors(ideal_of(circuit)).home
    assert string.tolist() == [0] and 0.1 < rounded < 0.3


def test_errors_follow_the_derivatives():
    a, b = Linear(2.0, {"a": 1.0}), Linear(5.0, {"b": 1.0})
    result = (a * a - b) / (b + 1)
    assert result.value == pytest.approx(-1 / 6)
    assert result.errors == pytest.approx({"a": 4 / 6, "b": -5 / 36})
