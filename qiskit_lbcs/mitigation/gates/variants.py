"""Circuits made from the user's, gate by gate. None is transpiled, or its gates would cancel."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitError, CircuitInstruction, Gate, ParameterExpression
from qiskit.circuit.library import RZGate

_VIRTUAL = frozenset({"rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "global_phase"})
"""A device does these by changing a phase, without noise."""
_QUARTER = np.pi / 2
_SAME_ANGLE = 1e-6
"""Synthesis leaves angles that should be equal up to this far apart."""
_ONE_QUBIT_COST = 0.1
"""The error of a one-qubit gate, as a part of that of a two-qubit gate."""


@dataclass(frozen=True)
class Variant:
    """Runs each noisy gate ``factor`` times on average, as ``G (G^-1 G)^k``.

    Each angle that is a number, and within ``rounded`` of a quarter turn, first goes to that, and
    then on by its entry of ``offsets``, if there are any.
    """

    factor: float = 1.0
    rounded: float = 0.0
    offsets: tuple[float, ...] = ()

    def __call__(self, circuit: QuantumCircuit) -> QuantumCircuit:
        offsets = iter(self.offsets)
        folded = circuit.copy_empty_like()
        owed: dict[str, float] = defaultdict(float)
        """The pairs that are due to each kind of gate, so that any factor is spread evenly."""
        for item in (_rounded(item, self.rounded, offsets) for item in circuit.data):
            items, kind = [item], item.name
            owed[kind] += (self.factor - 1) / 2 * (item.name not in _VIRTUAL)
            if (pairs := round(owed[kind])) > 0 and (inverse := _inverse(item)):
                items += pairs * [*_fence(item), *inverse, *_fence(item), item]
                owed[kind] -= pairs
            for each in items:
                folded.append(each, copy=False)
        return folded


def echo(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit's gates followed by their inverses, which make the state 0."""
    pairs = [(item, inverse) for item in circuit.data if (inverse := _inverse(item))]
    both = circuit.copy_empty_like()
    for item, _ in pairs:
        both.append(item, copy=False)
    both.barrier()
    for item in (item for _, inverse in reversed(pairs) for item in inverse):
        both.append(item, copy=False)
    return both


def noisy_gates(circuit: QuantumCircuit) -> float:
    """Return the gates that folding repeats, counted in two-qubit gates."""
    items = (item for item in circuit.data if _is_gate(item) and item.name not in _VIRTUAL)
    return sum(1 if len(item.qubits) > 1 else _ONE_QUBIT_COST for item in items)


def unfoldable(circuit: QuantumCircuit) -> str | None:
    """Return the name of a gate on several qubits whose inverse the backend may not have."""
    kinds = {item.name: item for item in circuit.data if len(item.qubits) > 1 and _is_gate(item)}
    return next((name for name, item in kinds.items() if not _inverse(item)), None)


def _is_gate(item: CircuitInstruction) -> bool:
    return item.is_standard_gate() or isinstance(item.operation, Gate)


def _inverse(item: CircuitInstruction) -> list[CircuitInstruction]:
    """Return an inverse in gates of the same noise, or nothing. A delay stands for its own."""
    if item.name == "delay":
        return [item]
    if not _is_gate(item):
        return []
    if item.name in ("sx", "sxdg"):
        half_turn = CircuitInstruction(RZGate(np.pi), item.qubits)
        return [half_turn, item, half_turn]
    try:
        inverse = item.operation.inverse()
    except CircuitError:  # An opaque gate.
        return []
    is_native = inverse.name == item.name or item.name in _VIRTUAL
    return [item.replace(operation=inverse)] if is_native else []


def _fence(item: CircuitInstruction) -> list[CircuitInstruction]:
    """Return a barrier, where it would matter that a provider's compiler cancelled the gate."""
    return [CircuitInstruction(Barrier(len(item.qubits)), item.qubits)] * (len(item.qubits) > 1)


def offsets_of(circuit: QuantumCircuit, reach: float = np.inf) -> np.ndarray:
    """Return how far each angle that rounding would move lies past its quarter turn."""
    angles = (angle for item in circuit.data if item.is_standard_gate() for angle in item.params)
    return np.array([offset for angle in angles if (offset := _offset(angle, reach))])


def roundings(circuit: QuantumCircuit) -> list[float]:
    """Return values of ``Variant.rounded``, in ascending order, that each move more angles."""
    sizes = np.unique(np.abs(offsets_of(circuit)))
    return (sizes[np.diff(sizes, append=np.inf) > _SAME_ANGLE] + _SAME_ANGLE / 2).tolist()


def _offset(angle: ParameterExpression | float, reach: float) -> float:
    if isinstance(angle, ParameterExpression) and angle.parameters:
        return 0.0
    offset = math.remainder(float(angle), _QUARTER)
    return offset if _SAME_ANGLE < abs(offset) < reach else 0.0


def _rounded(
    item: CircuitInstruction, reach: float, offsets: Iterator[float]
) -> CircuitInstruction:
    if not (reach and item.is_standard_gate() and item.params):
        return item
    angles = [
        _QUARTER * round(float(angle) / _QUARTER) + next(offsets, 0.0)
        if _offset(angle, reach)
        else angle
        for angle in item.params
    ]
    return item.replace(operation=item.operation.base_class(*angles))
