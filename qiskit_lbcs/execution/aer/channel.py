"""Choosing how to simulate an order. Every way gives the distribution of Aer's own shots."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.execution.aer import mixed, pure
from qiskit_lbcs.execution.aer.noise import Noise
from qiskit_lbcs.execution.aer.rows import distinct_rows, run_rows
from qiskit_lbcs.execution.aer.work import States
from qiskit_lbcs.execution.aer.workarounds import check_width, fit_to_simulator, is_noisy
from qiskit_lbcs.execution.channel import Channel, Watch
from qiskit_lbcs.execution.orders import Order, Outcomes
from qiskit_lbcs.execution.program import Program
from qiskit_lbcs.paulis import bits
from qiskit_lbcs.states import default_simulator

if TYPE_CHECKING:
    from qiskit_aer import AerSimulator


class AerChannel(Channel):
    """Runs on an ``AerSimulator``. It keeps the states of one parameter set, and no longer."""

    def __init__(self, simulator: AerSimulator | None, executor: Executor | None) -> None:
        self._simulator = default_simulator() if simulator is None else simulator
        options = self._simulator.options
        self._method = options.method or "automatic"
        self._executor = executor or options.executor
        self._is_noisy = is_noisy(self._simulator)
        self._noise = Noise(options.noise_model if self._is_noisy else None)
        self._states, self._values = States(), b""

    def prepare(self, circuit: QuantumCircuit) -> Program:
        return fit_to_simulator(circuit, self._simulator)

    def has_readout_error(self) -> bool:
        return self._is_noisy

    def check(self, program: Program, qubits: np.ndarray) -> None:
        if not (self._is_pure(program, qubits) or self._can_mix(program, qubits)):
            check_width(program, qubits, self._simulator)

    def measure(
        self, orders: Sequence[Order], rng: np.random.Generator, watch: Watch
    ) -> list[Outcomes]:
        if (values := orders[-1].values.tobytes()) != self._values:  # The user's come last.
            self._states, self._values = States(), values
        groups = itertools.groupby(
            orders, lambda order: (order.program, order.values.tobytes(), order.qubits.tobytes())
        )
        return [own for _, alike in groups for own in self._measure(list(alike), rng, watch)]

    def _is_pure(self, program: Program, qubits: np.ndarray) -> bool:
        return (
            self._method in ("automatic", "statevector")
            and not self._noise.strikes(program.circuit)
            and pure.has_state(program, qubits)
            and (
                not self._is_noisy or _only_misreads(mixed.readers_of(program, qubits, self._noise))
            )
        )

    def _can_mix(self, program: Program, qubits: np.ndarray) -> bool:
        is_exact = self._method in ("automatic", "statevector", "density_matrix")
        return is_exact and mixed.has_room(program, qubits)

    def _measure(
        self, orders: Sequence[Order], rng: np.random.Generator, watch: Watch
    ) -> list[Outcomes]:
        """Measure orders of one state."""
        if not self._is_pure(orders[0].program, orders[0].qubits):
            return [self._measure_impure(order, rng, watch) for order in orders]
        words = pure.sample_pure(orders, self._simulator, self._states, rng)
        pieces = np.split(words, np.cumsum([order.shots.sum() for order in orders])[:-1])
        return [
            _outcomes(order, self._read(order, piece, rng))
            for order, piece in zip(orders, pieces, strict=True)
        ]

    def _measure_impure(self, order: Order, rng: np.random.Generator, watch: Watch) -> Outcomes:
        how = self._executor, rng, watch
        if watch.cancelled:
            return _outcomes(order, None)
        if self._can_mix(order.program, order.qubits) and (
            self._method == "density_matrix" or mixed.is_cheaper(order)
        ):
            return _outcomes(order, mixed.sample_mixed(order, self._noise, self._states, *how))
        return _outcomes(order, run_rows(order, self._simulator, *how))

    def _read(self, order: Order, words: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return true outcomes as they are read: flipped, and with any errors."""
        if not self._is_noisy:
            return (
                words ^ np.repeat(order.flips, order.shots, axis=0) if len(order.flips) else words
            )
        readers = mixed.readers_of(order.program, order.qubits, self._noise)
        read, settings = bits.unpack(words, len(order.qubits)), mixed.settings_of(order)
        for column, reader in enumerate(readers):
            mean, slope = reader[:, 1, 0], reader[:, 1, 1:].sum(axis=1)
            setting = np.repeat(settings[:, column], order.shots)
            chances = np.array([mean + slope, mean - slope])[
                read[:, column].view(np.uint8), setting
            ]
            read[:, column] = rng.random(len(read)) < chances
        return bits.pack(read)


def _only_misreads(readers: np.ndarray) -> bool:
    """Return whether each layer reads its own letter alone, so that its errors are classical."""
    others = np.repeat(1 - np.eye(3), 2, axis=0)
    return bool(np.abs(readers[:, :, 1, 1:] * others).max() < 1e-12)


def _outcomes(order: Order, words: np.ndarray | None) -> Outcomes:
    if words is None:
        return Outcomes(np.zeros_like(order.shots), order.bases.x[:0], 0)
    rows = len(distinct_rows(order)[0]) if len(order.flips) else len(order.bases)
    return Outcomes(order.shots, words, rows)
