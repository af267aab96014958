"""The backend that ``--backend`` names, and the circuit placed on it."""

from __future__ import annotations

import hashlib
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.utils import LazyImportTester

from qiskit_lbcs.cli.arguments import AER
from qiskit_lbcs.cli.system import describe_duration
from qiskit_lbcs.execution.cost import Cost

HAS_RUNTIME = LazyImportTester(
    "qiskit_ibm_runtime", name="qiskit-ibm-runtime", install="pip install 'qiskit-lbcs[ibm]'"
)
_MAX_FAULTS = 2.0
"""Expected faults in one shot. Past this under a seventh of the shots are clean."""


@dataclass(frozen=True)
class Device:
    """A backend, which is ``None`` for Aer without noise, and whether it costs money."""

    backend: BackendV2 | None = None
    is_real: bool = False


def open_device(name: str) -> Device:
    """Return the device of this name. Neither ``aer`` nor ``fake_...`` opens the account.

    Raises:
        ValueError: If there is no such device, or no account that reaches it.
    """
    if name.lower() == AER:
        return Device()
    HAS_RUNTIME.require_now(f"--backend {name}")
    import qiskit_ibm_runtime
    from qiskit_ibm_runtime import fake_provider

    if name.lower().startswith("fake"):
        kinds = vars(fake_provider).values()
        fakes = {kind.backend_name: kind for kind in kinds if getattr(kind, "backend_name", None)}
        for known, kind in fakes.items():
            if name.lower() in (known, known.replace("_", "-"), kind.__name__.lower()):
                return Device(kind())
        raise ValueError(f"There is no fake device {name!r}. Give one of {', '.join(fakes)}.")
    try:
        return Device(qiskit_ibm_runtime.QiskitRuntimeService().backend(name), is_real=True)
    except QiskitError as error:
        raise ValueError(
            f"Cannot open the device {name!r}: {error.message} Give aer, a fake device such as "
            "fake_torino, or a device of the account that QiskitRuntimeService.save_account saved."
        ) from error


def place(circuit: QuantumCircuit, backend: BackendV2, kept: Path | None) -> QuantumCircuit:
    """Return the circuit transpiled for a device.

    Args:
        circuit: It has no measurements.
        backend: The device.
        kept: A file that holds the placed circuit until the run is done. A new calibration may
            change the best qubits, and an unfinished run must go on with its own.
    """
    if circuit.num_qubits > backend.num_qubits:
        raise ValueError(
            f"The molecule needs {circuit.num_qubits} qubits, and {backend.name} has "
            f"{backend.num_qubits}. Choose a larger device, or fewer orbitals with --active-space."
        )
    if kept and kept.exists():
        with kept.open("rb") as file:
            return qpy.load(file)[0]
    measured = circuit.measure_all(inplace=False)  # Otherwise the layout ignores readout errors.
    placed = transpile(measured, backend, optimization_level=3, seed_transpiler=0)
    placed.remove_final_measurements()
    _check_noise(placed, backend)
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        with kept.with_suffix(".tmp").open("wb") as file:
            qpy.dump(placed, file)
        kept.with_suffix(".tmp").replace(kept)
    return placed


def placement_file(folder: str, circuit: QuantumCircuit, backend: BackendV2) -> Path:
    """Return where :func:`place` keeps this circuit for this device."""
    digest = hashlib.sha256(qasm3.dumps(circuit).encode()).hexdigest()
    return Path(folder).expanduser() / f"{backend.name}-{digest[:16]}.qpy"


def confirm(name: str, cost: Cost, limit: int, *, ask: bool) -> None:
    """Show the cost on standard error, and wait for a yes.

    Raises:
        ValueError: If the answer is anything else.
    """
    print(
        f"On {name}, the whole run should take {cost.shots:,} shots in {cost.jobs} "
        f"job{'s' * (cost.jobs != 1)}: about {describe_duration(cost.qpu_seconds)} of QPU time. "
        f"It stops at {limit:,} shots.",
        file=sys.stderr,
    )
    if not ask:
        return
    print("Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        answer = input()
    except (EOFError, OSError):
        answer = ""
    if answer.strip().lower() not in ("y", "yes"):
        raise ValueError("Nothing was submitted. Answer y, or pass --yes, to spend this.")


def _check_noise(circuit: QuantumCircuit, backend: BackendV2) -> None:
    faults = 0.0
    for item in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        faults += getattr(backend.target[item.name].get(qubits), "error", None) or 0
    if faults > _MAX_FAULTS:
        warnings.warn(
            f"The circuit has {circuit.num_nonlocal_gates():,} two-qubit gates on {backend.name}, "
            f"and about {faults:.0f} faults in each shot. Shorten it with --excitations.",
            stacklevel=1,
        )
