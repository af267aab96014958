"""Exact expectation values of many Pauli strings in one state."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Statevector

from qiskit_lbcs.machine import Kernel, chunks, in_threads
from qiskit_lbcs.paulis import PauliStrings, bits, popcount
from qiskit_lbcs.states.reference import Reference, sparse_vector
from qiskit_lbcs.states.simulation import simulate_exactly

_MAX_DENSE_QUBITS = 24
_SPARSE_STRINGS = 4096


class ExactState(ABC):
    """A state in which the mean of any Pauli string can be had without sampling."""

    @staticmethod
    def read(state: Any, num_qubits: int, qubits: np.ndarray) -> ExactState:
        """Read a state of ``num_qubits``, for strings whose qubit ``i`` is its ``qubits[i]``.

        Raises:
            TypeError: If it is not a Statevector, DensityMatrix, QuantumCircuit or Reference.
            ValueError: If it has another width, or is not normalised.
        """
        if not isinstance(state, Statevector | DensityMatrix | QuantumCircuit | Reference):
            raise TypeError(
                f"{type(state).__name__} is not a state. Give a Statevector, DensityMatrix, "
                "QuantumCircuit or Reference."
            )
        if state.num_qubits != num_qubits:
            raise ValueError(
                f"The state has {state.num_qubits} qubits and the observable has {num_qubits}. "
                "For a transpiled circuit, use observable.apply_layout(circuit.layout)."
            )
        if isinstance(state, QuantumCircuit):
            state, qubits = simulate_exactly(state, qubits)
        if not isinstance(state, Reference) and not np.isclose(state.probabilities().sum(), 1):
            raise ValueError("The state is not normalised. Divide it by its norm or trace.")
        columns = np.full(state.num_qubits, -1)
        columns[qubits] = np.arange(len(qubits))
        if isinstance(state, DensityMatrix):
            return _Dense(state.data, columns)
        if isinstance(state, Statevector):
            state = Reference(state)
        words, amplitudes = sparse_vector(state)
        if len(words) <= _SPARSE_STRINGS or state.num_qubits > _MAX_DENSE_QUBITS:
            return _Sparse(words, amplitudes, columns)
        vector = np.zeros(2**state.num_qubits, complex)
        vector[words[:, 0]] = amplitudes
        return _Dense(vector, columns)

    def __init__(self, columns: np.ndarray) -> None:
        self._columns = columns

    @property
    def is_bit_string(self) -> bool:
        """Whether only Z strings can have a nonzero mean."""
        return False

    def means(self, strings: PauliStrings) -> np.ndarray:
        """Return the expectation value of each string."""
        if not len(strings):
            return np.zeros(0)
        strings, places = strings.on_qubits(self._columns).unique()
        changes = np.flatnonzero((strings.x[1:] != strings.x[:-1]).any(axis=1)) + 1
        starts = np.concatenate([[0], changes, [len(strings)]])
        phases = np.array([1, 1j, -1, -1j])[bits.count_ones(strings.x & strings.z) % 4]
        return (phases * self._sums(strings.x[starts[:-1]], starts, strings.z)).real[places]

    @abstractmethod
    def _sums(self, flips: np.ndarray, starts: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return ``sum_b rho[b, b ^ x] (-1)^(b . z)``; ``z[starts[i]:]`` go with ``flips[i]``."""


class _Dense(ExactState):
    """A state vector or density matrix: one Walsh-Hadamard transform for each X mask."""

    def __init__(self, data: np.ndarray, columns: np.ndarray) -> None:
        super().__init__(columns)
        self._data = np.array(data, complex, order="C").reshape(len(data), -1)

    def _sums(self, flips: np.ndarray, starts: np.ndarray, z: np.ndarray) -> np.ndarray:
        sums = np.zeros(len(z), complex)
        masks, z = flips[:, 0].astype(np.int64), z[:, 0].astype(np.int64)

        def fill(part: slice) -> None:
            _dense_sums(self._data, masks[part], starts[part.start : part.stop + 1], z, sums)

        list(in_threads(fill, chunks(len(masks), 2**24 // len(self._data))))
        return sums


class _Sparse(ExactState):
    """A few bit strings: one pass over their pairs serves all X masks at once."""

    def __init__(self, words: np.ndarray, amplitudes: np.ndarray, columns: np.ndarray) -> None:
        super().__init__(columns)
        self._words, self._amplitudes = words, amplitudes

    @property
    def is_bit_string(self) -> bool:
        return len(self._words) == 1

    def _sums(self, flips: np.ndarray, starts: np.ndarray, z: np.ndarray) -> np.ndarray:
        words, amplitudes = self._words, self._amplitudes
        size = 1 << int(8 * len(flips)).bit_length()
        keys = np.random.default_rng(0).integers(size, size=(8 * words.shape[1], 8))
        # A hash that is linear over XOR, so that a pair's is the XOR of its members'.
        table = np.bitwise_xor.reduce(
            keys[:, None, :] * ((np.arange(256)[:, None] >> np.arange(8)) & 1), axis=2
        )

        def hashed(rows: np.ndarray) -> np.ndarray:
            total = np.zeros(len(rows), np.int64)
            for octets, values in zip(rows.view(np.uint8).T, table, strict=True):
                total ^= values[octets]
            return total

        return _sparse_sums(words, amplitudes, hashed(words), flips, hashed(flips), size, starts, z)


@Kernel
def _dense_sums(
    data: np.ndarray, flips: np.ndarray, starts: np.ndarray, z: np.ndarray, sums: np.ndarray
) -> None:
    size = len(data)
    work = np.empty(size, np.complex128)
    for i in range(len(flips)):
        for b in range(size):
            if data.shape[1] == 1:
                work[b] = data[b, 0] * data[b ^ flips[i], 0].conjugate()
            else:
                work[b] = data[b, b ^ flips[i]]
        half = 1
        while half < size:
            for low in range(0, size, 2 * half):
                for b in range(low, low + half):
                    work[b], work[b + half] = work[b] + work[b + half], work[b] - work[b + half]
            half *= 2
        for t in range(starts[i], starts[i + 1]):
            sums[t] = work[z[t]]


@Kernel
def _sparse_sums(
    words: np.ndarray,
    amplitudes: np.ndarray,
    word_hashes: np.ndarray,
    flips: np.ndarray,
    flip_hashes: np.ndarray,
    size: int,
    starts: np.ndarray,
    z: np.ndarray,
) -> np.ndarray:
    head = np.full(size, -1, np.int32)
    following = np.empty(len(flips), np.int32)
    for i in range(len(flips)):
        following[i] = head[flip_hashes[i]]
        head[flip_hashes[i]] = i
    sums = np.zeros(len(z), np.complex128)
    for a in range(len(words)):
        for b in range(a + 1):
            i = head[word_hashes[a] ^ word_hashes[b]]
            while i >= 0:
                difference = np.uint64(0)
                for w in range(words.shape[1]):
                    difference |= words[a, w] ^ words[b, w] ^ flips[i, w]
                if difference == 0:
                    # The pair (b, a) adds the conjugate, and the caller keeps the real part.
                    entry = amplitudes[a] * amplitudes[b].conjugate() * (1 if a == b else 2)
                    for t in range(starts[i], starts[i + 1]):
                        folded = np.uint64(0)
                        for w in range(words.shape[1]):
                            folded ^= words[a, w] & z[t, w]
                        sums[t] += -entry if popcount(folded) & 1 else entry
                    break
                i = following[i]
    return sums
