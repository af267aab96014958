"""A state's spin-summed one- and two-particle density matrices, from one set of shots."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2
from qiskit.quantum_info import SparsePauliOp

from qiskit_lbcs.chemistry.encoding import Encoding, read_encoding
from qiskit_lbcs.chemistry.integrals import read_integrals
from qiskit_lbcs.chemistry.sources import build_problem
from qiskit_lbcs.records import Record

if TYPE_CHECKING:
    from qiskit_nature.second_q.mappers import QubitMapper
    from qiskit_nature.second_q.problems import ElectronicStructureProblem


@dataclass(frozen=True)
class DensityMatrices:
    """The real parts of the matrices, summed over spins, as PySCF's ``make_rdm12`` orders them.

    Attributes:
        one: ``one[p, q] = <a+_q a_p>``.
        two: ``two[p, q, r, s] = <a+_p a+_r a_s a_q>``, where p, q share a spin, as do r, s.
        one_stds: The standard error of each element of ``one``.
        two_stds: The same for ``two``. The elements share shots, so their errors are correlated.
        shots: The shots that were spent.
        record: Gives any sum of elements, such as the energy, with its true standard error.
    """

    one: np.ndarray
    two: np.ndarray = field(repr=False)
    one_stds: np.ndarray = field(repr=False)
    two_stds: np.ndarray = field(repr=False)
    shots: int
    record: Record | None = field(repr=False)


def measure_density_matrices(
    estimator: BaseEstimatorV2,
    circuit: QuantumCircuit,
    problem: ElectronicStructureProblem,
    mapper: QubitMapper,
    *,
    precision: float | None = None,
) -> DensityMatrices:
    """Measure the density matrices in the problem's orbitals, in one call of the estimator.

    Args:
        estimator: Its backend, budget and mitigation all apply.
        circuit: A circuit with all its parameters bound. It may have been transpiled.
        problem: The molecule, as from :func:`build_problem`.
        mapper: The mapper that the circuit was made for.
        precision: The standard error to reach in every element. By default the estimator's.

    Raises:
        ValueError: If the circuit does not fit, or the two spins have different orbitals.

    >>> from qiskit_nature.second_q.mappers import JordanWignerMapper
    >>> from qiskit_lbcs import LBCSEstimator
    >>> from qiskit_lbcs.chemistry import mp2_circuit
    >>> source = build_problem("H2"), JordanWignerMapper()
    >>> found = measure_density_matrices(LBCSEstimator(seed=1), mp2_circuit(*source), *source)
    >>> found.one.diagonal().round(1)
    array([2., 0.])
    """
    integrals = read_integrals(build_problem(problem))
    if not integrals.is_restricted:
        raise ValueError(
            "The two spins have different orbitals, so their density matrices cannot be summed. "
            "Use RHF or ROHF orbitals."
        )
    size = integrals.one_body.shape[-1]
    encoding = read_encoding(mapper, 2 * size)
    width = len(circuit.layout.final_index_layout()) if circuit.layout else circuit.num_qubits
    if width != len(encoding.kept):
        raise ValueError(
            f"The circuit was made for {width} qubits, and this problem and mapper have "
            f"{len(encoding.kept)}. Build all three for the same orbitals."
        )
    if circuit.num_parameters:
        raise ValueError("The circuit has parameters. Bind them with assign_parameters first.")

    places = {rank: np.full((size,) * 2 * rank, -1) for rank in (1, 2)}
    observables: list[SparsePauliOp] = []
    for indices, operator in _elements(encoding, size):
        if operator.coeffs.any():
            for index in indices:
                places[len(index) // 2][index] = len(observables)
            observables.append(operator.apply_layout(circuit.layout))
    (result,) = estimator.run([(circuit, observables)], precision=precision).result()
    evs, stds = np.append(result.data.evs, 0), np.append(result.data.stds, 0)  # Place -1 is zero.
    return DensityMatrices(
        one=evs[places[1]],
        two=evs[places[2]],
        one_stds=stds[places[1]],
        two_stds=stds[places[2]],
        shots=int(result.metadata.get("shots", 0)),
        record=getattr(result, "records", [None])[0],
    )


def _elements(
    encoding: Encoding, size: int
) -> Iterator[tuple[list[tuple[int, ...]], SparsePauliOp]]:
    """Yield each set of indices whose real parts are equal, with the operator of that part."""

    def hermitian(operator: SparsePauliOp) -> SparsePauliOp:
        return encoding.reduce(SparsePauliOp(operator.paulis, operator.coeffs.real)).simplify()

    lowering, pairs = encoding.lowering(), list(product(range(size), repeat=2))
    hops = {
        (p, q): SparsePauliOp.sum(
            [lowering[m + p].adjoint().dot(lowering[m + q]) for m in (0, size)]
        )
        for p, q in pairs
    }
    for p, q in pairs:
        if p <= q:
            yield [(p, q), (q, p)], hermitian(hops[p, q])
    for (p, q), (r, s) in product(pairs, repeat=2):
        equal: list[tuple[int, ...]] = [(p, q, r, s), (r, s, p, q), (q, p, s, r), (s, r, q, p)]
        if equal[0] == min(equal):
            operator = hops[p, q].dot(hops[r, s])
            yield equal, hermitian(operator - hops[p, s] if q == r else operator)
