"""Reading a user's circuit: its final measurements, idle qubits and independent parts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ControlledGate, Gate, Instruction
from qiskit.circuit.library import Initialize
from qiskit.transpiler import Target

IDLE = frozenset({"barrier", "delay"})
NAME = "lbcs"
"""Begins the names of the parameters and the register that are added to a circuit."""


def clean_copy(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a copy, with its layout, without the measurements that nothing follows."""
    copy = circuit.copy()
    if "measure" in circuit.count_ops():
        busy: set = set()
        for index in reversed(range(len(circuit.data))):
            item = circuit.data[index]
            if item.name == "measure" and busy.isdisjoint((*item.qubits, *item.clbits)):
                del copy.data[index]
            elif item.name not in IDLE:
                busy.update(item.qubits, item.clbits)
                if item.name == "store":  # It may read any bit.
                    busy.update(circuit.clbits)
    return copy


def bound(circuit: QuantumCircuit, values: Mapping) -> QuantumCircuit:
    """Return a copy with those of the values that are for its parameters."""
    return circuit.assign_parameters(values, strict=False, flat_input=True)


def free_name(circuit: QuantumCircuit) -> str:
    """Return a name with which none in the circuit begins."""
    things = (*circuit.parameters, *circuit.cregs, *circuit.qregs, *circuit.iter_vars())
    name = NAME
    while any(thing.name.startswith(name) for thing in things):
        name += "_"
    return name


def is_from_library(operation: Any) -> bool:
    """Return whether an operation is of one of Qiskit's or Aer's classes, which says what it is."""
    kind = getattr(operation, "base_class", type(operation))
    is_custom = kind in (Instruction, Gate, ControlledGate)
    return kind.__module__.startswith(("qiskit.", "qiskit_aer.")) and not is_custom


def with_native_preparation(circuit: QuantumCircuit) -> QuantumCircuit:
    """Turn a leading ``prepare_state`` into ``initialize``, which Aer sets without synthesis."""
    if "state_preparation" not in circuit.count_ops():
        return circuit
    copy = circuit.copy()
    used: set = set()
    for index, item in enumerate(circuit.data):
        is_vector = len(item.params) == 2 ** len(item.qubits)
        if item.name == "state_preparation" and is_vector and used.isdisjoint(item.qubits):
            copy.data[index] = item.replace(operation=Initialize(item.params))
        used.update(item.qubits)
    return copy


def fits(circuit: QuantumCircuit, target: Target, places: Sequence[int] | None = None) -> bool:
    """Return whether the target runs every instruction where it stands."""
    place = dict(zip(circuit.qubits, places or range(circuit.num_qubits), strict=True))
    checked = set()
    for item in circuit.data:
        qargs = tuple(place[qubit] for qubit in item.qubits)
        if item.name != "barrier" and (item.name, qargs) not in checked:
            if not target.instruction_supported(item.name, qargs):
                return False
            checked.add((item.name, qargs))
        if item.is_control_flow() and not all(
            fits(block, target, qargs) for block in item.operation.blocks
        ):
            return False
    return True


def is_pure(circuit: QuantumCircuit) -> bool:
    """Return whether the circuit always makes the same pure state."""
    used: set = set()
    for item in circuit.data:
        if item.name in IDLE or (item.name == "reset" and used.isdisjoint(item.qubits)):
            continue
        is_gate = item.is_standard_gate() or isinstance(item.operation, Gate)
        if not is_gate and not (item.name == "initialize" and used.isdisjoint(item.qubits)):
            return False
        used.update(item.qubits)
    return True


def active_qubits(circuit: QuantumCircuit, measured: np.ndarray) -> np.ndarray:
    """Return the qubits that are measured or acted on."""
    used = {qubit for item in circuit.data if item.name not in IDLE for qubit in item.qubits}
    return np.array(sorted({circuit.find_bit(q).index for q in used} | set(measured.tolist())), int)


def independent_parts(circuit: QuantumCircuit, measured: np.ndarray, width: int) -> list[list[int]]:
    """Split the qubits of a static circuit into sets that never interact, and are measured.

    Small sets are joined while they stay within ``width``.
    """
    part = {qubit: {index} for index, qubit in enumerate(circuit.qubits)}
    for qubits in {item.qubits for item in circuit.data if item.name not in IDLE}:
        joined = set().union(*(part[qubit] for qubit in qubits))
        for index in joined:
            part[circuit.qubits[index]] = joined
    parts: list[list[int]] = [[]]
    for members in sorted({tuple(sorted(part[circuit.qubits[q]])) for q in measured}):
        if parts[-1] and len(parts[-1]) + len(members) > width:
            parts.append([])
        parts[-1].extend(members)
    return parts


def restrict(circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    """Return the instructions on these qubits, in a circuit whose qubit ``i`` is ``qubits[i]``."""
    kept = [circuit.qubits[index] for index in qubits]
    narrow = QuantumCircuit(kept, circuit.clbits, *circuit.cregs)
    for variable in circuit.iter_declared_vars():
        narrow.add_uninitialized_var(variable)
    inside = set(kept)
    for item in circuit.data:
        if item.name not in IDLE and inside.issuperset(item.qubits):
            narrow.append(item, copy=False)
    return narrow
