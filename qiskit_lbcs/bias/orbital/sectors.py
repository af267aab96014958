"""Rotating the orbitals of a state vector, within the numbers of electrons that it has."""

from __future__ import annotations

import itertools
import math

import numpy as np

from qiskit_lbcs.bias.orbital.determinants import Determinants
from qiskit_lbcs.machine import Kernel, limits


class Sectors:
    """A state as a table: the strings of spin up, by those of spin down, by the labels.

    Attributes:
        occupied: The strings of each spin, as booleans of shape ``(strings, orbitals)``.
    """

    def __init__(self, state: Determinants) -> None:
        n, (up, down) = state.modes.num_orbitals, state.occupied
        limits.require_memory(
            4 * 16 * self.size_of(state), f"Rotating {n} orbitals", "Choose an active space."
        )
        self.occupied, self._partners, places = [], [], []
        for own in (up, down):
            strings = _strings(n, np.unique(own.sum(axis=1)))
            occupied = strings[:, None] >> np.arange(n) & 1 == 1
            moved = np.searchsorted(strings, strings ^ (3 << np.arange(n - 1)[:, None]))
            self.occupied.append(occupied)
            self._partners.append(np.where((occupied[:, :-1] & ~occupied[:, 1:]).T, moved, -1))
            places.append(np.searchsorted(strings, own @ (1 << np.arange(n))))
        amplitudes, labels = state.amplitudes, np.unique(state.labels, return_inverse=True)[1]
        if state.modes.interleaved:  # Move each electron of spin up before all of spin down.
            passed = np.sum(up[:, 1:] * np.cumsum(down, axis=1)[:, :-1], axis=1)
            amplitudes = np.where(passed % 2, -amplitudes, amplitudes)
        parts = [amplitudes.real, amplitudes.imag] if amplitudes.imag.any() else [amplitudes.real]
        self._table = np.zeros((labels.max() + 1, len(parts), *map(len, self.occupied)))
        self._table[labels, :, places[0], places[1]] = np.transpose(parts)

    @staticmethod
    def size_of(state: Determinants) -> float:
        """Return the number of amplitudes in the table of a state."""
        n, counts = state.modes.num_orbitals, state.occupied.sum(axis=2)
        sizes = (sum(math.comb(n, count) for count in np.unique(own)) for own in counts)
        return float(math.prod(sizes) * len(np.unique(state.labels)))

    def probabilities(self, pairs: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """Return the chance of each two strings, after the gates of :class:`Givens`."""
        table = self._table.reshape(-1, *self._table.shape[2:])
        return _probabilities(table, *self._partners, pairs, np.cos(angles), np.sin(angles)).T


def _strings(width: int, counts: np.ndarray) -> np.ndarray:
    """Return, in order, all strings with any of these numbers of ones."""
    ones = itertools.chain(*(itertools.combinations(range(width), count) for count in counts))
    return np.sort([sum(1 << place for place in own) for own in ones])


@Kernel
def _probabilities(
    table: np.ndarray,
    up: np.ndarray,
    down: np.ndarray,
    pairs: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
) -> np.ndarray:
    total = np.zeros((table.shape[2], table.shape[1]))
    for own in table:
        turned = _turned(_turned(own.copy(), up, pairs, cos, sin).T.copy(), down, pairs, cos, sin)
        total += turned * turned
    return total


@Kernel
def _turned(
    rows: np.ndarray, partners: np.ndarray, pairs: np.ndarray, cos: np.ndarray, sin: np.ndarray
) -> np.ndarray:
    for gate in range(len(pairs)):
        c, s = cos[gate], sin[gate]
        for i in range(len(rows)):
            if partners[pairs[gate], i] >= 0:
                low, high = rows[i], rows[partners[pairs[gate], i]]
                for j in range(len(low)):
                    low[j], high[j] = c * low[j] - s * high[j], s * low[j] + c * high[j]
    return rows
