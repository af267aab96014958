"""States as lists of determinants, and the exact moments of spin-free operators in them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Statevector
from scipy.sparse import csr_array, eye_array, kron

from qiskit_lbcs.bias.orbital.frames import triangle, unpack
from qiskit_lbcs.bias.orbital.modes import Modes
from qiskit_lbcs.machine import chunks, limits
from qiskit_lbcs.paulis import bits
from qiskit_lbcs.states import ExactState, Reference, simulate_exactly, sparse_vector

_ROUNDING = 1e-14
_BYTES_PER_HOP = 80
"""At the peak, for each entry of the table of all excitations."""
_SPARSE_SLOWDOWN = 300
"""A sparse product of matrices takes about this many times longer for each multiplication."""


@dataclass(frozen=True, eq=False)
class Determinants:
    """Distinct strings with amplitudes. Bit ``i`` of a string is mode ``i`` of the chain.

    Higher bits are a label that no operator changes. So strings with different labels never
    interfere, and the state may be mixed.
    """

    modes: Modes
    strings: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def of(
        cls, modes: Modes, occupied: np.ndarray, labels: np.ndarray, amplitudes: np.ndarray
    ) -> Determinants:
        """Take each string's bits on the measured qubits, its label from 0 up, and its amplitude.

        Raises:
            ValueError: If there are too many labels.
        """
        width = len(modes.order)
        if int(labels.max()) >> (64 - width):
            raise ValueError("The state is too entangled with qubits that are not measured.")
        strings = bits.pack(occupied[:, list(modes.order)])[:, 0]
        amplitudes = np.real_if_close(amplitudes / np.linalg.norm(amplitudes))
        return cls(modes, strings | labels.astype(np.uint64) << np.uint64(width), amplitudes)

    @classmethod
    def read(cls, state: Any, num_qubits: int, columns: np.ndarray, modes: Modes) -> Determinants:
        """Read what :meth:`ExactState.read` does. The measured qubits are its ``columns``."""
        if isinstance(state, QuantumCircuit) and state.num_qubits == num_qubits:
            state, columns = simulate_exactly(state, columns)
            num_qubits = state.num_qubits
        ExactState.read(state, num_qubits, columns[:0])
        if isinstance(state, DensityMatrix):
            weights, vectors = np.linalg.eigh(state.data)
            vectors = vectors[:, weights > _ROUNDING] * np.sqrt(weights[weights > _ROUNDING])
            strings, labels = np.nonzero(np.abs(vectors) > _ROUNDING)
            words, amplitudes = strings.astype(np.uint64)[:, None], vectors[strings, labels]
        else:
            words, amplitudes = sparse_vector(
                Reference(state) if isinstance(state, Statevector) else state
            )
            labels = np.zeros(len(words), int)
        others = bits.select(words, num_qubits, np.setdiff1d(np.arange(num_qubits), columns))
        labels = bits.unique_rows(np.column_stack([others, labels.astype(np.uint64)]))[1]
        occupied = bits.unpack(bits.select(words, num_qubits, columns), len(columns))
        return cls.of(modes, occupied, labels, amplitudes)

    @cached_property
    def occupied(self) -> np.ndarray:
        """Booleans of shape ``(2 spins, strings, orbitals)``."""
        chains = bits.unpack(self.strings[:, None], len(self.modes.order))
        return chains[:, self.modes.places].swapaxes(0, 1)

    @property
    def labels(self) -> np.ndarray:
        """The label of each string."""
        return self.strings >> np.uint64(len(self.modes.order))

    def largest(self, count: int) -> Determinants:
        """Return the state cut down to its largest amplitudes, from the largest down."""
        kept = np.argsort(-np.abs(self.amplitudes), kind="stable")[:count]
        kept = kept[self.amplitudes[kept] != 0]
        amplitudes = self.amplitudes[kept] / np.linalg.norm(self.amplitudes[kept])
        return replace(self, strings=self.strings[kept], amplitudes=amplitudes)

    def densities(self) -> np.ndarray:
        """Return the real part of each spin's one-body density matrix."""
        means = [_means(self._excited((spin,))[1])[:-1] for spin in (0, 1)]
        return unpack(np.array(means)) + np.eye(self.modes.num_orbitals) / 2

    def second_moments(self) -> np.ndarray:
        """Return the mean of ``e e``, in the terms of :mod:`frames`."""
        images = self._once[1]
        return (images.conj().T @ images).real.toarray()

    def covariance(self) -> np.ndarray:
        """Return ``S``, such that an operator's vector ``t`` has the variance ``t S t``."""
        images, size = self._once[1], self._once[1].shape[1]
        rows, columns, factors = triangle(size)
        table = (self._twice[1] @ kron(images, eye_array(size), "csr")).tocsc()
        table = table[:, rows * size + columns] + table[:, columns * size + rows]
        table = csr_array(table * (factors / 2))
        if (
            _SPARSE_SLOWDOWN * np.sum(np.diff(table.indptr) ** 2.0)
            < table.shape[0] * len(rows) ** 2
        ):
            moments = (table.conj().T @ table).real.toarray()
        else:
            blocks = (table[part].toarray() for part in chunks(table.shape[0], len(rows)))
            moments = np.zeros((len(rows), len(rows)))
            for block in blocks:
                moments += (block.conj().T @ block).real
        return (moments - np.outer(moments[-1], moments[-1]))[:-1, :-1]

    def variances(self, vectors: np.ndarray) -> np.ndarray:
        """Return the variance of each operator."""
        state = self._applied(np.zeros(len(triangle(self._once[1].shape[1])[0]) - 1), 1)
        images = (self._applied(vector) for vector in vectors)
        return np.array([np.linalg.norm(x - np.vdot(state, x) * state) ** 2 for x in images])

    def perturbed(self, hamiltonian: np.ndarray) -> Determinants:
        """Return the first-order Moller-Plesset state of one determinant.

        The orbital energies are the diagonal of its Fock matrix. Each amplitude is that of two
        levels alone, which stays under 1 where the gap closes.
        """
        (strings, _), couplings = self._twice, self._applied(hamiltonian)
        form, densities = unpack(hamiltonian), self.densities()
        n = self.modes.num_orbitals
        integrals = unpack(unpack(form[:-1, :-1]).T)
        coulomb, exchange = np.einsum("ppqq->pq", integrals), np.einsum("pqpq->pq", integrals)
        filled = np.diagonal(densities, axis1=1, axis2=2) - 0.5
        energies = np.zeros(2 * n)
        energies[self.modes.places] = 2 * (
            np.diag(unpack(form[-1, :-1])) + coulomb @ filled.sum(axis=0) - filled @ exchange
        )
        own = strings == self.strings[0]
        levels = bits.unpack(strings[:, None], 2 * n) @ energies
        gaps = levels - levels[own]
        angles = np.arctan2(2 * couplings.real * np.where(gaps < 0, -1, 1), np.abs(gaps)) / 2
        return Determinants(self.modes, strings, np.where(own, 1, -np.tan(angles))).largest(
            len(own)
        )

    def _applied(self, vector: np.ndarray, constant: float = 0) -> np.ndarray:
        """Return an operator times the state, on the strings of ``_twice``."""
        return self._twice[1] @ (self._once[1] @ unpack(np.append(vector, constant))).ravel()

    @cached_property
    def _once(self) -> tuple[np.ndarray, csr_array]:
        return self._excited((0, 1))

    @cached_property
    def _twice(self) -> tuple[np.ndarray, csr_array]:
        strings, images = self._once
        reached, rows, sources, entries, values = _hops(self.modes, strings, (0, 1))
        size = images.shape[1]
        shape = len(reached), len(strings) * size
        return reached, csr_array((values, (rows, sources * size + entries)), shape=shape)

    def _excited(self, spins: tuple[int, ...]) -> tuple[np.ndarray, csr_array]:
        """Return the strings that ``e`` reaches, and a column for each entry times the state."""
        reached, rows, sources, entries, values = _hops(self.modes, self.strings, spins)
        return reached, csr_array((values * self.amplitudes[sources], (rows, entries)))


