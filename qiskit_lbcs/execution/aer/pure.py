"""Sampling the rows of orders from the state vector of a circuit that has no noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.execution.aer.amplitudes import sample_state
from qiskit_lbcs.execution.aer.work import States, place_bits, shots_of
from qiskit_lbcs.execution.aer.workarounds import CLIFFORD_WIDTH, TOO_WIDE, is_clifford
from qiskit_lbcs.execution.orders import Order
from qiskit_lbcs.execution.program import Program
from qiskit_lbcs.machine import limits
from qiskit_lbcs.paulis import PauliStrings, bits
from qiskit_lbcs.states import circuits, state_vector

if TYPE_CHECKING:
    from qiskit_aer import AerSimulator

_PART_WIDTH = 12
"""Up to this width, the state of joined parts costs less than another job of Aer's."""
_Z = 2


@dataclass(frozen=True, eq=False)
class _Part:
    """A circuit on qubits that interact with no others, and the bits that its top qubits fill."""

    circuit: QuantumCircuit
    columns: np.ndarray


def has_state(program: Program, qubits: np.ndarray) -> bool:
    """Return whether the program is best sampled from state vectors.

    Raises:
        ValueError: If it is, and they do not fit in memory.
    """
    return _parts(program, qubits) is not None


def sample_pure(
    orders: Sequence[Order], simulator: AerSimulator, states: States, rng: np.random.Generator
) -> np.ndarray:
    """Return the outcomes of orders with one program, values and qubits, before any flips."""
    first = orders[0]
    program, qubits = first.program, first.qubits
    letters = PauliStrings.join([order.bases for order in orders]).letters()
    angles = np.concatenate([order.angles for order in orders])
    offsets = np.cumsum([0] + [len(order.bases) for order in orders[:-1]])
    rows = np.concatenate([o.rows + offset for o, offset in zip(orders, offsets, strict=True)])
    shots = np.concatenate([order.shots for order in orders])
    outcomes = np.zeros((shots.sum(), bits.num_words(len(qubits))), np.uint64)

    def state(source: Program, part: _Part, own_angles: np.ndarray) -> np.ndarray:
        values = np.append(first.values, own_angles)
        table = dict(zip(source.parameters, values.tolist(), strict=True))
        return states.get(
            (part, values.tobytes()),
            16 * 2**part.circuit.num_qubits,
            lambda: state_vector(circuits.bound(part.circuit, table), simulator),
        )

    def sample(own_angles: np.ndarray, bases: np.ndarray, words: np.ndarray) -> np.ndarray:
        for part in _parts(program, qubits) or ():
            own = np.ascontiguousarray(letters[:, part.columns])
            drawn = sample_state(state(program, part, own_angles), own, bases, rng)
            place_bits(words, drawn, part.columns)
        return words

    if not angles.size:
        return sample(angles[0], np.repeat(rows, shots), outcomes)
    turns, turn_of = np.unique(angles, axis=0, return_inverse=True)
    turn_of = turn_of[rows]
    origin = program.origin
    if (
        origin
        and (letters == _Z).all()
        and np.array_equal(program.placement[origin.qubits], qubits)
    ):
        part = _whole(origin.program, origin.program.placement[origin.qubits])
        before = state(origin.program, part, angles[0, :0]).reshape(2 ** len(qubits), -1)
        totals = np.bincount(turn_of, shots, len(turns)).astype(np.int64)
        places = shots_of(np.argsort(turn_of, kind="stable"), shots)
        outcomes[places, 0] = origin.suffix.sample(before, turns, totals, rng)
        return outcomes
    for turn, own_angles in enumerate(turns):
        own_rows = np.flatnonzero(turn_of == turn)
        places, bases = shots_of(own_rows, shots), np.repeat(rows[own_rows], shots[own_rows])
        outcomes[places] = sample(own_angles, bases, outcomes[places])
    return outcomes


def _parts(program: Program, qubits: np.ndarray) -> list[_Part] | None:
    def make() -> list[_Part] | None:
        groups = circuits.independent_parts(program.circuit, qubits, _PART_WIDTH)
        if max(map(len, groups)) > CLIFFORD_WIDTH and is_clifford(program.circuit):
            return None
        return [_part(program.circuit, members, qubits.tolist()) for members in groups]

    return program.derived(("parts", qubits.tobytes()), make) if program.is_pure else None


def _whole(program: Program, qubits: np.ndarray) -> _Part:
    """Return one part for all the measured qubits, with the last of them on top."""

    def make() -> _Part:
        (members,) = circuits.independent_parts(program.circuit, qubits, program.circuit.num_qubits)
        return _part(program.circuit, members, qubits[::-1].tolist())

    return program.derived(("whole", qubits.tobytes()), make)


def _part(circuit: QuantumCircuit, members: list[int], measured: list[int]) -> _Part:
    limits.require_state_fits(len(members), TOO_WIDE)
    columns = np.flatnonzero(np.isin(measured, members))
    top = [measured[column] for column in columns[::-1]]
    return _Part(circuits.restrict(circuit, [q for q in members if q not in top] + top), columns)
