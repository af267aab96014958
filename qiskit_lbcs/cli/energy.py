"""The command's main job: measuring a molecule's energy."""

from __future__ import annotations

import os
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import PubResult

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, MeasurementError
from qiskit_lbcs.chemistry import mp2_reference
from qiskit_lbcs.chemistry.ansatz import mp2_ansatz
from qiskit_lbcs.cli.arguments import AER, DEFAULT_CHECKPOINT, DEFAULT_MAX_SHOTS
from qiskit_lbcs.cli.device import Device, Placement, confirm, open_device, place
from qiskit_lbcs.cli.system import System, describe_circuit, describe_system, load_system, simulate

MAX_QUBITS = 20
"""Each further orbital makes the simulation, already tens of seconds, over four times as long."""

_ROWS = [  # The key of a result, its label, and a remark.
    ("raw", "Raw energy", " (with the gates' noise)"),
    ("energy", "Energy", ""),
    ("std", "Standard error", ""),
    ("systematic", "Systematic error", " (the likely bias that is left)"),
    ("shots", "Shots", ""),
    ("exact", "Exact energy", " (of this state)"),
    ("hartree_fock", "Hartree-Fock", ""),
]
_MITIGATIONS = {
    None: "No noise is removed, and the standard error leaves it out",
    "readout": "Readout errors are removed. The standard error leaves out the gates' noise",
    "gates": "Readout errors and the gates' noise are mitigated",
}


def run(arguments: Namespace) -> dict[str, Any]:
    """Measure the UCCSD state at the MP2 amplitudes. Energies are totals, in hartree."""
    _check_writable(arguments.save)
    device = open_device(arguments.backend)
    system = load_system(arguments, max_simulated_qubits=None if device.is_real else MAX_QUBITS)
    circuit, angles = mp2_ansatz(system.problem, system.mapper, excitations=arguments.excitations)
    exact = None
    if circuit.num_qubits <= MAX_QUBITS:
        state = simulate(circuit.assign_parameters(angles))
        exact = float(state.expectation_value(system.hamiltonian).real) + system.offset

    measure = _measure_paid if device.is_real else _measure
    placed, result = measure(arguments, system, device, circuit, angles)
    if arguments.save:
        try:
            result.records[0].save(Path(arguments.save).expanduser())
        except OSError as error:  # The result is still worth printing.
            warnings.warn(f"The shots were not saved: {error}", stacklevel=1)
    if reason := result.metadata.get("fallback"):
        warnings.warn(f"The method is {result.metadata['method']}. {reason}", stacklevel=1)

    added = result.metadata.get("added_two_qubit_gates", 0)
    found = {
        "method": result.metadata.get("method", arguments.method),
        "backend": device.name,
        "mitigate": arguments.mitigate,
        "two_qubit_gates": placed.num_nonlocal_gates() + added,
        "seed": arguments.seed,
        "energy": float(result.data.evs) + system.offset,
        "std": float(result.data.stds),
        "shots": int(result.metadata["shots"]),
        "exact": exact,
        "hartree_fock": system.problem.reference_energy,
    }
    if arguments.mitigate == "gates":
        found["raw"] = float(result.data.raw_evs) + system.offset
        found["systematic"] = float(result.data.systematics)
    return system.summary | found


def describe(result: dict[str, Any]) -> str:
    """Return the result of :func:`run` as text."""
    lines = describe_system(result)
    lines.append(f"State: {describe_circuit(result)}. Method: {result['method']}.")
    if result["backend"] != AER:
        lines.append(
            f"On {result['backend']}, with {result['two_qubit_gates']:,} two-qubit gates. "
            f"{_MITIGATIONS[result['mitigate']]}."
        )
    lines.append("")
    for key, label, remark in _ROWS:
        if (value := result.get(key)) is not None:
            text = f"{value:14,}" if key == "shots" else f"{value:14.6f} Ha"
            lines.append(f"{label:16}{text}{remark}")
    return "\n".join(lines)


def _make_estimator(
    arguments: Namespace, system: System, device: Device, checkpoint: str | Path | None
) -> LBCSEstimator:
    return LBCSEstimator(
        device.runner(),
        bias=BiasOptimizer(mp2_reference(system.problem, system.mapper), method=arguments.method),
        default_precision=arguments.precision,
        shots=arguments.shots,
        max_shots=arguments.max_shots or arguments.shots or DEFAULT_MAX_SHOTS,
        readout_mitigation=arguments.mitigate is not None,
        gate_mitigation=arguments.mitigate == "gates",
        seed=arguments.seed,
        checkpoint=checkpoint,
    )


def _measure(
    arguments: Namespace,
    system: System,
    device: Device,
    circuit: QuantumCircuit,
    angles: list[float],
) -> tuple[QuantumCircuit, PubResult]:
    """Return the circuit as it ran on a simulator, and its result."""
    placed = place(circuit, device, entangles_all=arguments.method == "orbital")
    estimator = _make_estimator(arguments, system, device, arguments.checkpoint)
    pub = placed, system.hamiltonian.apply_layout(placed.layout), angles
    return placed, estimator.run([pub], resume=bool(arguments.checkpoint)).result()[0]


def _measure_paid(
    arguments: Namespace,
    system: System,
    device: Device,
    circuit: QuantumCircuit,
    angles: list[float],
) -> tuple[QuantumCircuit, PubResult]:
    """Do the same on a real device: ask first, and carry on with any unfinished run."""
    folder = Path(arguments.checkpoint or DEFAULT_CHECKPOINT).expanduser()
    placement = Placement(folder, device, circuit.assign_parameters(angles))
    earlier = placement.load()
    placed = place(circuit, device, entangles_all=False) if earlier is None else earlier
    estimator = _make_estimator(arguments, system, device, folder)
    pub = placed, system.hamiltonian.apply_layout(placed.layout), angles
    if earlier is not None:
        print(f"Carrying on from {folder}. No finished job is paid for again.", file=sys.stderr)
    limit = min(estimator.shots or estimator.max_shots, estimator.max_shots)
    confirm(device, estimator.estimate_cost([pub]), limit, ask=not arguments.yes)
    placement.store(placed)
    advice = f"The run is kept in {folder}, and the same command carries on with it."
    try:
        (result,) = estimator.run([pub], resume=True).result()
    except MeasurementError as error:
        if not error.failed_jobs:
            raise
        jobs = ", ".join(error.failed_jobs)
        raise ValueError(f"No result came from {jobs}: {error.__cause__} {advice}") from error
    except KeyboardInterrupt:
        print(f"\nJobs that were submitted go on. {advice}", file=sys.stderr, flush=True)
        os._exit(130)  # The call's thread would keep the process alive, and submit more.
    placement.path.unlink(missing_ok=True)
    return placed, result


def _check_writable(file: str | None) -> None:
    path = Path(file or ".").expanduser()
    if file is not None and (path.is_dir() or not os.access(path.parent, os.W_OK)):
        raise ValueError(f"Cannot write {file!r}. Give --save a file in a folder that exists.")