def _means(images: csr_array) -> np.ndarray:
    return (images.T @ images[:, [-1]].toarray()[:, 0].conj()).real


def _hops(modes: Modes, strings: np.ndarray, spins: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """List what each entry of ``e``, on these spins alone, makes of each string.

    Return the strings reached, and for each hop its place among them, the place of its source,
    the entry, and the matrix element.
    """
    n, everyone = modes.num_orbitals, np.arange(len(strings))
    limits.require_memory(
        _BYTES_PER_HOP * len(strings) * n * n / 2,
        f"Exciting {len(strings):,} determinants of {n} orbitals",
        "Give a state with fewer bit strings.",
    )
    rows, columns, factors = triangle(n)
    parts = [(strings, everyone, np.full(len(strings), len(rows)), np.ones(len(strings)))]
    for places in modes.places[list(spins)].tolist():
        for entry, (p, q) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
            low, high = np.uint64(1 << places[p]), np.uint64(1 << places[q])
            if p == q:
                sources, values = everyone, (strings & low != 0) - 0.5
            else:
                sources = np.flatnonzero(np.bitwise_count(strings & (low | high)) == 1)
                passed = np.bitwise_count(strings[sources] & (high - 2 * low))
                values = np.where(passed % 2, -1, 1) / factors[entry]
            parts.append(
                (strings[sources] ^ low ^ high, sources, np.full(len(sources), entry), values)
            )
    targets, sources, entries, values = map(np.concatenate, zip(*parts, strict=True))
    return *np.unique(targets, return_inverse=True), sources, entries, values
