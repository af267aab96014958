"""Having Aer compute the state that a circuit makes."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, Statevector
from qiskit.transpiler import Target, TranspilerError

from qiskit_lbcs.machine import limits
from qiskit_lbcs.states import circuits
from qiskit_lbcs.states.rewriting import rewritten

if TYPE_CHECKING:
    from qiskit_aer import AerSimulator


@functools.cache
def default_simulator() -> AerSimulator:
    """Return a noiseless Aer simulator."""
    from qiskit_aer import AerSimulator

    return AerSimulator()


@functools.cache
def _default_target() -> Target:
    return default_simulator().target


def gate_set(num_qubits: int, simulator: AerSimulator | None = None) -> Target:
    """Return Aer's instructions as a target of any width, with no coupling map.

    Aer's own target understates the width that its stabilizer and MPS methods take.
    """
    source = _default_target() if simulator is None else simulator.target
    target = Target(num_qubits=num_qubits)
    # A multiplexer may be defined up to a diagonal, which Aer's native one leaves out.
    for name in sorted(set(source.operation_names) - {"multiplexer"}):
        target.add_instruction(source.operation_from_name(name), name=name)
    return target


def translate(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Rewrite a circuit in a :func:`gate_set`, with every qubit where it was."""
    circuit = rewritten(circuit, target)
    if "initialize" in target:
        circuit = circuits.with_native_preparation(circuit)
    if circuits.fits(circuit, target):
        return circuit
    return transpiled(circuit, target, optimization_level=0)


def transpiled(circuit: QuantumCircuit, target: Target, **options: Any) -> QuantumCircuit:
    """Transpile, alike in every process.

    Raises:
        ValueError: If the target has no way to run the circuit.
    """
    try:
        return transpile(circuit, target=target, seed_transpiler=0, **options)
    except TranspilerError as error:
        raise ValueError(
            f"The backend cannot run this circuit: {error.message} Give every custom gate a "
            "definition, or choose a backend that has these instructions."
        ) from error


def state_vector(circuit: QuantumCircuit, simulator: AerSimulator) -> np.ndarray:
    """Return the amplitudes of a bound, translated, pure circuit. The circuit is used up."""
    circuit.save_statevector()
    # From 15 qubits on, Aer fuses some diagonal gates wrongly.
    options = {"enable_truncation": False, "fusion_enable": False, "noise_model": None}
    result = simulator.run(circuit, shots=1, method="statevector", **options).result()
    if not result.success:
        raise RuntimeError(f"Aer could not compute the state: {result.status}")
    return np.asarray(result.get_statevector(), dtype=complex)


def simulate_exactly(
    circuit: QuantumCircuit, qubits: np.ndarray
) -> tuple[Statevector | DensityMatrix, np.ndarray]:
    """Return the circuit's state without its idle qubits, and the places of ``qubits`` in it."""
    if circuit.num_parameters:
        raise ValueError("The circuit has unbound parameters. Bind them with assign_parameters.")
    circuit = translate(circuits.clean_copy(circuit), gate_set(circuit.num_qubits))
    if "measure" in circuit.count_ops() or circuit.has_control_flow_op():
        raise ValueError(
            "An exact variance needs a circuit without mid-circuit measurements or control flow. "
            "Give the state as a DensityMatrix."
        )
    active = circuits.active_qubits(circuit, qubits)
    circuit, places = circuits.restrict(circuit, active.tolist()), np.searchsorted(active, qubits)
    pure = circuits.is_pure(circuit)
    limits.require_state_fits(len(active) * (1 if pure else 2), "Give the state as a Reference.")
    if pure:
        return Statevector(state_vector(circuit, default_simulator())), places
    return DensityMatrix(circuit), places
