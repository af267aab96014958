"""Sampling the rows of an order from a mixed state, with noise in the basis layer and readout."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.execution.aer import density
from qiskit_lbcs.execution.aer.density import MixedState
from qiskit_lbcs.execution.aer.noise import Noise
from qiskit_lbcs.execution.aer.work import States, in_workers, place_bits, shots_of
from qiskit_lbcs.execution.channel import Watch, fresh_seed
from qiskit_lbcs.execution.orders import Order
from qiskit_lbcs.execution.program import Program
from qiskit_lbcs.machine import limits, progress_bar
from qiskit_lbcs.paulis import bits
from qiskit_lbcs.states import circuits

_LAYERS = 6
"""X, X flipped, Y, and so on."""
_PART_WIDTH = 6
"""Up to this width, the state of joined parts costs less than a second pass over the shots."""
_TRAJECTORY_COST = 8
"""Aer's time for an amplitude of one noisy shot, over ours for a mean of the mixed state."""


@dataclass(frozen=True, eq=False)
class _Part:
    """Qubits that interact with no others. ``columns`` are the bits of the measured ones."""

    width: int
    columns: np.ndarray
    circuit: QuantumCircuit


def has_room(program: Program, qubits: np.ndarray) -> bool:
    """Return whether the program's mixed state can be computed, and fits in memory."""
    if not program.derived("can evolve", lambda: density.can_evolve(program.circuit)):
        return False
    widest = max(part.width for part in _parts(program, qubits))
    return widest <= _PART_WIDTH or density.BYTES_PER_ENTRY * 4**widest < limits.free_memory()


def is_cheaper(order: Order) -> bool:
    """Return whether mixed states cost less than one state vector for each of the shots."""
    widths = [part.width for part in _parts(order.program, order.qubits)]
    states = len(order.bases) if order.angles.any() else 1
    trajectories = int(order.shots.sum()) * 2 ** sum(widths)
    return states * sum(4**width for width in widths) <= _TRAJECTORY_COST * trajectories


def readers_of(program: Program, qubits: np.ndarray, noise: Noise) -> np.ndarray:
    """Return :func:`density.readers_of` for each way to read a qubit."""

    def make() -> np.ndarray:
        blank = program.variant(QuantumCircuit(program.circuit.num_qubits), ())
        layered = blank.layered(qubits, np.zeros(0))
        settings = np.repeat(np.arange(_LAYERS)[:, None], len(qubits), axis=1)
        table = layered.table(np.zeros((_LAYERS, 0)), settings // 2, settings % 2 == 1)
        layers = [layered.circuit.assign_parameters(row) for row in table]
        return density.readers_of(layers, qubits.tolist(), noise)

    return program.derived(("readers", qubits.tobytes()), make)


def settings_of(order: Order) -> np.ndarray:
    """Return which of the layers of :func:`readers_of` each row has on each qubit."""
    settings = 2 * order.bases.letters()[order.rows]
    return settings + bits.unpack(order.flips, len(order.qubits)) if len(order.flips) else settings


def sample_mixed(
    order: Order,
    noise: Noise,
    states: States,
    executor: Executor | None,
    rng: np.random.Generator,
    watch: Watch,
) -> np.ndarray | None:
    """Return the outcomes, or None if cancelled."""
    readers, settings = readers_of(order.program, order.qubits, noise), settings_of(order)
    outcomes = np.zeros((order.shots.sum(), bits.num_words(len(order.qubits))), np.uint64)
    parts = _parts(order.program, order.qubits)

    def task(part: _Part, rows: np.ndarray) -> tuple:
        means = _means(order, part, order.angles[order.rows[rows[0]]], noise, states)
        own = np.ascontiguousarray(settings[rows][:, part.columns])
        return means, readers[part.columns], own, order.shots[rows], fresh_seed(rng)

    with progress_bar("Simulating", len(parts) * len(outcomes), "shot") as bar:
        for part in parts:
            # A task has rows of one state and the same first layers, which share the most work.
            first, second = settings[:, part.columns[0]], settings[:, part.columns[:2][-1]]
            kinds = order.rows if order.angles.any() else _LAYERS * first + second
            groups = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
            pieces = in_workers(executor, density.sample_means, (task(part, g) for g in groups))
            drawn = np.empty(len(outcomes), np.uint64)
            for rows, piece in zip(groups, pieces, strict=True):
                if watch.cancelled:
                    return None
                drawn[shots_of(rows, order.shots)] = piece
                bar.update(len(piece))
            place_bits(outcomes, drawn, part.columns)
    return outcomes


def _means(
    order: Order, part: _Part, angles: np.ndarray, noise: Noise, states: States
) -> np.ndarray:
    """Return the means of a part's measured qubits. Gates before a suffix are simulated once."""
    program, count = order.program, len(order.values)
    key, measured = (part, order.values.tobytes()), tuple(order.qubits[part.columns].tolist())
    head, tail = program.derived(
        ("cut", part, count), lambda: _cut(part.circuit, set(program.parameters[count:]))
    )
    values = dict(zip(program.parameters, [*order.values.tolist(), *angles.tolist()], strict=True))

    def after(state: MixedState, circuit: QuantumCircuit) -> MixedState:
        return state.evolved(density.blocks_of(circuits.bound(circuit, values), noise))

    size = 8 * 4 ** len(measured)
    if not tail:
        return states.get(key, size, lambda: after(MixedState.zero(), head).on(measured))
    start = states.get(key, 8 * 4**part.width, lambda: after(MixedState.zero(), head))
    return states.get((key, angles.tobytes()), size, lambda: after(start, tail).on(measured))


def _parts(program: Program, qubits: np.ndarray) -> list[_Part]:
    def make() -> list[_Part]:
        circuit, parts = program.circuit, []
        for members in circuits.independent_parts(circuit, qubits, _PART_WIDTH):
            own, inside = circuit.copy_empty_like(), {circuit.qubits[q] for q in members}
            for item in circuit.data:
                if item.qubits and inside.issuperset(item.qubits):
                    own.append(item, copy=False)
            parts.append(_Part(len(members), np.flatnonzero(np.isin(qubits, members)), own))
        return parts

    return program.derived(("mixed parts", qubits.tobytes()), make)


def _cut(circuit: QuantumCircuit, late: set) -> tuple[QuantumCircuit, QuantumCircuit]:
    """Split off the instructions that have these parameters, or follow one that has."""
    head, tail = circuit.copy_empty_like(), circuit.copy_empty_like()
    if not late:
        return circuit, tail
    reached: set = set()
    for item in circuit.data:
        own = {p for value in item.params for p in getattr(value, "parameters", ())}
        if is_late := not (reached.isdisjoint(item.qubits) and late.isdisjoint(own)):
            reached.update(item.qubits)
        (tail if is_late else head).append(item, copy=False)
    return head, tail
