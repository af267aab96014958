"""Rewriting what the transpiler, Aer or a Sampler would misread or refuse in a user's circuit."""

from __future__ import annotations

import keyword
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import AnnotatedOperation, BoxOp, ControlFlowOp, ForLoopOp, Parameter
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.primitives import DataBin
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import Target

from qiskit_lbcs.states import circuits


def rewritten(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Return the circuit with names that can be trusted, or itself if it has no others.

    Custom gates, unless they are the target's own, give way to their definitions, since
    everything downstream knows a gate by its name alone. Boxes and plain loops are opened.
    """
    plain = _expanded(circuit, target)
    return _with_safe_registers(plain if plain is circuit else circuits.clean_copy(plain))


def _expanded(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    bodies = {
        index: body
        for index, item in enumerate(circuit.data)
        if not item.is_standard_gate() and (body := _body(item.operation, target)) is not None
    }
    if not bodies:
        return circuit
    plain = circuit.copy_empty_like()
    for index, item in enumerate(circuit.data):
        if (body := bodies.get(index)) is None:
            plain.append(item, copy=False)
        elif isinstance(body, QuantumCircuit):
            plain.compose(body, item.qubits, item.clbits, inplace=True, inline_captures=True)
        else:
            plain.append(body, item.qubits, item.clbits)
    return plain


def _body(operation: Any, target: Target) -> Any:
    """Return the circuit or operation that is to take an operation's place, if any."""
    if isinstance(operation, BoxOp):
        return _expanded(operation.body, target)
    if isinstance(operation, ForLoopOp) and (body := _unrolled(operation)) is not None:
        return _expanded(body, target)
    if isinstance(operation, ControlFlowOp):
        blocks = [_expanded(block, target) for block in operation.blocks]
        is_same = all(new is old for new, old in zip(blocks, operation.blocks, strict=True))
        return None if is_same else operation.replace_blocks(blocks)
    if isinstance(operation, AnnotatedOperation):
        body = _body(operation.base_op, target)
        if isinstance(body, QuantumCircuit):
            body = body.copy("base").to_gate()
        return None if body is None else AnnotatedOperation(body, operation.modifiers)
    if isinstance(operation, HamiltonianGate):
        return _evolution(*operation.params)
    name = operation.name
    is_native = name in target and type(target.operation_from_name(name)) is type(operation)
    if is_native or circuits.is_from_library(operation):
        return None
    if getattr(operation, "definition", None) is not None:
        return _expanded(operation.definition, target)
    if hasattr(operation, "__array__") and not operation.is_parameterized():
        body = QuantumCircuit(operation.num_qubits)
        body.unitary(operation.to_matrix(), body.qubits)
        return body
    return None


def _unrolled(loop: ForLoopOp) -> QuantumCircuit | None:
    """Return a loop's passes one after another. Aer fails on a loop that no measurement follows."""
    indices, counter, body = loop.params
    is_plain = isinstance(counter, Parameter | None) and not body.has_control_flow_op()
    if not is_plain or {"break_loop", "continue_loop"} & body.count_ops().keys():
        return None
    passes = body.copy_empty_like()
    passes.global_phase = 0
    for index in indices:
        own = circuits.bound(body, {} if counter is None else {counter: index})
        passes.compose(own, inplace=True, inline_captures=True)
    return passes


def _evolution(hamiltonian: np.ndarray, time: Any) -> QuantumCircuit | None:
    """Return an exact circuit for a time that is a parameter: phases in the eigenbasis."""
    if not getattr(time, "parameters", None):
        return None
    energies, states = np.linalg.eigh(hamiltonian)
    phases = SparsePauliOp.from_operator(np.diag(energies), atol=0, rtol=0)
    body = QuantumCircuit(phases.num_qubits)
    body.unitary(states.conj().T, body.qubits)
    body.append(PauliEvolutionGate(phases, time), body.qubits)
    body.unitary(states, body.qubits)
    return body


def _with_safe_registers(circuit: QuantumCircuit) -> QuantumCircuit:
    """Rename the classical registers if a Sampler's result could not hold one of them."""
    names = [register.name for register in circuit.cregs]
    if all(
        n.isidentifier() and not keyword.iskeyword(n) and not hasattr(DataBin, n) for n in names
    ):
        return circuit
    stem = circuits.free_name(circuit)
    registers = [ClassicalRegister(bits=r, name=f"{stem}{i}") for i, r in enumerate(circuit.cregs)]
    renamed = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.qregs, *registers)
    renamed.compose(circuit, inplace=True)
    return renamed
