"""``--compare``: the shots and QPU time that each method needs, from its exact variance."""

from __future__ import annotations

import math
import warnings
from argparse import Namespace
from typing import Any

from qiskit.quantum_info import Statevector

from qiskit_lbcs import BiasOptimizer, Reference
from qiskit_lbcs.bias import METHODS
from qiskit_lbcs.chemistry import hartree_fock_reference, mp2_circuit, mp2_reference
from qiskit_lbcs.cli.system import (
    System,
    describe_circuit,
    describe_duration,
    describe_system,
    load_system,
    simulate,
)
from qiskit_lbcs.execution import qpu_seconds

# An exact variance sums over pairs of terms, and for Hartree-Fock nearly all of them vanish.
MAX_UCCSD_QUBITS = 16
MAX_MP2_TERMS = 6_000
MAX_ORBITAL_QUBITS = 20
"""Past this, planning in rotated orbitals takes minutes."""

_STATES = {
    "mp2": "the MP2 reference, as UCCSD would be slow to simulate",
    "hartree-fock": "the Hartree-Fock reference, as MP2 would be slow at this size",
}


def run(arguments: Namespace) -> dict[str, Any]:
    """Cost every method. One that is refused at this size gets ``None`` and a warning."""
    system = load_system(arguments)
    name, reference, state = _choose_state(system)
    methods: dict[str, dict[str, float] | None] = {}
    for method in METHODS:
        try:
            if method == "orbital":
                _check_orbital(system)
            bias = BiasOptimizer(reference, method=method).optimize(system.hamiltonian)
            variance = bias.variance(system.hamiltonian, state)
        except ValueError as error:
            if not methods:
                raise
            warnings.warn(f"{method} is left out. {error}", stacklevel=1)
            methods[method] = None
            continue
        shots = max(1, math.ceil(variance / arguments.precision / arguments.precision))
        methods[method] = {"variance": variance, "shots": shots, "qpu_seconds": qpu_seconds(shots)}
    return system.summary | {"state": name, "methods": methods}


def describe(result: dict[str, Any]) -> str:
    """Return the result of :func:`run` as a table."""
    lines = [
        *describe_system(result),
        f"State: {_STATES.get(result['state']) or describe_circuit(result)}.",
        f"To reach a standard error of {result['precision']:g} Ha:",
        "",
        f"{'Method':8}{'Shots':>20}{'QPU time':>16}",
    ]
    for method, cost in result["methods"].items():
        shots, time = "-", "-"
        if cost is not None:
            shots, time = f"{cost['shots']:,}", describe_duration(cost["qpu_seconds"])
        lines.append(f"{method:8} {shots:>19} {time:>15}")
    return "\n".join(lines)


def _check_orbital(system: System) -> None:
    if system.summary["mapper"] != "jordan-wigner":
        raise ValueError("It needs --mapper jordan-wigner.")
    if system.summary["qubits"] > MAX_ORBITAL_QUBITS:
        raise ValueError(f"Planning it takes minutes past {MAX_ORBITAL_QUBITS} qubits.")


def _choose_state(system: System) -> tuple[str, Reference, Reference | Statevector]:
    """Return the best state that is quick at this size: its name, its reference, and itself."""
    source = system.problem, system.mapper
    if system.summary["qubits"] <= MAX_UCCSD_QUBITS:
        circuit = mp2_circuit(*source, excitations=system.summary["excitations"])
        return "uccsd", mp2_reference(*source), simulate(circuit)
    if system.summary["terms"] <= MAX_MP2_TERMS:
        name, reference = "mp2", mp2_reference(*source)
    else:
        name, reference = "hartree-fock", hartree_fock_reference(*source)
    return name, reference, reference
