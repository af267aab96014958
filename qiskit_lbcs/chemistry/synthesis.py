"""Few two-qubit gates for a product of excitations that acts on one bit string.

Each excitation rotates between bit strings that differ in fixed qubits, by an angle that depends
on parities of the others. After k of them the state spans at most k independent flips. So it is
built on k *wires*, one for each flip, and CX gates then spread it over the qubits. A wire has few
controls, since only the bit strings reached so far need the right angle.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.quantum_info import SparsePauliOp

_MAX_STRINGS = 256
"""Past this many bit strings hardly a control can be left out, and wires stop saving gates."""


class _Gate(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    angle: tuple[float, Parameter] | None = None


class _Rotation(NamedTuple):
    """Turns a string ``b`` towards ``b ^ flip``, by ``t sum_j angles[j] (-1)^(masks[j] . b)``."""

    flip: np.ndarray
    masks: np.ndarray
    angles: np.ndarray
    gate: str
    parameter: Parameter


def prepare_rotated(start: np.ndarray, generators: Sequence[SparsePauliOp]) -> QuantumCircuit:
    """Return a circuit that takes all zeros to ``... exp(-i t_1 G_1) exp(-i t_0 G_0) |start>``.

    The t are its parameters. Every angle is a multiple of one, so at zero it makes ``start``.

    Args:
        start: The bit of each qubit.
        generators: Each is a real sum of commuting strings that flip the same qubits.
    """
    pairs = zip(generators, ParameterVector("t", len(generators)), strict=True)
    rotations = [_read_rotation(generator, parameter, start) for generator, parameter in pairs]
    plain = [_on_qubits(rotation) for rotation in rotations]
    left = np.cumsum([0, *map(_cost, reversed(plain))])[::-1]
    count, gates = min(_on_wires(rotations), key=lambda head: _cost(head[1]) + left[head[0]])
    gates += [gate for part in plain[count:] for gate in part]
    gates += [_Gate("x", (qubit,)) for qubit in np.flatnonzero(start).tolist()]
    circuit = QuantumCircuit(len(start))
    for name, qubits, angle in gates:
        getattr(circuit, name)(*([] if angle is None else [float(angle[0]) * angle[1]]), *qubits)
    return circuit


def _read_rotation(generator: SparsePauliOp, parameter: Parameter, start: np.ndarray) -> _Rotation:
    """Bit strings are counted from ``start``, whose X gates come last."""
    flip, masks = generator.paulis.x[0].astype(int), generator.paulis.z.astype(int)
    ys = masks @ flip  # Y = i X Z, so each pair of them is a sign.
    angles = 2 * generator.coeffs.real * (-1.0) ** (ys // 2 + masks @ start)
    return _Rotation(flip, masks, angles, "ry" if ys[0] % 2 else "rx", parameter)


def _cost(gates: list[_Gate]) -> int:
    return sum(len(gate.qubits) == 2 for gate in gates)


def _on_qubits(rotation: _Rotation) -> list[_Gate]:
    """Return gates that are right for any state. A fan of CX leaves one flipped qubit."""
    pivot, *others = np.flatnonzero(rotation.flip).tolist()
    fan = [_Gate("cx", (pivot, qubit)) for qubit in others]
    return fan + _turn(rotation, pivot, is_zero=False) + fan


def _turn(rotation: _Rotation, pivot: int, *, is_zero: bool) -> list[_Gate]:
    """Return a rotation of the pivot between CZ gates for each mask, nearest mask first.

    The list is built from its end. CZ gates that would meet a pivot in zero are left out.
    """
    controls = rotation.masks * (np.arange(rotation.masks.shape[1]) != pivot)
    active, remaining = np.zeros_like(controls[0]), list(range(len(controls)))
    gates = []
    while remaining:
        row = remaining.pop(int(np.argmin((controls[remaining] ^ active).sum(axis=1))))
        gates += [_Gate("cz", (q, pivot)) for q in np.flatnonzero(controls[row] ^ active).tolist()]
        gates.append(_Gate(rotation.gate, (pivot,), (rotation.angles[row], rotation.parameter)))
        active = controls[row]
    if not is_zero:
        gates += [_Gate("cz", (qubit, pivot)) for qubit in np.flatnonzero(active).tolist()]
    return gates[::-1]


def _on_wires(rotations: list[_Rotation]) -> Iterator[tuple[int, list[_Gate]]]:
    """Yield counts of leading rotations, each with gates that prepare their state from zeros."""
    yield 0, []
    flips = np.zeros((0, len(rotations[0].flip) if rotations else 0), int)  # one for each wire
    strings = np.zeros((1, 0), int)  # those reached, as bits of the wires
    gates: list[_Gate] = []
    for count, rotation in enumerate(rotations, 1):
        wires = _combination(flips, rotation.flip)
        if is_new := not wires:
            wires, flips = [len(flips)], np.vstack([flips, rotation.flip])
            strings = np.pad(strings, [(0, 0), (0, 1)])
        options = []
        for pivot in wires:  # The fan is not undone. The pivot takes on the new flip instead.
            new_flips, new_strings = flips.copy(), strings.copy()
            new_flips[pivot] = rotation.flip
            others = [wire for wire in wires if wire != pivot]
            new_strings[:, others] ^= strings[:, [pivot]]
            turned = rotation._replace(masks=rotation.masks @ new_flips.T % 2)
            turn, moved = _shortest_turn(turned, pivot, new_strings, is_zero=is_new)
            fan = [_Gate("cx", (pivot, wire)) for wire in others]
            options.append((fan + turn, new_flips, np.unique([*new_strings, *moved], axis=0)))
        step, flips, strings = min(options, key=lambda option: _cost(option[0]))
        gates += step
        if len(strings) > _MAX_STRINGS:
            return
        if spread := _spread(flips):
            places, fan = spread
            placed = [g._replace(qubits=tuple(places[wire] for wire in g.qubits)) for g in gates]
            yield count, placed + fan


def _shortest_turn(
    rotation: _Rotation, pivot: int, strings: np.ndarray, *, is_zero: bool
) -> tuple[list[_Gate], np.ndarray]:
    """Return gates with the fewest masks that turn these strings rightly, and what they reach."""
    signs = (-1.0) ** (strings * (np.arange(strings.shape[1]) != pivot) @ rotation.masks.T)
    wanted, tolerance = signs @ rotation.angles, 1e-9 * np.abs(rotation.angles).max()
    moved = strings[np.abs(wanted) > tolerance]
    moved[:, pivot] ^= 1
    distinct = np.unique(rotation.masks, axis=0, return_index=True)[1].tolist()
    options: list[list[_Gate]] = []
    size = 1
    while not options:  # Leaving out a control halves the masks.
        for rows in map(list, combinations(distinct, min(size, len(distinct)))):
            angles = np.linalg.lstsq(signs[:, rows], wanted)[0]
            if np.abs(signs[:, rows] @ angles - wanted).max() < tolerance:
                fewer = rotation._replace(masks=rotation.masks[rows], angles=angles)
                options.append(_turn(fewer, pivot, is_zero=is_zero))
        size *= 2
    return min(options, key=_cost), moved


def _combination(rows: np.ndarray, target: np.ndarray) -> list[int]:
    """Return which of the independent rows add up to the target, modulo 2. Empty if none do."""
    width = len(target)
    table = np.hstack([np.vstack([rows, target]), np.eye(len(rows) + 1, len(rows), dtype=int)])
    for i in range(len(rows)):
        later = table[i + 1 :]
        later[later[:, table[i].argmax()] == 1] ^= table[i]
    return [] if table[-1, :width].any() else np.flatnonzero(table[-1, width:]).tolist()


def _spread(flips: np.ndarray) -> tuple[list[int], list[_Gate]] | None:
    """Return each wire's qubit, and CX gates that make every wire flip its qubits.

    Each qubit is a sum of wires. Working backwards, take the CX that shortens a sum most, and of
    equals that between the nearest qubits, which makes chains. ``None`` if none shortens any.
    """
    sums, gates = flips.T.copy(), []
    distances = np.abs(np.subtract.outer(*[np.arange(len(sums))] * 2))
    while sums.sum() > len(flips):
        gains = (2 * sums @ sums.T - sums.sum(axis=1)) * (distances > 0)
        target, control = divmod(int(np.argmax(gains * len(sums) - distances)), len(sums))
        if gains[target, control] <= 0:
            return None
        sums[target] ^= sums[control]
        gates.append(_Gate("cx", (control, target)))
    return sums.argmax(axis=0).tolist(), gates[::-1]
