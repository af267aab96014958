"""A circuit's identity: a digest of everything that decides what it does.

Qiskit's own equality will not do. It ignores matrices and labels, trusts names, synthesises
``initialize``, and tells parameters apart by ids that differ in every process.
"""

from __future__ import annotations

import enum
import hashlib
import re
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    ClassicalRegister,
    Clbit,
    ControlFlowOp,
    Instruction,
    Operation,
    ParameterExpression,
    SwitchCaseOp,
)
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Clifford, Pauli, SparseObservable, SparsePauliOp

from qiskit_lbcs.states.circuits import is_from_library

_NUMBERED_NAME = re.compile(r"circuit-\d+(-\d+)?")
"""The name that Qiskit gives to an unnamed circuit, and to the gates made from it."""
_DERIVED_FIELDS = frozenset({"_definition", "_name", "_label", "_stateprep"})
_EXPRESSION_FIELDS = ("type", "name", "op", "value", "operand", "left", "right", "target", "index")


def identity(circuit: QuantumCircuit) -> bytes:
    """Return a digest that is equal, in any process, only for circuits that are the very same.

    Parameters count by name and order, and bits by position. The names of the circuit and its
    registers, and its metadata, do not count.
    """
    layout = circuit.layout
    places = layout and (layout.initial_index_layout(), layout.final_index_layout())
    return digest((_Reader(circuit, {}).instructions(), places))


def digest(plain: object) -> bytes:
    """Return a digest of nested lists and tuples of strings, bytes and Python's numbers."""
    return hashlib.sha256(repr(plain).encode()).digest()


class _Reader:
    """Turns one circuit into plain data. ``seen`` holds the inner circuits that were read."""

    def __init__(self, circuit: QuantumCircuit, seen: dict[int, tuple[Any, bytes]]) -> None:
        self._circuit = circuit
        self._seen = seen
        self._place = {
            bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)
        }

    def instructions(self) -> list:
        circuit, place = self._circuit, self._place.__getitem__
        plain: list = [circuit.num_qubits, circuit.num_clbits, [p.name for p in circuit.parameters]]
        plain.append(self._value([circuit.global_phase, *circuit.iter_vars()]))
        for item in circuit.data:
            if item.is_standard_gate():
                angles = [p if type(p) is float else self._value(p) for p in item.params]
                plain.append((item.name, item.label, angles, *map(place, item.qubits)))
            else:
                wires = [*map(place, item.qubits)], [*map(place, item.clbits)]
                plain.append((self._operation(item.operation), wires))
        return plain

    def _operation(self, operation: Any) -> tuple:
        kind = getattr(operation, "base_class", type(operation))
        name = _NUMBERED_NAME.sub("circuit", operation.name)
        head = kind.__qualname__, name, getattr(operation, "label", None)
        if isinstance(operation, SwitchCaseOp):
            return head, self._value([operation.target, *operation.cases_specifier()])
        if isinstance(operation, ControlFlowOp):
            fields = ("params", "condition", "duration", "unit", "annotations")
            return head, self._value([getattr(operation, field, None) for field in fields])
        if isinstance(operation, Clifford):
            return head, self._value(operation.tableau)
        if is_from_library(operation):
            # Its definition follows from its fields, and may take minutes to synthesise.
            own = {k: v for k, v in vars(operation).items() if k not in _DERIVED_FIELDS}
            return head, self._value([getattr(operation, "params", None), own])
        meaning = getattr(operation, "definition", None)
        if meaning is None and hasattr(operation, "__array__"):
            meaning = None if operation.is_parameterized() else operation.to_matrix()
        return head, self._value([getattr(operation, "params", None), meaning])

    def _value(self, value: Any) -> object:
        if value is None or type(value) in (bool, int, float, complex, str):
            return int(value) if type(value) is bool else value  # A copy turns 1 into True.
        if isinstance(value, ParameterExpression):
            return str(value), len(value.parameters)
        if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, list | tuple | np.ndarray | ClassicalRegister):
            if len(value) > 64 and all(isinstance(v, float | complex) for v in value):
                return self._value(np.array(value))
            return [self._value(v) for v in value]
        if isinstance(value, dict):
            return sorted((repr(self._value(k)), self._value(v)) for k, v in value.items())
        if isinstance(value, set | frozenset):
            return sorted(repr(self._value(v)) for v in value)
        if isinstance(value, QuantumCircuit):
            if id(value) not in self._seen:
                self._seen[id(value)] = value, digest(_Reader(value, self._seen).instructions())
            return self._seen[id(value)][1]
        if isinstance(value, Instruction | Operation):
            return self._operation(value)
        if isinstance(value, Clbit):
            return "bit", self._place.get(value)
        if isinstance(value, expr.Expr):
            fields = [getattr(value, field, None) for field in _EXPRESSION_FIELDS]
            bits = getattr(value, "var", None)  # Or the random id of a named variable.
            return self._value([*fields, isinstance(bits, Clbit | ClassicalRegister) and bits])
        if isinstance(value, Pauli):
            return value.to_label()
        if isinstance(value, SparsePauliOp):
            return self._value([value.paulis.x, value.paulis.z, value.paulis.phase, value.coeffs])
        if isinstance(value, SparseObservable):
            return value.num_qubits, value.to_sparse_list()
        if isinstance(value, enum.Enum) or not hasattr(value, "__dict__") or callable(value):
            return repr(value)  # An address in it can only cost a cache a hit.
        return type(value).__qualname__, self._value(vars(value))
