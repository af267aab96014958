"""What is known of a circuit without noise: its sector, its anchor, and the anchor's copies.

The user's parameter values are never simulated. Of a circuit that is bound, all that is read is
which sectors its state touches.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, StabilizerState

from qiskit_lbcs.mitigation.gates.variants import Variant, noisy_gates, unfoldable
from qiskit_lbcs.paulis import Observables, bits
from qiskit_lbcs.states import circuits
from qiskit_lbcs.states.simulation import simulate_exactly

MAX_SIMULATED = 20
"""The most active qubits of a state vector. Each takes about a second at this width."""
MAX_COPIES = 8
"""Each copy is two more experiments, and each of those takes at least a fiftieth of the shots."""
_ZERO = 1e-9
"""A probability, or a part of an observable's largest coefficient, that is only rounding."""
_NUDGE = 0.01
"""A value small enough to show how fast a parameter turns the state."""
_NEGLIGIBLE = 0.02
"""The part of the parameters' summed sizes that is not worth a copy."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """The user's gates at angles that make one bit string, and copies a quarter turn from it.

    A copy moves one parameter until the state is an equal superposition of two bit strings.

    Attributes:
        string: The anchor's bits on the measured qubits, packed.
        rounded: Whether the circuit's own angles are rounded to quarter turns.
        values: The parameter values of the anchor, which are 0, and then of each copy.
        partners: The second bit string of each copy.
        coherences: Twice the element of each copy's density matrix from its partner to the anchor.
        turns: The angle on that Bloch sphere by which the user's value turns the state.
        unexplained: The part of the user's state's damping that the copies do not show.
    """

    string: np.ndarray
    rounded: bool
    values: np.ndarray
    partners: np.ndarray
    coherences: np.ndarray
    turns: np.ndarray
    unexplained: float

    @property
    def strings(self) -> np.ndarray:
        """The anchor's bit string, and then each copy's partner."""
        return np.append(self.string, self.partners).reshape(-1, len(self.string))

    @property
    def copy_names(self) -> list[str]:
        """What the copies' experiments are called."""
        return [f"copy {index}" for index in range(len(self.turns))]

    @property
    def copy_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """How much of each copy's change in the diagonal terms, and in the rest, the state has."""
        return 1 - np.cos(self.turns), np.abs(np.sin(self.turns))


