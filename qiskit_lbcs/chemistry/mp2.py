"""First-order Moller-Plesset amplitudes, in the orbitals that the integrals are given in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_lbcs.chemistry.integrals import Integrals

_NEGLIGIBLE = 1e-7  # an amplitude; it moves the energy by about its square
_NO_GAP = 1e-6  # hartree


class Excitations(NamedTuple):
    """Excitations of one rank, a row for each. Spin-down modes follow all spin-up ones.

    A single is ``a+_a a_i`` and a double is ``a+_a a+_b a_j a_i``, with ``i < j`` and ``a < b``.

    Attributes:
        modes: The modes in the order of the product, ``(a, i)`` or ``(a, b, j, i)``.
        amplitudes: The coefficient of each product.
        couplings: The Hamiltonian's element between the determinant and each excited one.
    """

    modes: np.ndarray
    amplitudes: np.ndarray
    couplings: np.ndarray


def mp2_excitations(integrals: Integrals, occupied: np.ndarray) -> list[Excitations]:
    """Return the singles and the doubles of the first-order state that are not zero.

    They are ``F_ai / (e_i - e_a)`` and ``<ab||ij> / (e_i + e_j - e_a - e_b)``, with F the Fock
    matrix of the determinant. Its occupied and its empty block are diagonalised to give the
    energies e, and the amplitudes are turned back, so the orbitals need not be canonical. The
    singles vanish for RHF and UHF orbitals, and not for ROHF.

    Args:
        integrals: The Hamiltonian.
        occupied: The determinant, as booleans of shape ``(2 spins, n)``.
    """
    up, down = map(_Spin.solve, (0, 1), integrals.fock(occupied), occupied)
    singles = [_singles(up), _singles(down)]
    doubles = [_doubles(integrals, *pair) for pair in ((up, up), (up, down), (down, down))]
    return [
        Excitations(*map(np.concatenate, zip(*rank, strict=True))) for rank in (singles, doubles)
    ]


def excitation_energies(
    integrals: Integrals, occupied: np.ndarray, modes: np.ndarray
) -> np.ndarray:
    """Return how far each excited determinant lies above the first, by Slater's rules."""
    levels, pairs = integrals.diagonal()
    levels = levels + pairs @ occupied.ravel()
    change = np.repeat([1, -1], modes.shape[1] // 2)
    among = pairs[modes[:, :, None], modes[:, None, :]]
    return levels[modes] @ change + among @ change @ change / 2


class _Spin(NamedTuple):
    """The orbitals of one spin, and the rotations that diagonalise the two Fock blocks."""

    spin: int
    fock: np.ndarray
    filled: np.ndarray
    empty: np.ndarray
    turn_filled: np.ndarray
    turn_empty: np.ndarray
    gaps: np.ndarray  # e_a - e_i

    @classmethod
    def solve(cls, spin: int, fock: np.ndarray, occupied: np.ndarray) -> _Spin:
        filled, empty = np.flatnonzero(occupied), np.flatnonzero(~occupied)
        low, turn_filled = np.linalg.eigh(fock[np.ix_(filled, filled)])
        high, turn_empty = np.linalg.eigh(fock[np.ix_(empty, empty)])
        return cls(spin, fock, filled, empty, turn_filled, turn_empty, high[:, None] - low)

    def modes(self, orbitals: np.ndarray) -> np.ndarray:
        return self.spin * len(self.fock) + orbitals


def _singles(one: _Spin) -> Excitations:
    coupling = one.fock[np.ix_(one.empty, one.filled)]
    amplitudes = _first_order(coupling, one.gaps, [one.turn_empty, one.turn_filled.conj()])
    a, i = np.nonzero(np.abs(amplitudes) > _NEGLIGIBLE)
    modes = one.modes(np.column_stack([one.empty[a], one.filled[i]]))
    return Excitations(modes, amplitudes[a, i], coupling[a, i])


def _doubles(integrals: Integrals, one: _Spin, two: _Spin) -> Excitations:
    block = np.ix_(one.empty, one.filled, two.empty, two.filled)
    coupling = integrals.two_body[one.spin, two.spin][block]  # (ai|bj)
    if one is two:
        coupling = coupling - coupling.transpose(2, 1, 0, 3)
    turns = [one.turn_empty, one.turn_filled.conj(), two.turn_empty, two.turn_filled.conj()]
    amplitudes = _first_order(coupling, np.add.outer(one.gaps, two.gaps), turns)
    a, i, b, j = index = np.nonzero(np.abs(amplitudes) > _NEGLIGIBLE)
    modes = np.column_stack(
        [
            one.modes(one.empty[a]),
            two.modes(two.empty[b]),
            two.modes(two.filled[j]),
            one.modes(one.filled[i]),
        ]
    )
    ordered = (modes[:, 0] < modes[:, 1]) & (modes[:, 3] < modes[:, 2])
    return Excitations(modes[ordered], amplitudes[index][ordered], coupling[index][ordered])


def _first_order(coupling: np.ndarray, gaps: np.ndarray, turns: list[np.ndarray]) -> np.ndarray:
    """Return ``-coupling / gaps``, where ``gaps`` is in the bases that ``turns`` give the axes.

    With no gap, perturbation theory fails and two levels mix equally. The amplitude is then of
    size 1, with the sign that lowers the energy.
    """
    for turn in turns:  # each contraction moves the first axis to the end
        coupling = np.tensordot(coupling, turn.conj(), (0, 0))
    amplitudes = -coupling / np.where(np.abs(gaps) > _NO_GAP, gaps, _gap_for_mixing(coupling))
    for turn in turns:
        amplitudes = np.tensordot(amplitudes, turn, (0, 1))
    return amplitudes


def _gap_for_mixing(coupling: np.ndarray) -> np.ndarray:
    """Return the gap that makes an amplitude of size 1, or 0 if the coupling is only noise."""
    return np.where(np.abs(coupling) > _NO_GAP, np.abs(coupling), np.inf)
