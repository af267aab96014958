"""Unitary coupled cluster at the MP2 amplitudes: a good molecular state with no optimisation."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_lbcs.chemistry.encoding import Encoding, read_encoding
from qiskit_lbcs.chemistry.integrals import read_integrals, read_occupations
from qiskit_lbcs.chemistry.mp2 import excitation_energies, mp2_excitations
from qiskit_lbcs.chemistry.sources import build_problem
from qiskit_lbcs.chemistry.synthesis import prepare_rotated

if TYPE_CHECKING:
    from qiskit_nature.second_q.circuit.library import UCC
    from qiskit_nature.second_q.mappers import QubitMapper
    from qiskit_nature.second_q.problems import ElectronicStructureProblem

_GAIN_DIGITS = 10  # Excitations that symmetry makes equal then tie, and keep their order.


def mp2_circuit(
    problem: ElectronicStructureProblem, mapper: QubitMapper, *, excitations: int | None = None
) -> QuantumCircuit:
    """Return a circuit for the product of ``exp(t (T - T+))`` over MP2 excitations, on ``|HF>``.

    It prepares that state from all zeros, and is not the unitary itself. It has no parameters,
    and with its rotations at zero it prepares the Hartree-Fock bit string.

    Args:
        problem: The molecule, as from :func:`build_problem`.
        mapper: The mapper of the Hamiltonian.
        excitations: How many to keep: those that lower the energy most, each applied alone.
            By default all that have an amplitude.

    Raises:
        TypeError: If ``excitations`` is not a whole number.
        ValueError: If it is negative, the mapper does not fit, or the orbitals are complex.

    >>> from qiskit_nature.second_q.mappers import JordanWignerMapper
    >>> mp2_circuit(build_problem("LiH"), JordanWignerMapper(), excitations=1).num_nonlocal_gates()
    3
    """
    ansatz, angles = mp2_ansatz(problem, mapper, excitations=excitations)
    circuit = ansatz.assign_parameters(angles)
    circuit.name = "uccsd_mp2"
    return circuit


def mp2_ansatz(
    problem: ElectronicStructureProblem, mapper: QubitMapper, *, excitations: int | None = None
) -> tuple[QuantumCircuit, list[float]]:
    """Return :func:`mp2_circuit` with a parameter for each excitation, and their MP2 values.

    This is the form for a VQE, and for gate mitigation, which turns the parameters.
    """
    if isinstance(excitations, bool) or not isinstance(excitations, Integral | None):
        raise TypeError(f"excitations must be a whole number or None, not {excitations!r}.")
    if excitations is not None and excitations < 0:
        raise ValueError(f"excitations is {excitations}, and must not be negative.")
    problem = build_problem(problem)
    occupied = read_occupations(problem)
    encoding = read_encoding(mapper, occupied.size)
    start = encoding.encode(occupied)[encoding.kept]
    terms = _terms(problem)
    allowed = [modes for modes in terms if encoding.allows(modes)]
    best = set(sorted(allowed, key=lambda modes: -terms[modes].gain)[:excitations])
    kept = [modes for modes in allowed if modes in best]
    lowering = encoding.lowering()
    generators = [_generator(encoding, lowering, modes) for modes in kept]
    return prepare_rotated(start, generators), [terms[modes].angle for modes in kept]


def mp2_parameters(problem: ElectronicStructureProblem, ansatz: UCC) -> np.ndarray:
    """Return the MP2 point of a qiskit-nature ``UCCSD`` that starts from ``HartreeFock``.

    With several repetitions, each takes an equal part of every amplitude.

    Raises:
        ValueError: If the ansatz was made for another problem, or does not have one parameter
            for each excitation and repetition.
    """
    problem = build_problem(problem)
    if (np.diff(read_occupations(problem).astype(int)) > 0).any():
        raise ValueError(
            "UCCSD and HartreeFock fill the first orbitals, and this problem's occupied ones are "
            "not the first. Sort the orbitals, or use mp2_circuit."
        )
    shape = (ansatz.num_spatial_orbitals, tuple(ansatz.num_particles))
    if shape != (problem.num_spatial_orbitals, problem.num_particles):
        raise ValueError(
            "The ansatz was made for other orbitals or electrons. Build it from "
            "problem.num_spatial_orbitals and problem.num_particles."
        )
    excitations = ansatz.excitation_list or []
    if len(set(excitations)) * ansatz.reps != ansatz.num_parameters:
        raise ValueError(
            "The ansatz does not have one parameter for each excitation. Use a plain UCCSD."
        )
    terms, point = _terms(problem), []
    for filled, empty in excitations:
        angle = terms.get((*sorted(empty), *sorted(filled, reverse=True)), _Term(0, 0)).angle
        # UCC builds the generator from a+_i a_a or a+_i a+_j a_a a_b, which are T+ and -T+.
        same_order = (filled[0] < filled[-1]) == (empty[0] < empty[-1])
        point.append(angle if len(filled) == 2 and same_order else -angle)
    return np.tile(point, ansatz.reps) / ansatz.reps


class _Term(NamedTuple):
    angle: float
    gain: float
    """How far this rotation alone lowers the energy."""


def _terms(problem: ElectronicStructureProblem) -> dict[tuple[int, ...], _Term]:
    """Return the amplitudes by their modes, cut off where a rotation gives an equal mixture.

    Larger ones mean that perturbation theory has failed, as it does for a broken bond.
    """
    integrals, occupied = read_integrals(problem), read_occupations(problem)
    terms: dict[tuple[int, ...], _Term] = {}
    for modes, amplitudes, couplings in mp2_excitations(integrals, occupied):
        if not np.allclose(amplitudes.imag, 0):
            raise ValueError("UCCSD has real parameters. Give a problem with real orbitals.")
        angles = np.clip(amplitudes.real, -np.pi / 4, np.pi / 4)
        gaps = excitation_energies(integrals, occupied, modes)
        gains = -np.sin(2 * angles) * couplings.real - np.sin(angles) ** 2 * gaps
        values = map(_Term, angles.tolist(), gains.round(_GAIN_DIGITS).tolist())
        terms.update(zip(map(tuple, modes.tolist()), values, strict=True))
    return terms


def _generator(
    encoding: Encoding, lowering: list[SparsePauliOp], modes: tuple[int, ...]
) -> SparsePauliOp:
    """Return ``i (T - T+)``, where T fills the first half of ``modes`` and empties the rest."""
    rank = len(modes) // 2
    product = lowering[modes[0]].adjoint()
    for place, mode in enumerate(modes[1:], 1):
        product = product.dot(lowering[mode].adjoint() if place < rank else lowering[mode])
    return encoding.reduce(SparsePauliOp(product.paulis, -2 * product.coeffs.imag)).simplify()
