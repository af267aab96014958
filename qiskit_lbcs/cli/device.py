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
from qiskit.transpiler import Target
from qiskit.utils import LazyImportTester

from qiskit_lbcs.cli.arguments import AER
from qiskit_lbcs.cli.system import describe_duration
from qiskit_lbcs.execution import Cost

HAS_RUNTIME = LazyImportTester(
    "qiskit_ibm_runtime", name="qiskit-ibm-runtime", install="pip install 'qiskit-lbcs[ibm]'"
)
MAX_NOISY_QUBITS = 12
"""The most entangled qubits on a fake device. Their mixed state grows fourfold with each."""
_ROUTES = 4
"""Seeds of the transpiler to try. Its routing is random, and can stray over idle qubits."""
_MAX_FAULTS = 1.0
"""Expected faults in one shot. Past this, hardly a third of the shots are clean."""


@dataclass(frozen=True)
class Device:
    """A named backend, which is ``None`` for Aer without noise, and whether it costs money."""

    name: str
    backend: BackendV2 | None = None
    is_real: bool = False

    def runner(self) -> BackendV2 | None:
        """Return what takes the shots. Runtime's local mode would need minutes for a million."""
        from qiskit_aer import AerSimulator

        is_fake = self.backend is not None and not self.is_real
        return AerSimulator.from_backend(self.backend) if is_fake else self.backend


def open_device(name: str) -> Device:
    """Return the device of this name. Neither ``aer`` nor ``fake_...`` opens the account.

    Raises:
        ValueError: If there is no such device, or no account that reaches it.
    """
    if name.lower() == AER:
        return Device(AER)
    HAS_RUNTIME.require_now(f"--backend {name}")
    import qiskit_ibm_runtime
    from qiskit_ibm_runtime import fake_provider

    if name.lower().startswith("fake"):
        kinds = vars(fake_provider).values()
        fakes = {kind.backend_name: kind for kind in kinds if getattr(kind, "backend_name", None)}
        for known, kind in fakes.items():
            if name.lower() in (known, known.replace("_", "-"), kind.__name__.lower()):
                return Device(known, kind())
        raise ValueError(f"There is no fake device {name!r}. Give one of {', '.join(fakes)}.")
    try:
        return Device(name, qiskit_ibm_runtime.QiskitRuntimeService().backend(name), is_real=True)
    except (QiskitError, OSError) as error:
        raise ValueError(
            f"Cannot open the device {name!r}: {getattr(error, 'message', error)} Give aer, a fake "
            "device such as fake_torino, or one of the account that "
            "QiskitRuntimeService.save_account saved."
        ) from error


def place(circuit: QuantumCircuit, device: Device, *, entangles_all: bool) -> QuantumCircuit:
    """Return the circuit transpiled for a device, and warn if noise will drown it.

    Args:
        circuit: It has no measurements.
        device: For Aer without noise, the circuit stays as it is.
        entangles_all: Whether the way of measuring adds two-qubit gates on every qubit.

    Raises:
        ValueError: If the circuit is too wide for the device, or for simulating its noise.
    """
    if device.backend is None:
        return circuit
    target = device.backend.target
    if circuit.num_qubits > target.num_qubits:
        raise ValueError(
            f"The molecule needs {circuit.num_qubits} qubits, and {device.name} has "
            f"{target.num_qubits}. Choose a larger device, or fewer orbitals with --active-space."
        )
    measured = circuit.measure_all(inplace=False)  # Otherwise the layout ignores readout errors.
    routes = [_route(measured, target, seed, entangles_all) for seed in range(_ROUTES)]
    most = target.num_qubits if device.is_real else MAX_NOISY_QUBITS
    placed, width, faults = min(routes, key=lambda route: (max(route[1], most), route[2]))
    if width > most:
        raise ValueError(
            f"The circuit entangles {width} qubits of {device.name}, and the command "
            f"simulates noise on at most {MAX_NOISY_QUBITS}. Make it smaller with --active-space "
            "or --excitations."
        )
    if faults > _MAX_FAULTS:
        warnings.warn(
            f"The circuit has {placed.num_nonlocal_gates():,} two-qubit gates on {device.name}, "
            f"and about {faults:.1f} faults in each shot. Shorten it with --excitations.",
            stacklevel=1,
        )
    return placed


def _route(
    measured: QuantumCircuit, target: Target, seed: int, entangles_all: bool
) -> tuple[QuantumCircuit, int, float]:
    """Return one placement, the qubits that it entangles, and its expected faults in a shot."""
    placed = transpile(measured, target=target, optimization_level=3, seed_transpiler=seed)
    gates = [
        (item.name, tuple(placed.find_bit(qubit).index for qubit in item.qubits))
        for item in placed.data
        if item.name != "barrier"
    ]
    entangled = {qubit for _, qubits in gates if len(qubits) > 1 for qubit in qubits}
    entangled.update(placed.layout.final_index_layout() if entangles_all else ())
    faults = sum(getattr(target[name].get(qubits), "error", None) or 0 for name, qubits in gates)
    placed.remove_final_measurements()
    return placed, len(entangled), faults


class Placement:
    """A file in the checkpoint that holds a placed circuit until its run is done.

    A new calibration may change the best qubits, and an unfinished run must go on with its own.
    """

    def __init__(self, folder: Path, device: Device, bound: QuantumCircuit) -> None:
        digest = hashlib.sha256(qasm3.dumps(bound).encode()).hexdigest()
        self.path = folder / f"{device.name}-{digest[:16]}.qpy"

    def load(self) -> QuantumCircuit | None:
        """Return the circuit of an unfinished run, if there is one."""
        if not self.path.exists():
            return None
        with self.path.open("rb") as file:
            return qpy.load(file)[0]

    def store(self, placed: QuantumCircuit) -> None:
        """Write the circuit whole, or not at all."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(".tmp")
        with draft.open("wb") as file:
            qpy.dump(placed, file)
        draft.replace(self.path)


def confirm(device: Device, cost: Cost, limit: int, *, ask: bool) -> None:
    """Show the cost on standard error, and wait for a yes.

    Raises:
        ValueError: If the answer is anything else.
    """
    print(
        f"On {device.name}, the whole run should take {cost.shots:,} shots in {cost.jobs} "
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
