"""A molecule's Hamiltonian as a sum of Pauli strings."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_lbcs.chemistry.encoding import UnsupportedMapperError, read_encoding
from qiskit_lbcs.chemistry.integrals import Integrals, read_integrals
from qiskit_lbcs.chemistry.sources import build_problem

if TYPE_CHECKING:
    from qiskit_nature.second_q.mappers import QubitMapper
    from qiskit_nature.second_q.problems import ElectronicStructureProblem

__all__ = ["build_problem", "qubit_hamiltonian"]  # Earlier releases had both here.

_CUTOFF = 1e-8  # hartree; qiskit-nature drops coefficients of this size too
_ROUNDING = 1e-13
_BROKEN_SYMMETRY = 1e-6  # hartree; more than a converged mean field leaves


def qubit_hamiltonian(problem: ElectronicStructureProblem, mapper: QubitMapper) -> SparsePauliOp:
    """Return ``mapper.map(problem.hamiltonian.second_q_op())``, computed in bulk.

    Add ``sum(problem.hamiltonian.constants.values())`` to its value for the total energy.
    Complex integrals and unusual mappers go through ``mapper.map`` itself.

    With real orbitals, ``a+_p a_q`` may be replaced by ``(delta_pq + B_pq) / 2``, where
    ``B_pq = i real[p] imaginary[q]`` is one Pauli string. So H is a quadratic form in the B.
    """
    problem = build_problem(problem)
    integrals = read_integrals(problem)
    size = integrals.one_body.shape[-1]
    try:
        encoding = read_encoding(mapper, 2 * size)
    except UnsupportedMapperError:
        encoding = None
    if encoding is None or not encoding.kept or not integrals.is_real_symmetric:
        return mapper.map(problem.hamiltonian.second_q_op())

    spin, p, q = np.indices((2, size, size)).reshape(3, -1)
    strings = 1j * encoding.real[spin * size + p].dot(encoding.imaginary[spin * size + q])
    constant, linear, quadratic = _quadratic_form(integrals)
    parts = [SparsePauliOp("I" * strings.num_qubits, constant), SparsePauliOp(strings, linear)]
    for row, weights in enumerate(quadratic):
        later = row + 1 + np.flatnonzero(np.abs(weights[row + 1 :]) > _ROUNDING)
        if len(later):
            products = strings[later].dot(strings[row])
            commute = products.phase % 2 == 0  # the other products cancel their mirror images
            parts.append(SparsePauliOp(products, 2 * weights[later] * commute))
    operator = SparsePauliOp.sum(parts).simplify(atol=_ROUNDING)
    if (
        np.abs(operator.coeffs[~encoding.keeps_sector(operator.paulis)]).max(initial=0)
        > _BROKEN_SYMMETRY
    ):
        raise ValueError(
            "The Hamiltonian does not have the symmetries that the mapper tapers. Build the "
            "mapper with problem.get_tapered_mapper(mapper)."
        )
    return encoding.reduce(operator).simplify(atol=_ROUNDING).chop(_CUTOFF)


def _quadratic_form(integrals: Integrals) -> tuple[complex, np.ndarray, np.ndarray]:
    """Return ``c, u, W`` with ``H = c + sum u_m B_m + sum over m != n of W_mn B_m B_n``."""
    size, two_body = integrals.one_body.shape[-1], integrals.two_body
    exchange = np.array([np.einsum("prrq->pq", two_body[s, s]) for s in (0, 1)])
    one = (integrals.one_body - exchange / 2).real.ravel() / 2
    two = np.block([[two_body[s, t].real.reshape(size**2, -1) for t in (0, 1)] for s in (0, 1)]) / 8
    delta = np.tile(np.eye(size).ravel(), 2)
    constant = integrals.constant + one @ delta + delta @ two @ delta + np.trace(two)
    return constant, one + 2 * two @ delta, two
