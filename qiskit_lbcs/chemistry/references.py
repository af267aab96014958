"""The Hartree-Fock and MP2 states of a molecule, as bit strings with amplitudes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qiskit_lbcs.chemistry.encoding import Encoding, read_encoding
from qiskit_lbcs.chemistry.integrals import read_integrals, read_occupations
from qiskit_lbcs.chemistry.mp2 import mp2_excitations
from qiskit_lbcs.chemistry.sources import Source, build_problem, find_occupations
from qiskit_lbcs.states import Reference

if TYPE_CHECKING:
    from qiskit_nature.second_q.mappers import QubitMapper


def hartree_fock_reference(source: Source, mapper: QubitMapper) -> Reference:
    """Return the Hartree-Fock determinant, which is one bit string.

    Args:
        source: A qiskit-nature problem in molecular orbitals, after any transformers, or
            anything else that :func:`build_problem` takes.
        mapper: The mapper of the Hamiltonian: Jordan-Wigner, parity or Bravyi-Kitaev, which may
            be interleaved, two-qubit-reduced or tapered.

    Raises:
        TypeError: If ``source`` or ``mapper`` is of another kind.
        ValueError: If the mean field has not converged, or the mapper does not fit the source.

    >>> from qiskit_nature.second_q.drivers import PySCFDriver
    >>> from qiskit_nature.second_q.mappers import JordanWignerMapper
    >>> problem = PySCFDriver("H 0 0 0; H 0 0 0.735").run()
    >>> hartree_fock_reference(problem, JordanWignerMapper())
    Reference('0101')
    """
    occupied = find_occupations(source)
    encoding = read_encoding(mapper, occupied.size)
    return Reference(_labels(encoding, encoding.encode(occupied)[None])[0])


def mp2_reference(source: Source, mapper: QubitMapper) -> Reference:
    """Return the first-order Moller-Plesset state ``(1 + T1 + T2) |HF>``, normalised.

    ``<HF|H|MP2> / <HF|MP2>`` is the MP2 energy. The signs belong to the source's own orbitals,
    so build the Hamiltonian from the same object and not from a second Hartree-Fock run.

    Args:
        source: As for :func:`hartree_fock_reference`.
        mapper: As for :func:`hartree_fock_reference`.

    Raises:
        TypeError: If ``source`` or ``mapper`` is of another kind.
        ValueError: If the mean field has not converged, or the mapper does not fit the source.

    >>> from qiskit_nature.second_q.drivers import PySCFDriver
    >>> from qiskit_nature.second_q.mappers import JordanWignerMapper
    >>> problem = PySCFDriver("H 0 0 0; H 0 0 0.735").run()
    >>> mp2_reference(problem, JordanWignerMapper())
    <Reference: 4 qubits, 2 bit strings, 99.5% in 0101>
    """
    problem = build_problem(source)
    occupied = read_occupations(problem)
    encoding = read_encoding(mapper, occupied.size)
    start = encoding.encode(occupied)
    state: dict[str, complex] = {_labels(encoding, start[None])[0]: 1.0}
    for modes, amplitudes, _ in mp2_excitations(read_integrals(problem), occupied):
        if not len(modes):
            continue
        # Of the two halves of a + a+, only the one that the excitation asks for acts on |HF>.
        strings = encoding.real[modes[:, 0]]
        for column in modes.T[1:]:
            strings = strings.dot(encoding.real[column])
        # A string is (-i)^phase i^(number of Y) X^x Z^z.
        turns = (strings.x & strings.z).sum(1) + 2 * (strings.z & start).sum(1) - strings.phase
        values = amplitudes * np.array([1, 1j, -1, -1j])[turns % 4]
        allowed = encoding.keeps_sector(strings)
        labels = _labels(encoding, strings.x[allowed] ^ start)
        state.update(zip(labels, values[allowed].tolist(), strict=True))
    return Reference(state)


def _labels(encoding: Encoding, states: np.ndarray) -> list[str]:
    digits = states[:, encoding.kept[::-1]] + np.uint8(ord("0"))
    return [row.tobytes().decode() for row in digits]
