"""The command's main job: measuring a molecule's energy."""

from __future__ import annotations

import os
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, MeasurementError
from qiskit_lbcs.chemistry import mp2_reference
from qiskit_lbcs.chemistry.ansatz import mp2_ansatz
from qiskit_lbcs.cli.arguments import DEFAULT_CHECKPOINT, DEFAULT_MAX_SHOTS
from qiskit_lbcs.cli.device import Device, confirm, open_device, place, placement_file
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

    estimator = _make_estimator(arguments, system, device)
    pub: tuple[Any, ...] = (circuit, system.hamiltonian, angles)
    kept = None
    if device.backend:
        if estimator.checkpoint:
            kept = placement_file(estimator.checkpoint, circuit, device.backend)
        placed = place(circuit, device.backend, kept)
        pub = (placed, system.hamiltonian.apply_layout(placed.layout), angles)
    if device.is_real:
        cost = estimator.estimate_cost([pub])
        confirm(
            arguments.backend, cost, estimator.shots or estimator.max_shots, ask=not arguments.yes
        )
    result = _measure(estimator, pub, device)
    if kept:
        kept.unlink(missing_ok=True)
    if arguments.save:
        try:
            result.records[0].save(Path(arguments.save).expanduser())
        except OSError as error:  # The result is still worth printing.
            warnings.warn(f"The shots were not saved: {error}", stacklevel=1)
    if reason := result.metadata.get("fallback"):
        warnings.warn(f"The method is {result.metadata['method']}. {reason}", stacklevel=1)

    found = {
        "method": result.metadata.get("method", arguments.method),
        "backend": device.backend.name if device.backend else arguments.backend.lower(),
        "mitigate": arguments.mitigate,
        "two_qubit_gates": pub[0].num_nonlocal_gates(),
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
    if result["backend"] != "aer":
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


def _make_estimator(arguments: Namespace, system: System, device: Device) -> LBCSEstimator:
    return LBCSEstimator(
        device.backend,
        bias=BiasOptimizer(mp2_reference(system.problem, system.mapper), method=arguments.method),
        default_precision=arguments.precision,
        shots=arguments.shots,
        max_shots=arguments.max_shots or arguments.shots or DEFAULT_MAX_SHOTS,
        readout_mitigation=arguments.mitigate is not None,
        gate_mitigation=arguments.mitigate == "gates",
        seed=arguments.seed,
        checkpoint=arguments.checkpoint or (DEFAULT_CHECKPOINT if device.is_real else None),
    )


def _measure(estimator: LBCSEstimator, pub: tuple[Any, ...], device: Device) -> Any:
    advice = f"The run is kept in {estimator.checkpoint}, and the same command carries on with it."
    job = estimator.run([pub])
    try:
        return job.result()[0]
    except MeasurementError as error:
        cause = f"The run stopped: {error.__cause__ or error}"
        raise ValueError(f"{cause} {advice}" if estimator.checkpoint else cause) from error
    except KeyboardInterrupt:
        if not device.is_real:
            job.cancel()
            raise
        print(f"\nJobs that were submitted go on. {advice}", file=sys.stderr, flush=True)
        os._exit(130)  # The call's thread would keep the process alive, and submit more.


def _check_writable(file: str | None) -> None:
    path = Path(file or ".").expanduser()
    if file is not None and (path.is_dir() or not os.access(path.parent, os.W_OK)):
        raise ValueError(f"Cannot write {file!r}. Give --save a file in a folder that exists.")
