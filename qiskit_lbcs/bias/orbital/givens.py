"""Any real rotation of the orbitals as one parametric circuit of Givens rotations.

They form the brick wall of Clements et al., Optica 3, 1460 (2016), as deep as there are orbitals.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import XXPlusYYGate

from qiskit_lbcs.bias.orbital.determinants import Determinants
from qiskit_lbcs.bias.orbital.modes import Modes
from qiskit_lbcs.bias.orbital.sectors import Sectors
from qiskit_lbcs.paulis import bits

_ROUNDING = 1e-14
"""An amplitude so small is a simulator's rounding error, and not worth its sector's memory."""


@dataclass(frozen=True)
class Givens:
    """The suffix of rotated orbitals. Each angle turns two neighbouring orbitals, in both spins."""

    modes: Modes

    @cached_property
    def pairs(self) -> np.ndarray:
        """The lower orbital of each angle, in the order of the gates."""
        steps = list(_eliminations(self.modes.num_orbitals))
        early = [low for from_right, low, _ in steps if from_right]
        return np.array(early + [low for from_right, low, _ in steps if not from_right][::-1], int)

    @cached_property
    def circuit(self) -> QuantumCircuit:
        """The parametric gates, on the measured qubits."""
        circuit, (up, down) = QuantumCircuit(len(self.modes.order)), self.modes.qubits.tolist()
        for angle, p in zip(ParameterVector("turn", len(self.pairs)), self.pairs, strict=True):
            if self.modes.interleaved:  # Each hop passes a mode of the other spin.
                circuit.cz(down[p], up[p + 1])
            for qubits in (up, down):
                circuit.append(XXPlusYYGate(2 * angle, np.pi / 2), qubits[p : p + 2])
            if self.modes.interleaved:
                circuit.cz(down[p], up[p + 1])
        return circuit

    def angles(self, rotations: np.ndarray) -> np.ndarray:
        """Return the angles after which each spin's qubits hold the columns of a rotation."""
        rest, early, late = rotations.mT.copy(), [], []
        for from_right, low, line in _eliminations(self.modes.num_orbitals):
            if from_right:
                early.append(angle := _angle(rest[:, line, low], rest[:, line, low + 1]))
                _turn(rest.mT, low, angle)
            else:
                angle = _angle(rest[:, low + 1, line], rest[:, low, line])
                _turn(rest, low, -angle)
                late.append((low, angle))
        signs = np.sign(np.diagonal(rest, axis1=1, axis2=2))  # They are moved past the last gate.
        angles = early + [angle * signs[:, low] * signs[:, low + 1] for low, angle in late[::-1]]
        return np.reshape(angles, (-1, len(rotations))).T

    def rotations(self, angles: np.ndarray) -> np.ndarray:
        """Invert :meth:`angles`, but for the sign of each orbital."""
        product = np.tile(np.eye(self.modes.num_orbitals), (len(angles), 1, 1))
        for low, angle in zip(self.pairs, angles.T, strict=True):
            _turn(product, low, angle)
        return product.mT

    def sample(
        self, state: np.ndarray, angles: np.ndarray, shots: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return ``shots[k]`` outcomes in Z after the gates with ``angles[k]``, for each ``k``.

        ``state`` is the vector before the gates, of shape ``(2**measured, rest)``.
        """
        strings, labels = np.nonzero(np.abs(state) > _ROUNDING)
        occupied = bits.unpack(strings.astype(np.uint64)[:, None], len(self.modes.order))
        sectors = Sectors(Determinants.of(self.modes, occupied, labels, state[strings, labels]))
        up, down = sectors.occupied[0] @ (1 << self.modes.qubits[0]), sectors.occupied[1]
        outcomes, drawn = np.add.outer(up, down @ (1 << self.modes.qubits[1])).ravel(), []
        for own, count in zip(angles, shots, strict=True):
            edges = np.cumsum(sectors.probabilities(self.pairs, own))
            drawn.append(outcomes[np.searchsorted(edges, edges[-1] * rng.random(count), "right")])
        return np.concatenate(drawn).astype(np.uint64)


def _eliminations(size: int) -> Iterator[tuple[bool, int, int]]:
    """Yield the steps that clear a lower triangle, diagonal by diagonal, from alternate sides.

    Each says whether it mixes columns, the lower of its two, and the line whose entry it clears.
    """
    for i in range(size - 1):
        for j in range(i + 1):
            yield (False, size - 2 - i + j, j) if i % 2 else (True, i - j, size - 1 - j)


def _angle(cleared: np.ndarray, kept: np.ndarray) -> np.ndarray:
    return np.arctan2(np.where(kept < 0, -cleared, cleared), np.abs(kept))


def _turn(matrices: np.ndarray, low: int, angles: np.ndarray) -> None:
    """Mix two rows in place, as a gate mixes the amplitudes of one electron."""
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    first, second = matrices[:, low], matrices[:, low + 1]
    first[:], second[:] = cos * first - sin * second, sin * first + cos * second
