"""Unitary coupled cluster at the MP2 amplitudes: a good molecular state with no optimisation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_lbcs.chemistry.encoding import Encoding, read_encoding
from qiskit_lbcs.chemistry.integrals import read_integrals, read_occupations
from qiskit_lbcs.chemistry.mp2 import mp2_excitations

if TYPE_CHECKING:
    from qiskit_nature.second_q.circuit.library import UCC
    from qiskit_nature.second_q.mappers import QubitMapper
    from qiskit_nature.second_q.problems import ElectronicStructureProblem


def mp2_circuit(problem: ElectronicStructureProblem, mapper: QubitMapper) -> QuantumCircuit:
    """Return the product of ``exp(t (T - T+))`` over the MP2 excitations T, applied to ``|HF>``.

    The circuit has no parameters and uses only gates that Aer runs as they are. Excitations
    with no amplitude are left out.

    Raises:
        ValueError: If the mapper does not fit the problem, or the orbitals are complex.
    """
    occupied = read_occupations(problem)
    encoding = read_encoding(mapper, occupied.size)
    circuit = QuantumCircuit(len(encoding.kept), name="uccsd_mp2")
    for qubit in np.flatnonzero(encoding.encode(occupied)[encoding.kept]):
        circuit.x(qubit)
    lowering = [
        SparsePauliOp([real, imaginary], [0.5, 0.5j])
        for real, imaginary in zip(encoding.real, encoding.imaginary, strict=True)
    ]
    for modes, angle in _angles(problem).items():
        generator = _generator(encoding, lowering, modes)
        if generator.coeffs.any():  # it is zero if it breaks a tapered symmetry
            _append_evolution(circuit, generator, angle)
    return circuit


def mp2_parameters(problem: ElectronicStructureProblem, ansatz: UCC) -> np.ndarray:
    """Return the MP2 point of a qiskit-nature ``UCCSD`` that starts from ``HartreeFock``.

    With several repetitions, each takes an equal part of every amplitude.

    Raises:
        ValueError: If the ansatz was made for another problem, or does not have one parameter
            for each excitation and repetition.
    """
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
    angles, point = _angles(problem), []
    for filled, empty in excitations:
        angle = angles.get((*sorted(empty), *sorted(filled, reverse=True)), 0.0)
        # UCC builds the generator from a+_i a_a or a+_i a+_j a_a a_b, which are T+ and -T+.
        same_order = (filled[0] < filled[-1]) == (empty[0] < empty[-1])
        point.append(angle if len(filled) == 2 and same_order else -angle)
    return np.tile(point, ansatz.reps) / ansatz.reps


def _angles(problem: ElectronicStructureProblem) -> dict[tuple[int, ...], float]:
    """Return the amplitudes by their modes, cut off where a rotation gives an equal mixture.

    Larger ones mean that perturbation theory has failed, as it does for a broken bond.
    """
    angles: dict[tuple[int, ...], float] = {}
    for modes, amplitudes in mp2_excitations(read_integrals(problem), read_occupations(problem)):
        if not np.allclose(amplitudes.imag, 0):
            raise ValueError("UCCSD has real parameters. Give a problem with real orbitals.")
        clipped = np.clip(amplitudes.real, -np.pi / 4, np.pi / 4)
        angles.update(zip(map(tuple, modes.tolist()), clipped.tolist(), strict=True))
    return angles


def _generator(
    encoding: Encoding, lowering: list[SparsePauliOp], modes: tuple[int, ...]
) -> SparsePauliOp:
    """Return ``i (T - T+)``, where T fills the first half of ``modes`` and empties the rest."""
    rank = len(modes) // 2
    product = lowering[modes[0]].adjoint()
    for place, mode in enumerate(modes[1:], 1):
        product = product.dot(lowering[mode].adjoint() if place < rank else lowering[mode])
    return encoding.reduce(SparsePauliOp(product.paulis, -2 * product.coeffs.imag)).simplify()


def _append_evolution(circuit: QuantumCircuit, generator: SparsePauliOp, time: float) -> None:
    """Append ``exp(-i time generator)`` for commuting strings that flip the same qubits.

    One fan of CX gates leaves a single flipped qubit, the pivot. Each string is then a rotation
    of the pivot between CZ gates, most of which cancel with those of the next string. That
    takes several times fewer gates than ``PauliEvolutionGate``, which treats each string alone.
    """
    pivot, *others = np.flatnonzero(generator.paulis.x[0]).tolist()
    fan = QuantumCircuit(circuit.num_qubits)
    for qubit in others:
        fan.cx(pivot, qubit)
    turned = SparsePauliOp(generator.paulis.evolve(fan, frame="s"), generator.coeffs)
    controls = turned.paulis.z.copy()
    controls[:, pivot] = False
    active = np.zeros(circuit.num_qubits, bool)
    remaining = list(range(len(turned)))
    circuit.compose(fan, inplace=True)
    while remaining:
        row = remaining.pop(int(np.argmin((controls[remaining] ^ active).sum(axis=1))))
        for qubit in np.flatnonzero(controls[row] ^ active).tolist():
            circuit.cz(qubit, pivot)
        active = controls[row]
        rotate = circuit.ry if turned.paulis.z[row, pivot] else circuit.rx
        rotate(2 * time * turned.coeffs[row].real, pivot)
    for qubit in np.flatnonzero(active).tolist():
        circuit.cz(qubit, pivot)
    circuit.compose(fan, inplace=True)
