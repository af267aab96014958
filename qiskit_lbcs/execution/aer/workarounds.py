"""Keeping Aer's silent faults and limits from the user, wherever the simulator is held.

:meth:`Program.layered` works around one more: parameters that Aer leaves unbound.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.transpiler import Target

from qiskit_lbcs.execution.aer.noise import narrowed
from qiskit_lbcs.execution.program import Program, fit_to_gate_set, fit_to_target
from qiskit_lbcs.machine import limits
from qiskit_lbcs.states import circuits, default_simulator, gate_set, rewritten

if TYPE_CHECKING:
    from qiskit_aer import AerSimulator

CLIFFORD_WIDTH = 20
"""Past this many qubits, Aer's stabilizer method on each row is cheaper than one state vector."""
TOO_WIDE = (
    "For a state of little entanglement, pass AerSimulator(method='matrix_product_state') as the "
    "backend. Otherwise use fewer qubits or a device."
)
_REFUSED_METHODS = {
    "extended_stabilizer": "gives wrong distributions, even for small circuits",
    "unitary": "cannot measure",
    "superop": "cannot measure",
}
_STABILIZER_GATES = (
    *("id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "rz"),
    *("cx", "cy", "cz", "ecr", "swap", "measure", "reset", "delay"),
)
_PREPARATIONS = ["initialize", "state_preparation"]


def fit_to_simulator(circuit: QuantumCircuit, simulator: AerSimulator) -> Program:
    """Return the program for a simulator's gates, method and coupling map.

    Raises:
        ValueError: If the method cannot be trusted with it.
    """
    method = simulator.options.method
    if method in _REFUSED_METHODS:
        raise ValueError(
            f"Aer's {method} method {_REFUSED_METHODS[method]}. Leave the method out, or use "
            "'matrix_product_state' for a wide circuit."
        )
    if method == "matrix_product_state":
        circuit = _without_partial_preparation(circuit)
    own = None if simulator is default_simulator() else simulator
    target = None if own is None else _coupled_target(own.target)
    program = fit_to_gate_set(circuit, own) if target is None else fit_to_target(circuit, target)
    if target is None and method in ("automatic", None) and not is_noisy(simulator):
        program = _in_stabilizer_gates(program)
    if method == "stabilizer" and not circuit.num_parameters and not is_clifford(program.circuit):
        raise ValueError(
            "Aer's stabilizer method runs only Clifford circuits. Leave the method out."
        )
    return program


def check_width(program: Program, qubits: np.ndarray, simulator: AerSimulator) -> None:
    """Raise ``ValueError`` if Aer itself has no room to run the program and measure these."""
    method = simulator.options.method or "automatic"
    if method in ("automatic", "statevector", "density_matrix"):
        width = len(circuits.active_qubits(program.circuit, qubits))
        if method != "automatic" or not is_clifford(program.circuit):
            limits.require_state_fits(width * (1 + (method == "density_matrix")), TOO_WIDE)


def safe_copy(simulator: AerSimulator, to_run: Iterable[QuantumCircuit]) -> AerSimulator:
    """Return a copy on which these circuits run rightly, and that can be sent to a worker.

    It fuses no gates, which Aer gets wrong for some diagonal ones from 15 qubits on. It has only
    the noise of the qubits in use, as Aer takes seconds a job to read that of a large device.
    """
    options, target = simulator.options, simulator.target
    replaced = {id(options.executor): None, id(target): target}
    if options.noise_model is not None:
        used = {q for c in to_run for q in circuits.active_qubits(c, np.zeros(0, int)).tolist()}
        replaced[id(options.noise_model)] = narrowed(options.noise_model, used)
    twin = copy.deepcopy(simulator, replaced)
    twin.set_options(fusion_enable=False)
    return twin


def is_noisy(simulator: AerSimulator) -> bool:
    """Return whether the simulator has a noise model that does anything."""
    return (
        simulator.options.noise_model is not None and not simulator.options.noise_model.is_ideal()
    )


def is_clifford(circuit: QuantumCircuit) -> bool:
    """Return whether Aer's stabilizer method, which takes any width, runs this as it stands."""
    for item in circuit.data:
        if item.is_control_flow():
            runs = all(map(is_clifford, item.operation.blocks))
        elif item.name == "rz":
            runs = not item.is_parameterized() and _is_right_angle(float(item.params[0]))
        else:
            runs = item.name in (*_STABILIZER_GATES, "pauli", "barrier", "store")
        if not runs:
            return False
    return True


def _is_right_angle(angle: float) -> bool:
    return abs(math.remainder(angle, math.pi / 2)) < 1e-12


def _coupled_target(source: Target) -> Target | None:
    """Return a target that holds gates to the coupling map, if there is one.

    Aer's own, unless it is a device's, allows every pair, and so would miss the pairs' noise.
    """
    if (coupling := source.build_coupling_map()) is None:
        return None
    if any(qargs is not None and len(qargs) == 2 for qargs in source.qargs or ()):
        return source
    places = {1: [(qubit,) for qubit in range(coupling.size())], 2: coupling.get_edges()}
    target = Target(num_qubits=coupling.size())
    for name in sorted(source.operation_names):
        operation = source.operation_from_name(name)
        if not isinstance(operation, type):
            if operation.num_qubits in places:
                target.add_instruction(operation, dict.fromkeys(places[operation.num_qubits]), name)
        elif not issubclass(operation, Gate):
            target.add_instruction(operation, name=name)
    return target


def _without_partial_preparation(circuit: QuantumCircuit) -> QuantumCircuit:
    """Synthesise prepared states, unless on all qubits in order: MPS gets any other wrong."""
    plain, whole = rewritten(circuit, gate_set(circuit.num_qubits)), tuple(circuit.qubits)
    if all(item.qubits == whole for item in plain.data if item.name in _PREPARATIONS):
        return circuit
    return plain.decompose(_PREPARATIONS, reps=len(_PREPARATIONS))


def _in_stabilizer_gates(program: Program) -> Program:
    """Rewrite a wide Clifford circuit that has rotations, so that Aer sees what it is."""
    circuit = program.circuit
    if (
        len(circuits.active_qubits(circuit, np.zeros(0, int))) <= CLIFFORD_WIDTH
        or circuit.num_parameters
        or is_clifford(circuit)
        or not all(
            i.is_standard_gate() or i.name in ("barrier", *_STABILIZER_GATES) for i in circuit
        )
    ):
        return program
    plain = transpile(circuit, basis_gates=list(_STABILIZER_GATES), optimization_level=0)
    return program.variant(plain, program.parameters) if is_clifford(plain) else program
