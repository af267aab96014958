"""Finding a circuit's anchor and its copies. The user's own angles are never simulated here.

A *knob* is a parameter of the circuit. Binding leaves none, so the rounded angles that turn the
anchor towards one and the same bit string are taken together as a knob too.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, StabilizerState

from qiskit_lbcs.mitigation.gates.ideal import ZERO, IdealCircuit, chances_of
from qiskit_lbcs.mitigation.gates.variants import Variant, offsets_of, roundings
from qiskit_lbcs.paulis import bits

MAX_COPIES = 8
"""Each copy is two more experiments, and each of those takes at least a fiftieth of the shots."""
_MAX_ANGLES = 8 * MAX_COPIES
"""A double excitation has eight rounded angles, and each angle takes a simulation."""
_NUDGE = 0.01
"""A value small enough to show how fast a knob turns the state."""
_NEGLIGIBLE = 0.02
"""The part of the knobs' summed sizes that is not worth a copy."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """The user's gates at angles that make one bit string, and copies a quarter turn from it.

    A copy moves one knob until the state is an equal superposition of two bit strings.

    Attributes:
        string: The anchor's bits on the measured qubits, packed.
        rounded: The circuit's own angles that lie within this of a quarter turn are rounded.
        values: The parameter values of the anchor, which are 0, and then of each copy.
        offsets: Likewise, what is added to each rounded angle.
        partners: The second bit string of each copy.
        coherences: Twice the element of each copy's density matrix from its partner to the anchor.
        turns: The angle on that Bloch sphere by which the user's setting turns the state.
        unexplained: The part of the user's state's damping that the copies do not show.
    """

    string: np.ndarray
    rounded: float
    values: np.ndarray
    offsets: np.ndarray
    partners: np.ndarray
    coherences: np.ndarray
    turns: np.ndarray
    unexplained: float

    @property
    def strings(self) -> np.ndarray:
        """The anchor's bit string, and then each copy's partner."""
        return np.append(self.string, self.partners).reshape(-1, len(self.string))

    def variant(self, factor: float, row: int = 0) -> Variant:
        """Return what makes the anchor's circuit, or that of the copy in a later row."""
        return Variant(factor, self.rounded, tuple(self.offsets[row].tolist()))

    @property
    def copy_names(self) -> list[str]:
        """What the copies' experiments are called."""
        return [f"copy {index}" for index in range(len(self.turns))]

    @property
    def copy_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """How much of each copy's change in the diagonal terms, and in the rest, the state has."""
        return 1 - np.cos(self.turns), np.abs(np.sin(self.turns))


class Anchors:
    """Keeps what is found of one circuit, for any parameter values."""

    def __init__(self, ideal: IdealCircuit) -> None:
        self.ideal, self._zeros = ideal, np.zeros(len(ideal.parameters))
        self._copies: dict[int, tuple[float, int, complex] | None] = {}

    @cached_property
    def home(self) -> tuple[np.ndarray, float] | None:
        """The anchor's bit string, and the rounding that it takes.

        A transpiler can leave large angles that only cancel each other. Rounding those can spoil
        the string, so the smallest are tried first.
        """
        ideal, reaches = self.ideal, roundings(self.ideal.circuit)
        partial = reaches[:-1][: MAX_COPIES * ideal.is_small]
        for rounded in (0.0, *partial, *reaches[-1:]) if ideal.is_pure else ():
            variant = Variant(rounded=rounded)
            if not ideal.is_small:
                string = _clifford_string(ideal.bound(variant, self._zeros), ideal.qubits)
            else:
                chances = chances_of(ideal.state(variant, self._zeros))
                string = np.flatnonzero(chances > 1 - ZERO).astype(np.uint64)
            if len(string):
                return string, rounded
        return None

    def at(self, values: np.ndarray, copies: int) -> Anchor | None:
        """Return the anchor, if there is one, with up to so many copies if they are of use."""
        if self.home is None:
            return None
        own, shapes = self._rounded_knobs if copies else (np.zeros(0), np.zeros((0, 0)))
        knobs = np.append(values, own)
        sizes = np.abs(knobs) / (np.abs(knobs).sum() or 1)
        largest = np.argsort(-sizes)[: min(copies, MAX_COPIES) * self.ideal.is_small]
        found = {
            i: copy for i in sorted(largest) if sizes[i] > _NEGLIGIBLE and (copy := self._copy(i))
        }
        quarters = np.array([quarter for quarter, _, _ in found.values()])
        turns = np.pi / 2 * knobs[list(found)] / quarters
        # A copy shows one excitation of the anchor. It says nothing of the knobs that have none,
        # nor of an excitation that acts on what another has made.
        excited = np.sin(turns / 2) ** 2
        unexplained = 1 - sizes[list(found)].sum() + 2 * (excited.sum() - excited.max(initial=0))
        if unexplained > 1 / 2:
            found, quarters, turns, unexplained = {}, quarters[:0], turns[:0], 1.0
        signs = np.where(np.sin(turns) < 0, -1, 1)
        table = np.zeros((1 + len(found), len(knobs)))
        table[1 + np.arange(len(found)), list(found)] = signs * quarters
        settings = table[:, : len(values)], table[:, len(values) :] @ shapes
        partners = np.array([partner for _, partner, _ in found.values()], np.uint64)
        coherences = signs * np.array([coherence for _, _, coherence in found.values()], complex)
        return Anchor(*self.home, *settings, partners, coherences, turns, max(0.0, unexplained))

    @cached_property
    def _rounded_knobs(self) -> tuple[np.ndarray, np.ndarray]:
        """The user's setting of each, and the offsets of the angles for a setting of 1."""
        string, rounded = self.home or (None, 0.0)
        offsets, partners = offsets_of(self.ideal.circuit, rounded), []
        if len(offsets) <= _MAX_ANGLES and self.ideal.is_small:
            for axis in np.eye(len(offsets)):
                chances = chances_of(self._state(self._zeros, np.pi / 2 * axis))
                chances[string] = ZERO
                partners.append(np.argmax(chances))
        members = np.unique(partners)[:, None] == partners if partners else offsets[None] != 0
        settings = members @ np.abs(offsets) / 2
        is_used = settings > 0
        return settings[is_used], (members * offsets)[is_used] / settings[is_used, None]

    def _copy(self, index: int) -> tuple[float, int, complex] | None:
        """Return a knob's quarter turn, with its partner and coherence, if it has one."""
        if index not in self._copies and self.home is not None:
            home, self._copies[index] = int(self.home[0][0]), None
            nudged = chances_of(self._turned(index, _NUDGE))
            if (moved := np.delete(nudged, home).sum()) > ZERO:
                quarter = _NUDGE * np.pi / 4 / np.arcsin(np.sqrt(min(1, moved)))
                state = self._turned(index, quarter)
                halves = set(np.flatnonzero(abs(chances_of(state) - 1 / 2) < ZERO**0.5).tolist())
                if len(halves) == 2 and home in halves:
                    (partner,) = halves - {home}
                    self._copies[index] = quarter, partner, 2 * np.vdot(state[partner], state[home])
        return self._copies[index]

    def _turned(self, index: int, setting: float) -> np.ndarray:
        count, shapes = len(self._zeros), self._rounded_knobs[1]
        knobs = setting * (np.arange(count + len(shapes)) == index)
        return self._state(knobs[:count], knobs[count:] @ shapes)

    def _state(self, values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        rounded = self.home[1] if self.home else 0.0
        return self.ideal.state(Variant(1, rounded, tuple(offsets.tolist())), values)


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