class IdealCircuit:
    """A circuit as it is ready for the backend, with the backend's qubits that are measured."""

    def __init__(
        self, circuit: QuantumCircuit, parameters: Sequence[Parameter], qubits: np.ndarray
    ) -> None:
        self._parameters = parameters
        self.noisy_gates, self.unfoldable = noisy_gates(circuit), unfoldable(circuit)
        active = circuits.active_qubits(circuit, qubits)
        self._narrow = circuits.restrict(circuit, active.tolist())
        self._qubits = np.searchsorted(active, qubits)
        self.is_pure = circuits.is_pure(circuit)
        self.is_small = len(active) <= MAX_SIMULATED
        self._sectors: dict[tuple[bytes, bool], np.ndarray] = {}
        self._copies: dict[int, tuple[float, int, complex] | None] = {}

    def sector(self, observables: Observables, *, leading: bool = False) -> np.ndarray:
        """Return which bit strings lie in a sector that the circuit reaches at any values.

        A sector is a set of strings that the observables connect, so it holds fixed everything
        diagonal that they conserve, in any encoding. ``leading`` takes only the likeliest string's.
        """
        if (key := (observables.key, leading)) not in self._sectors:
            chances = self._generic_chances
            start = np.argmax(chances, keepdims=True) if leading else chances > _ZERO
            if leading and self._home is not None:
                start = self._home[0]
            self._sectors[key] = _connected(observables, start)
        return self._sectors[key]

    def stays_in(self, sector: np.ndarray) -> bool:
        """Return whether the circuit's state lies in these strings, at any values."""
        return bool(self._generic_chances[~sector].max(initial=0) <= _ZERO)

    def anchor(self, values: np.ndarray, copies: int) -> Anchor | None:
        """Return the anchor, if there is one, with up to so many copies if they are of use."""
        if self._home is None:
            return None
        string, rounded = self._home
        sizes = np.abs(values) / (np.abs(values).sum() or 1)
        largest = np.argsort(-sizes)[: min(copies, MAX_COPIES) * (self.is_small and not rounded)]
        found = {
            i: copy for i in sorted(largest) if sizes[i] > _NEGLIGIBLE and (copy := self._copy(i))
        }
        quarters = np.array([quarter for quarter, _, _ in found.values()])
        turns = np.pi / 2 * values[list(found)] / quarters
        # A copy shows one excitation of the anchor. It says nothing of the parameters that have
        # none, nor of an excitation that acts on what another has made.
        excited = np.sin(turns / 2) ** 2
        unexplained = np.delete(sizes, list(found)).sum() + 2 * (
            excited.sum() - excited.max(initial=0)
        )
        if rounded or not len(values) or unexplained > 1 / 2:
            found, quarters, turns, unexplained = {}, quarters[:0], turns[:0], 1.0
        signs = np.where(np.sin(turns) < 0, -1, 1)
        table = np.zeros((1 + len(found), len(values)))
        table[1 + np.arange(len(found)), list(found)] = signs * quarters
        partners = np.array([partner for _, partner, _ in found.values()], np.uint64)
        coherences = signs * np.array([coherence for _, _, coherence in found.values()], complex)
        return Anchor(string, rounded, table, partners, coherences, turns, float(unexplained))

    @cached_property
    def _generic_chances(self) -> np.ndarray:
        """A string that has no amplitude at random values has none at any."""
        values = np.random.default_rng(0).uniform(-1, 1, len(self._parameters))
        return _chances(self._state(self._narrow, values))

    @cached_property
    def _home(self) -> tuple[np.ndarray, bool] | None:
        """The anchor's bit string, and whether it takes rounding."""
        zeros = np.zeros(len(self._parameters))
        for rounded in (False, True) if self.is_pure else ():
            circuit = Variant(rounded=rounded)(self._narrow)
            if not self.is_small:
                string = _clifford_string(self._bound(circuit, zeros), self._qubits)
            else:
                chances = _chances(self._state(circuit, zeros))
                string = np.flatnonzero(chances > 1 - _ZERO).astype(np.uint64)
            if len(string):
                return string, rounded
        return None

    def _copy(self, index: int) -> tuple[float, int, complex] | None:
        """Return a parameter's quarter turn, with its partner and coherence, if it has one."""
        if index not in self._copies and self._home is not None:
            home, axis = int(self._home[0][0]), np.arange(len(self._parameters)) == index
            nudged = _chances(self._state(self._narrow, _NUDGE * axis))
            self._copies[index] = None
            if (moved := np.delete(nudged, home).sum()) > _ZERO:
                quarter = _NUDGE * np.pi / 4 / np.arcsin(np.sqrt(min(1, moved)))
                state = self._state(self._narrow, quarter * axis)
                halves = set(np.flatnonzero(np.abs(_chances(state) - 1 / 2) < _ZERO**0.5).tolist())
                if len(halves) == 2 and home in halves:
                    (partner,) = halves - {home}
                    self._copies[index] = quarter, partner, 2 * np.vdot(state[partner], state[home])
        return self._copies[index]

    def _bound(self, circuit: QuantumCircuit, values: np.ndarray) -> QuantumCircuit:
        return circuit.assign_parameters(
            dict(zip(self._parameters, values, strict=True)), strict=False
        )

    def _state(self, circuit: QuantumCircuit, values: np.ndarray) -> np.ndarray:
        """Return amplitudes, with a row for each string of the measured qubits."""
        state, places = simulate_exactly(self._bound(circuit, values), self._qubits)
        width = state.num_qubits
        axes = np.moveaxis(
            state.data.reshape([2] * width), width - 1 - places[::-1], range(len(places))
        )
        return axes.reshape(2 ** len(places), -1)


def _chances(state: np.ndarray) -> np.ndarray:
    return np.sum(np.abs(state) ** 2, axis=1)


def _clifford_string(circuit: QuantumCircuit, qubits: np.ndarray) -> np.ndarray:
    """Return the packed bits that a Clifford circuit makes, or no words if it makes none."""
    gates = QuantumCircuit(circuit.qubits)
    for item in (item for item in circuit.data if item.name != "reset"):  # All are leading ones.
        gates.append(item, copy=False)
    try:
        state = StabilizerState(gates)
    except QiskitError:
        return np.zeros(0, np.uint64)
    signs = np.array([state.expectation_value(Pauli("Z"), [q]).real for q in qubits.tolist()])
    return bits.pack(signs[None] < 0)[0] if signs.all() else np.zeros(0, np.uint64)


def _connected(observables: Observables, start: np.ndarray) -> np.ndarray:
    """Return which strings the observables' matrix elements lead to from those of ``start``."""
    terms = observables.terms
    x, z = terms.x[:, 0].astype(np.int32), terms.z[:, 0].astype(np.int32)
    ys = np.bitwise_count(x & z).astype(int)
    # In a random sum of the observables, no element cancels that any of them has.
    weights = np.random.default_rng(0).uniform(1, 2, len(observables)) @ observables.coefficients
    weights = weights * 1j**ys / np.abs(weights).max()
    reached = np.zeros(2**terms.num_qubits, bool)
    reached[start] = True
    groups = [(mask, np.flatnonzero(x == mask)) for mask in np.unique(x[x > 0])]
    fresh = np.flatnonzero(reached)
    while len(fresh):
        before = reached.copy()
        for mask, own in groups:
            strings = fresh[~reached[fresh ^ mask]]
            signs = 1.0 - 2 * (np.bitwise_count(strings[:, None] & z[own]) & 1)
            reached[strings[np.abs(signs @ weights[own]) > _ZERO] ^ mask] = True
        fresh = np.flatnonzero(reached & ~before)
    return reached
