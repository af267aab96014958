"""Evolving a mixed state, and sampling many bases from it.

A state is held as the means of all Pauli strings: a real tensor with an axis I, X, Y, Z for each
qubit. Gates and their noise are multiplied into few matrices before any touches the tensor.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.quantum_info import PTM, Operator, Statevector, SuperOp, pauli_basis

from qiskit_lbcs.execution.aer.noise import Noise
from qiskit_lbcs.machine import Kernel
from qiskit_lbcs.states import circuits

Block = tuple[tuple[int, ...], np.ndarray]
"""Qubits from the highest down, and a transfer matrix on them, or a vector that prepares them."""

BYTES_PER_ENTRY = 40
"""The most that is held for each mean: the state, its reordered copy, the next, and a kept one."""
_WIDEST_GATE = 4
"""The transfer matrix of a wider gate has a million entries or more."""
_CHANNELS = frozenset({"measure", "reset", "kraus", "superop", "quantum_channel"})
_ZERO = np.array([1.0, 0, 0, 1])
_BITS = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])


def can_evolve(circuit: QuantumCircuit) -> bool:
    """Return whether the circuit is a fixed sequence of channels that are not too wide."""
    return all(
        len(item.qubits) <= _WIDEST_GATE
        and (item.is_standard_gate() or item.name in _CHANNELS or isinstance(item.operation, Gate))
        for item in circuit.data
        if item.name not in circuits.IDLE and item.name != "initialize"
    )


@dataclass(frozen=True, eq=False)
class MixedState:
    """The means of all strings on ``qubits``, one for each axis. Any other qubit is in 0."""

    means: np.ndarray
    qubits: tuple[int, ...]

    @classmethod
    def zero(cls) -> MixedState:
        """Return the state in which every circuit starts."""
        return cls(np.ones(()), ())

    def evolved(self, blocks: list[Block]) -> MixedState:
        """Return the state after these blocks."""
        means, order = self.means, self.qubits
        for qubits, matrix in blocks:
            rest = tuple(qubit for qubit in order if qubit not in qubits)
            if matrix.ndim == 1:
                means = np.outer(matrix, MixedState(means, order).on(rest))
            else:
                means = MixedState(means, order).on(qubits + rest)
                means = matrix @ means.reshape(len(matrix), -1)
            order = qubits + rest
            means = means.reshape((4,) * len(order))
        return MixedState(means, order)

    def on(self, qubits: tuple[int, ...]) -> np.ndarray:
        """Return the flat means of the strings on these qubits, the first as the highest digit."""
        means = self.means[tuple(slice(None) if q in qubits else 0 for q in self.qubits)]
        order = [qubit for qubit in self.qubits if qubit in qubits]
        for qubit in qubits:
            if qubit not in order:
                means, order = np.multiply.outer(_ZERO, means), [qubit, *order]
        return means.transpose([order.index(qubit) for qubit in qubits]).ravel()


def blocks_of(circuit: QuantumCircuit, noise: Noise) -> list[Block]:
    """Return a bound circuit with its noise, with gates joined while their qubits allow."""
    place = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    items = [(i, tuple(map(place.__getitem__, i.qubits))) for i in circuit if i.name != "barrier"]
    sites = [noise.site(item, qubits) for item, qubits in items]
    channels = noise.channels(set(filter(None, sites)))
    blocks: list[Block] = []
    last: dict[int, int] = {}
    known: dict[tuple, Block] = {}
    for (item, qubits), site in zip(items, sites, strict=True):
        key = (item.name, site, qubits, *item.params) if item.is_standard_gate() else ()
        if not key or key not in known:
            known[key] = _block(item, qubits, channels[site] if site else None)
        qubits, matrix = known[key]
        index = last.get(qubits[0], -1)
        held, earlier = blocks[index] if index >= 0 else ((), matrix)
        is_inside = held == qubits or (len(qubits) == 1 and index >= 0)
        if is_inside and matrix.ndim == 2 and all(last[qubit] == index for qubit in qubits):
            joined = matrix @ earlier.reshape(4 ** held.index(qubits[0]), len(matrix), -1)
            blocks[index] = held, joined.reshape(earlier.shape)
        else:
            last.update(dict.fromkeys(qubits, len(blocks)))
            blocks.append((qubits, matrix))
    return blocks


def readers_of(layers: list[QuantumCircuit], qubits: list[int], noise: Noise) -> np.ndarray:
    """Return how the chance of a reading follows from a qubit's means, in bound basis layers.

    The axes are the qubit, the layer, the reading, and I, X, Y, Z.
    """
    turns = [dict(blocks_of(layer, noise)) for layer in layers]
    matrices = np.array([[turn[qubit,] for turn in turns] for qubit in qubits])
    return np.einsum("qbr,bp,qlps->qlrs", noise.confusions(qubits), _BITS, matrices).copy()


def sample_means(
    means: np.ndarray, readers: np.ndarray, settings: np.ndarray, shots: np.ndarray, seed: int
) -> np.ndarray:
    """Return the outcomes of rows, one row after another.

    Row ``r`` reads the ``i``-th highest digit of ``means`` into bit ``i``, with the layer
    ``settings[r, i]`` of ``readers[i]``.
    """
    uniform = np.random.default_rng(seed).random(shots.sum())
    rows = np.lexsort(settings.T[::-1])
    return _sample(means, readers, settings, rows, np.append(0, np.cumsum(shots)), uniform)


def _block(item: CircuitInstruction, qubits: tuple[int, ...], noise: np.ndarray | None) -> Block:
    matrix = _transfer(item)
    if noise is not None:
        matrix = matrix @ noise if item.name == "measure" else noise @ matrix
    digits, width = np.argsort(qubits[::-1])[::-1], len(qubits)
    if width > 1:
        axes = [side * width + digit for side in range(matrix.ndim) for digit in digits]
        matrix = matrix.reshape((4,) * len(axes)).transpose(axes).reshape(matrix.shape)
    return tuple(sorted(qubits, reverse=True)), matrix


def _transfer(item: CircuitInstruction) -> np.ndarray:
    if item.name == "delay":
        return np.eye(4)
    if item.name == "measure":
        return np.diag(_ZERO)
    if item.name == "initialize":
        return _means_of(Statevector(item.operation))
    if item.name in _CHANNELS:
        return PTM(SuperOp(item.operation)).data.real
    unitary = item.matrix if item.is_standard_gate() else Operator(item.operation).data
    paulis = _paulis(len(item.qubits))
    turned = (unitary @ paulis @ unitary.conj().T).reshape(len(paulis), -1)
    return (paulis.reshape(len(paulis), -1).conj() @ turned.T).real / len(unitary)


def _means_of(state: Statevector) -> np.ndarray:
    means = np.outer(state.data, state.data.conj())[None]
    for _ in range(state.num_qubits):
        half = means.shape[1] // 2
        means = np.einsum("pji,aixjy->apxy", _paulis(1), means.reshape(-1, 2, half, 2, half))
        means = means.reshape(-1, half, half)
    return means.real.ravel()


@functools.cache
def _paulis(width: int) -> np.ndarray:
    return pauli_basis(width).to_matrix(array=True)


@Kernel
def _sample(
    means: np.ndarray,
    readers: np.ndarray,
    settings: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
    uniform: np.ndarray,
) -> np.ndarray:
    """Read qubit by qubit, which halves the tensor, with sorted rows sharing their first steps.

    After ``d`` qubits the tensor has an axis for their ``2**d`` readings, and one for the means
    of the rest. Each depth has its own place in one buffer.
    """
    size, width = len(means), settings.shape[1]
    buffer, sums = np.empty(size), np.empty(1 << width)
    outcomes = np.empty(len(uniform), np.uint64)
    for index, row in enumerate(rows):
        shared = 0
        while (
            index and shared < width and settings[row, shared] == settings[rows[index - 1], shared]
        ):
            shared += 1
        for depth in range(shared, width):
            length, rest = size >> depth, size >> 2 * depth + 2
            source = buffer[size - 2 * length :] if depth else means
            for reading in range(2):
                i, x, y, z = readers[depth, settings[row, depth], reading]
                for before in range(1 << depth):
                    old = source[4 * rest * before :]
                    new = buffer[size - length + rest * (reading << depth | before) :]
                    xs, ys, zs = old[rest:], old[2 * rest :], old[3 * rest :]
                    for b in range(rest):
                        new[b] = i * old[b] + x * xs[b] + y * ys[b] + z * zs[b]
        if shared < width:
            total = 0.0
            for b in range(len(sums)):
                chance = buffer[size - 2 * len(sums) + b]
                total += chance if chance > 1e-14 else 0.0  # Rounding must not open an outcome.
                sums[b] = total
        for shot in range(starts[row], starts[row + 1]):
            level, outcome = uniform[shot] * sums[-1], 0
            for bit in range(width - 1, -1, -1):
                outcome += (sums[outcome + (1 << bit) - 1] <= level) << bit
            outcomes[shot] = outcome
    return outcomes
