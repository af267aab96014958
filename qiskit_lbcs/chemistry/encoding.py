"""A qiskit-nature mapper as a table of Pauli strings, so that it can be applied in bulk."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp, Z2Symmetries

from qiskit_lbcs.chemistry.optionals import HAS_NATURE

if TYPE_CHECKING:
    from qiskit_nature.second_q.mappers import QubitMapper


class UnsupportedMapperError(ValueError):
    """The mapper does not send each determinant to one bit string."""


@dataclass(frozen=True)
class Encoding:
    """The Majorana operators of each mode, with ``a_p = (real[p] + i imaginary[p]) / 2``.

    The vacuum is the string of zeros. A tapered mapper keeps its removed qubits here, turned so
    that each holds a constant bit, because a single Majorana operator leaves the symmetry sector.

    Attributes:
        real: ``a_p + a+_p`` for each mode ``p``, with all spin-up modes first.
        imaginary: ``i (a+_p - a_p)``.
        fixed: The bit that each removed qubit holds.
    """

    real: PauliList
    imaginary: PauliList
    fixed: dict[int, bool]

    @property
    def kept(self) -> list[int]:
        """The qubits that remain, in the mapper's order."""
        return [qubit for qubit in range(self.real.num_qubits) if qubit not in self.fixed]

    def lowering(self) -> list[SparsePauliOp]:
        """Return ``a_p`` for each mode."""
        pairs = zip(self.real, self.imaginary, strict=True)
        return [SparsePauliOp(list(pair), [0.5, 0.5j]) for pair in pairs]

    def keeps_sector(self, paulis: PauliList) -> np.ndarray:
        """Return which strings commute with the symmetries that were tapered off."""
        return ~paulis.x[:, list(self.fixed)].any(axis=1)

    def allows(self, modes: tuple[int, ...]) -> bool:
        """Tell whether filling or emptying each of these modes keeps the symmetry sector."""
        return not np.logical_xor.reduce(self.real.x[list(modes)])[list(self.fixed)].any()

    def reduce(self, operator: SparsePauliOp) -> SparsePauliOp:
        """Project an operator on the symmetry sector, and drop the removed qubits."""
        if not self.fixed:
            return operator
        z, x, kept = operator.paulis.z, operator.paulis.x, self.kept
        signs = (-1) ** z[:, [qubit for qubit, bit in self.fixed.items() if bit]].sum(axis=1)
        return SparsePauliOp(
            PauliList.from_symplectic(z[:, kept], x[:, kept]),
            operator.coeffs * signs * self.keeps_sector(operator.paulis),
        )

    def encode(self, occupied: np.ndarray) -> np.ndarray:
        """Return the bits, removed qubits included, of the determinant with these modes filled.

        Raises:
            ValueError: If the determinant is outside the mapper's symmetry sector.
        """
        state = np.logical_xor.reduce(self.real.x[occupied.ravel()], axis=0)
        if any(state[qubit] != bit for qubit, bit in self.fixed.items()):
            raise ValueError(
                "The Hartree-Fock state is outside the mapper's symmetry sector. Build the mapper "
                "from this problem: ParityMapper(problem.num_particles), or "
                "problem.get_tapered_mapper(mapper)."
            )
        return state


def read_encoding(mapper: QubitMapper, num_modes: int) -> Encoding:
    """Tabulate a mapper for ``num_modes`` spin orbitals.

    Raises:
        TypeError: If ``mapper`` is not a qiskit-nature mapper.
        UnsupportedMapperError: If it has no such table.
    """
    HAS_NATURE.require_now("mapping fermions to qubits")
    from qiskit_nature.second_q import mappers
    from qiskit_nature.second_q.mappers.fermionic_mapper import FermionicMapper
    from qiskit_nature.second_q.mappers.mode_based_mapper import ModeBasedMapper

    if not isinstance(mapper, mappers.QubitMapper):
        raise TypeError(
            f"{mapper!r} is not a qiskit-nature mapper. Give one such as JordanWignerMapper()."
        )
    if isinstance(mapper, mappers.TaperedQubitMapper):
        return _taper(read_encoding(mapper.mapper, num_modes), mapper.z2symmetries)
    if isinstance(mapper, mappers.InterleavedQubitMapper):
        inner = read_encoding(mapper.mapper, num_modes)
        order = np.r_[0:num_modes:2, 1:num_modes:2]
        return Encoding(inner.real[order], inner.imaginary[order], inner.fixed)
    if isinstance(mapper, FermionicMapper) and isinstance(mapper, ModeBasedMapper):
        real, imaginary = (
            PauliList(list(c)) for c in zip(*mapper.pauli_table(num_modes), strict=True)
        )
        fixed: dict[int, bool] = {}
        if isinstance(mapper, mappers.ParityMapper) and mapper.num_particles and num_modes > 2:
            up, down = mapper.num_particles
            fixed = {num_modes // 2 - 1: bool(up % 2), num_modes - 1: bool((up + down) % 2)}
        encoding = Encoding(real, imaginary, fixed)
        if _vacuum_is_zeros(encoding):
            return encoding
    raise UnsupportedMapperError(
        f"{type(mapper).__name__} does not map determinants to bit strings. Use a Jordan-Wigner, "
        "parity or Bravyi-Kitaev mapper, which may be interleaved or tapered."
    )


def _taper(inner: Encoding, z2: Z2Symmetries) -> Encoding:
    """Apply the Clifford ``(symmetry + X) / sqrt(2)`` of each symmetry, then a Hadamard."""
    if z2.is_empty():
        return inner
    kept, width = inner.kept, inner.real.num_qubits
    if z2.symmetries[0].num_qubits != len(kept):
        raise ValueError(
            f"The mapper was tapered for {z2.symmetries[0].num_qubits} qubits, but this problem "
            f"has {len(kept)}. Build it with problem.get_tapered_mapper(mapper)."
        )
    if z2.tapering_values is None:
        raise UnsupportedMapperError(
            "The tapered mapper has no symmetry sector. Build it with "
            "problem.get_tapered_mapper(mapper)."
        )
    both, fixed = inner.real + inner.imaginary, dict(inner.fixed)
    hadamards = QuantumCircuit(width)
    for symmetry, pivot, qubit, value in zip(
        z2.symmetries, z2.sq_paulis, z2.sq_list, z2.tapering_values, strict=True
    ):
        first, second = (Pauli(p).apply_layout(kept, width) for p in (symmetry, pivot))
        with_first, with_second = both.commutes(first), both.commutes(second)
        # (A + B) P (A + B) / 2 is P, P A B, -P A B or -P, by which of A and B commute with P.
        mixed = np.flatnonzero(with_first != with_second)
        if len(mixed):
            both[mixed] = both[mixed].dot(first.dot(second))
        both.phase = (both.phase + 2 * ~with_first) % 4
        hadamards.h(kept[qubit])
        fixed[kept[qubit]] = value < 0
    both = both.evolve(hadamards)
    encoding = Encoding(both[: len(inner.real)], both[len(inner.real) :], fixed)
    if not _vacuum_is_zeros(encoding):
        raise UnsupportedMapperError(
            "The mapper tapers a symmetry that is not a product of Z, so determinants are not "
            "bit strings. Use the mapper without tapering."
        )
    return encoding


def _vacuum_is_zeros(encoding: Encoding) -> bool:
    """Tell whether ``1 - 2 n_p = -i real[p] imaginary[p]`` is a plain product of Z for all p."""
    parities = -1j * encoding.real.dot(encoding.imaginary)
    return not (parities.x.any() or parities.phase.any())
