"""What shots cost, with IBM Quantum's figures wherever a backend gives none of its own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.transpiler import Target

SECONDS_PER_JOB = 2.0
"""To load a job into the control system."""
REP_DELAY = 0.25e-3
"""The seconds that most devices rest between shots."""
_TYPICAL_CIRCUIT_SECONDS = 0.1e-3
SECONDS_PER_SHOT = REP_DELAY + _TYPICAL_CIRCUIT_SECONDS
MAX_SHOTS_PER_JOB = 10_000_000

_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


@dataclass(frozen=True)
class Cost:
    """What a call is expected to spend: shots, rows (``circuits``), jobs and QPU time."""

    shots: int
    circuits: int
    jobs: int
    qpu_seconds: float


def qpu_seconds(shots: float) -> float:
    """Return the rough QPU time of a typical circuit, in as few jobs as can hold its shots."""
    return SECONDS_PER_JOB * math.ceil(shots / MAX_SHOTS_PER_JOB) + SECONDS_PER_SHOT * shots


def shot_seconds(circuit: QuantumCircuit, target: Target, rep_delay: float) -> float:
    """Return the time of one shot. A target with no durations counts as a typical circuit."""
    seconds = _duration(circuit, target, range(circuit.num_qubits))
    return rep_delay + (seconds or _TYPICAL_CIRCUIT_SECONDS)


def _duration(circuit: QuantumCircuit, target: Target, places: Sequence[int]) -> float:
    """Return the longest path. Qiskit's own refuses control flow, and gates with no duration."""
    place, clock = dict(zip(circuit.qubits, places, strict=True)), dict.fromkeys(places, 0.0)
    for item in circuit.data:
        qubits = tuple(place[qubit] for qubit in item.qubits)
        end = max((clock[qubit] for qubit in qubits), default=0) + _own(item, target, qubits)
        clock.update(dict.fromkeys(qubits, end))
    return max(clock.values(), default=0.0)


def _own(item: CircuitInstruction, target: Target, qubits: tuple[int, ...]) -> float:
    if item.is_control_flow():
        longest = max(_duration(block, target, qubits) for block in item.operation.blocks)
        return longest * (len(item.params[0]) if item.name == "for_loop" else 1)
    if item.name == "delay":
        unit = _SECONDS_IN.get(item.operation.unit, target.dt or 0)
        return item.params[0] * unit if isinstance(item.params[0], int | float) else 0.0
    properties = target[item.name].get(qubits) if item.name in target else None
    return getattr(properties, "duration", None) or 0.0
