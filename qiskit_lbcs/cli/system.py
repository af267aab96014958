"""From the command's options to a Hamiltonian on qubits, and the words that describe it."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_lbcs.chemistry import build_problem, qubit_hamiltonian
from qiskit_lbcs.chemistry.electrons import Electrons
from qiskit_lbcs.chemistry.integrals import read_occupations
from qiskit_lbcs.chemistry.mean_field import count_core_orbitals
from qiskit_lbcs.chemistry.molecules import MOLECULES
from qiskit_lbcs.chemistry.optionals import HAS_NATURE
from qiskit_lbcs.chemistry.sources import open_source
from qiskit_lbcs.states import simulate_exactly

if TYPE_CHECKING:
    from qiskit_nature.second_q.mappers import QubitMapper
    from qiskit_nature.second_q.problems import ElectronicStructureProblem

MAX_ORBITALS = 32
"""Active spatial orbitals. Past this, even a symmetric molecule has too many terms."""
MAX_BASIS_FUNCTIONS = 400
"""Past this, Hartree-Fock alone takes many minutes."""


@dataclass(frozen=True)
class System:
    """A molecule on qubits.

    Attributes:
        problem: The molecule in its Hartree-Fock orbitals.
        mapper: What gave ``hamiltonian``.
        hamiltonian: The electronic energy outside any frozen core.
        summary: The fields that every result starts with.
    """

    problem: ElectronicStructureProblem
    mapper: QubitMapper
    hamiltonian: SparsePauliOp
    summary: dict[str, Any]

    @property
    def offset(self) -> float:
        """The nuclear repulsion and the energy of a frozen core."""
        return float(sum(self.problem.hamiltonian.constants.values()))


def load_system(arguments: Namespace, *, max_simulated_qubits: int | None = None) -> System:
    """Build the molecule that the options describe, after checking its size.

    Raises:
        ValueError: If the options or the file are wrong, or the molecule is too large.
    """
    HAS_NATURE.require_now("the command")
    from qiskit_nature.second_q import mappers

    options = {name: getattr(arguments, name) for name in ("basis", "charge", "spin", "unit")}
    try:
        source, taken = open_source(arguments.molecule, **options)
    except OSError as error:
        raise ValueError(
            f"Cannot read {arguments.molecule!r}: {error.strerror}. Give an XYZ or FCIDUMP file, "
            f"or one of {', '.join(MOLECULES)}."
        ) from None
    orbitals = _count_orbitals(source, arguments)
    reduced = arguments.mapper == "parity" and orbitals > 1
    _check_size(arguments.molecule, orbitals, 2 * (orbitals - reduced), max_simulated_qubits)
    problem = build_problem(
        source, frozen_core=arguments.frozen_core, active_space=arguments.active_space
    )
    mapper = {
        "jordan-wigner": mappers.JordanWignerMapper(),
        "parity": mappers.ParityMapper(problem.num_particles if reduced else None),
        "bravyi-kitaev": mappers.BravyiKitaevMapper(),
    }[arguments.mapper]
    hamiltonian = qubit_hamiltonian(problem, mapper)
    up, down = read_occupations(problem).sum(axis=1).tolist()
    summary = {
        "molecule": arguments.molecule,
        "basis": getattr(source, "basis", None),
        "charge": getattr(source, "charge", None),
        "spin": up - down,
        "from_file": taken,
        "active_space": arguments.active_space,
        "excitations": arguments.excitations,
        "mapper": arguments.mapper,
        "qubits": hamiltonian.num_qubits,
        "terms": len(hamiltonian),
        "precision": arguments.precision,
    }
    return System(problem, mapper, hamiltonian, summary)


def _count_orbitals(source: Any, arguments: Namespace) -> int:
    """Return the number of active orbitals, of an FCIDUMP file or a PySCF molecule."""
    if isinstance(source, Electrons):
        count = source.occupied.shape[1]
    elif source.nao > MAX_BASIS_FUNCTIONS:
        raise ValueError(
            f"{arguments.molecule} has {source.nao:,} orbitals in {source.basis}, and the command "
            f"takes {MAX_BASIS_FUNCTIONS}, even with --active-space. Write an FCIDUMP file of the "
            "active space, and give that."
        )
    else:
        count = source.nao - (count_core_orbitals(source) if arguments.frozen_core else 0)
    return int(min(count, arguments.active_space[1]) if arguments.active_space else count)


def _check_size(name: str, orbitals: int, qubits: int, max_qubits: int | None) -> None:
    if orbitals > MAX_ORBITALS:
        raise ValueError(
            f"{name} has {orbitals} orbitals ({qubits} qubits), and the command takes at most "
            f"{MAX_ORBITALS}. Choose fewer with --active-space ELECTRONS,ORBITALS."
        )
    if max_qubits is not None and qubits > max_qubits:
        raise ValueError(
            f"{name} needs {qubits} qubits, and the command simulates at most {max_qubits}. Use "
            "--compare for its cost, or choose fewer orbitals with --active-space "
            "ELECTRONS,ORBITALS."
        )


def simulate(circuit: QuantumCircuit) -> Statevector:
    """Return the state of all the circuit's qubits, from Aer."""
    return simulate_exactly(circuit, np.arange(circuit.num_qubits))[0]


def describe_system(result: dict[str, Any]) -> list[str]:
    """Return the first lines of a printed result."""
    name = "{molecule} in {basis}" if result["basis"] else "{molecule}"
    if result["active_space"]:
        name += ", {active_space[0]} electrons in {active_space[1]} orbitals"
    lines = [(name + ", {mapper}: {qubits} qubits, {terms:,} terms").format(**result)]
    taken = [
        f"spin {value} (multiplicity {value + 1})" if key == "spin" else f"{key} {value}"
        for key, value in result["from_file"].items()
    ]
    return [*lines, f"Taken from the file: {', '.join(taken)}."] if taken else lines


def describe_circuit(result: dict[str, Any]) -> str:
    """Name the state that is measured."""
    count = result["excitations"]
    limit = "" if count is None else f", cut to {count} excitation{'s' * (count != 1)}"
    return f"UCCSD at the MP2 amplitudes{limit}"


def describe_duration(seconds: float) -> str:
    """Write a time in a unit that suits it.

    >>> describe_duration(45), describe_duration(600), describe_duration(1e6)
    ('45.0 s', '10.0 min', '11.6 days')
    """
    for unit, size in (("years", 31_557_600), ("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s"
