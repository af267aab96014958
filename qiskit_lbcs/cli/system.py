"""From the command's options to a Hamiltonian on qubits."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_lbcs.chemistry.hamiltonian import build_problem, count_core_orbitals, qubit_hamiltonian
from qiskit_lbcs.chemistry.mean_field import build_molecule
from qiskit_lbcs.chemistry.molecules import MOLECULES, find_molecule
from qiskit_lbcs.chemistry.optionals import HAS_NATURE
from qiskit_lbcs.chemistry.xyz import read_xyz
from qiskit_lbcs.states.simulation import simulate_exactly

if TYPE_CHECKING:
    from qiskit_nature.second_q.mappers import QubitMapper
    from qiskit_nature.second_q.problems import ElectronicStructureProblem

MAX_ORBITALS = 32
"""Spatial orbitals, core included. Past this, even a symmetric molecule has too many terms."""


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

    molecule = _read_molecule(arguments.molecule)
    options = {"basis": arguments.basis, "charge": arguments.charge, "spin": arguments.spin}
    mol = build_molecule(molecule, **options)
    qubits = 2 * (mol.nao - (count_core_orbitals(mol) if arguments.frozen_core else 0))
    reduced = arguments.mapper == "parity" and qubits > 2
    qubits -= 2 * reduced
    if mol.nao > MAX_ORBITALS:
        raise ValueError(
            f"{arguments.molecule} has {mol.nao} orbitals in {mol.basis} ({qubits} qubits), too "
            f"many even for --compare, which takes {MAX_ORBITALS}. Use a smaller basis set."
        )
    if max_simulated_qubits is not None and qubits > max_simulated_qubits:
        raise ValueError(
            f"{arguments.molecule} needs {qubits} qubits, and the command simulates at most "
            f"{max_simulated_qubits}. Use --compare for its cost, or make it smaller with "
            "--frozen-core, --mapper parity or another --basis."
        )
    problem = build_problem(molecule, frozen_core=arguments.frozen_core, **options)
    mapper = {
        "jordan-wigner": mappers.JordanWignerMapper(),
        "parity": mappers.ParityMapper(problem.num_particles if reduced else None),
        "bravyi-kitaev": mappers.BravyiKitaevMapper(),
    }[arguments.mapper]
    hamiltonian = qubit_hamiltonian(problem, mapper)
    summary = {
        "molecule": arguments.molecule,
        "basis": mol.basis,
        "mapper": arguments.mapper,
        "qubits": hamiltonian.num_qubits,
        "terms": len(hamiltonian),
        "precision": arguments.precision,
    }
    return System(problem, mapper, hamiltonian, summary)


def describe_system(result: dict[str, Any]) -> str:
    """Return the first line of a printed result."""
    return "{molecule} in {basis}, {mapper}: {qubits} qubits, {terms:,} terms".format(**result)


def simulate(circuit: QuantumCircuit) -> Statevector:
    """Return the state of all the circuit's qubits, from Aer."""
    return simulate_exactly(circuit, np.arange(circuit.num_qubits))[0]


def _read_molecule(text: str) -> str:
    if find_molecule(text):
        return text
    try:
        return read_xyz(text)
    except OSError as error:
        raise ValueError(
            f"Cannot read {text!r}: {error.strerror}. Give an XYZ file, or one of "
            f"{', '.join(MOLECULES)}."
        ) from None
