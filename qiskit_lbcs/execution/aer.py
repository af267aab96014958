"""Running on Aer: from one state where that is exact, and row by row where it is not."""

from __future__ import annotations

import copy
import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.execution.channel import Channel, Watch, fresh_seed
from qiskit_lbcs.execution.orders import Order, Outcomes, to_words
from qiskit_lbcs.execution.program import Program, fit_to_gate_set, fit_to_target
from qiskit_lbcs.execution.rows import MAX_ROW_SHOTS
from qiskit_lbcs.execution.state import sample_state
from qiskit_lbcs.execution.submissions import register_of
from qiskit_lbcs.machine import limits
from qiskit_lbcs.machine.compiled import chunks
from qiskit_lbcs.machine.progress import progress_bar
from qiskit_lbcs.paulis import PauliStrings, bits
from qiskit_lbcs.states import circuits
from qiskit_lbcs.states.simulation import default_simulator, state_vector

if TYPE_CHECKING:
    from qiskit_aer import AerSimulator

_PART_WIDTH = 12
_GATES_PER_CHUNK, _ROWS_PER_CHUNK, _CHUNKS_IN_FLIGHT = 100_000, 256, 256
_TOO_WIDE = (
    "For a state of little entanglement, pass AerSimulator(method='matrix_product_state') as the "
    "backend. Otherwise use fewer qubits or a device."
)

Part = tuple[QuantumCircuit, np.ndarray]
"""A circuit on qubits that interact with no others, and the columns that its top qubits fill."""


class AerChannel(Channel):
    """Runs on an ``AerSimulator``, with a fresh seed for every submission."""

    def __init__(self, simulator: AerSimulator | None, executor: Executor | None) -> None:
        self._simulator = default_simulator() if simulator is None else simulator
        options = self._simulator.options
        self._executor = executor or options.executor
        self._is_noisy = options.noise_model is not None and not options.noise_model.is_ideal()
        self._states: tuple[Any, list[np.ndarray]] = (None, [])

    def prepare(self, circuit: QuantumCircuit) -> Program:
        simulator = None if self._simulator is default_simulator() else self._simulator
        if simulator is not None and simulator.target.build_coupling_map() is not None:
            return fit_to_target(circuit, simulator.target)
        return fit_to_gate_set(circuit, simulator)

    def has_readout_error(self) -> bool:
        return self._is_noisy

    def check(self, program: Program, qubits: np.ndarray) -> None:
        method = self._simulator.options.method
        stores_amplitudes = method in ("automatic", "statevector", "density_matrix")
        if self._parts(program, qubits) is None and stores_amplitudes:
            width = len(circuits.active_qubits(program.circuit, qubits))
            if method != "automatic" or width <= 16 or not _is_clifford(program.circuit):
                limits.require_state_fits(width * (1 + (method == "density_matrix")), _TOO_WIDE)

    def _parts(self, program: Program, qubits: np.ndarray) -> list[Part] | None:
        """Return the circuit's independent parts, or None if its state cannot be sampled."""
        if self._is_noisy or self._simulator.options.method not in ("automatic", "statevector"):
            return None
        return program.derived(("parts", qubits.tobytes()), lambda: _split(program, qubits))

    def measure(
        self, orders: Sequence[Order], rng: np.random.Generator, watch: Watch
    ) -> list[Outcomes]:
        groups = itertools.groupby(orders, lambda order: (order.program, order.values.tobytes()))
        return [own for _, alike in groups for own in self._measure(list(alike), rng, watch)]

    def _measure(
        self, orders: Sequence[Order], rng: np.random.Generator, watch: Watch
    ) -> list[Outcomes]:
        """Measure orders of one state."""
        first = orders[0]
        if (parts := self._parts(first.program, first.qubits)) is None:
            return [self._run_rows(order, rng, watch) for order in orders]
        letters = PauliStrings.join([order.bases for order in orders]).letters()
        offsets = np.cumsum([0] + [len(order.bases) for order in orders])
        bases = np.concatenate(
            [
                np.repeat(o.rows + offset, o.shots)
                for o, offset in zip(orders, offsets, strict=False)
            ]
        )
        outcomes = np.zeros((len(bases), bits.num_words(len(first.qubits))), np.uint64)
        for state, (_, columns) in zip(self._compute_states(first, parts), parts, strict=True):
            drawn = sample_state(state, np.ascontiguousarray(letters[:, columns]), bases, rng)
            if np.array_equal(columns, np.arange(len(columns))):
                outcomes[:, 0] |= drawn
            else:
                for bit, column in enumerate(columns.tolist()):
                    outcomes[:, column // 64] |= (drawn >> bit & 1) << column % 64
        pieces = np.split(outcomes, np.cumsum([order.shots.sum() for order in orders])[:-1])
        return [
            Outcomes(o.shots, piece, len(o.bases)) for o, piece in zip(orders, pieces, strict=True)
        ]

    def _compute_states(self, order: Order, parts: list[Part]) -> list[np.ndarray]:
        key = order.program, order.values.tobytes(), order.qubits.tobytes()
        if self._states[0] != key:
            self._states = None, []
            values = dict(zip(order.program.parameters, order.values.tolist(), strict=True))
            bound = (
                part.assign_parameters(values, strict=False, flat_input=True) for part, _ in parts
            )
            self._states = key, [state_vector(circuit, self._simulator) for circuit in bound]
        return self._states[1]

    def _run_rows(self, order: Order, rng: np.random.Generator, watch: Watch) -> Outcomes:
        """Simulate each distinct row once, in chunks of rows with equal shots."""
        settings = order.rows[:, None].astype(np.uint64)
        first, setting = bits.unique_rows(
            np.hstack([order.flips, settings]) if len(order.flips) else settings
        )
        totals = np.bincount(setting, order.shots).astype(np.int64)
        layered = order.layered
        rows_per_chunk = min(_ROWS_PER_CHUNK, _GATES_PER_CHUNK // len(layered.circuit))
        work = []
        for shots in np.unique(totals).tolist():
            members = np.flatnonzero(totals == shots)
            size = rows_per_chunk if shots <= MAX_ROW_SHOTS else 1
            work += [(members[part], shots, fresh_seed(rng)) for part in chunks(len(members), size)]
        tasks = (
            (layered.circuit, order.table(first[members]), shots, seed)
            for members, shots, seed in work
        )
        starts = np.cumsum(totals) - totals
        pooled = np.zeros((totals.sum(), bits.num_words(len(order.qubits))), np.uint64)
        with progress_bar("Simulating", int(totals.sum()), "shot") as bar:
            for (members, shots, _), words in zip(work, self._run_chunks(tasks), strict=True):
                if watch.cancelled:
                    return Outcomes(np.zeros_like(order.shots), pooled[:0], 0)
                pooled[starts[members, None] + np.arange(shots)] = words
                bar.update(len(members) * shots)
        outcomes = np.empty_like(pooled)
        outcomes[np.argsort(np.repeat(setting, order.shots), kind="stable")] = pooled
        return Outcomes(order.shots, outcomes, len(first))

    def _run_chunks(self, tasks: Iterator[tuple]) -> Iterator[np.ndarray]:
        if self._executor is None:
            yield from (simulate_rows(self._simulator, *task) for task in tasks)
            return
        simulator = self._simulator
        if simulator.options.executor is not None:  # An executor cannot be sent to its workers.
            simulator = copy.deepcopy(simulator, {id(simulator.options.executor): None})
        futures: deque = deque()
        try:
            for task in tasks:
                futures.append(self._executor.submit(simulate_rows, simulator, *task))
                if len(futures) >= _CHUNKS_IN_FLIGHT:
                    yield futures.popleft().result()
            while futures:
                yield futures.popleft().result()
        finally:
            for future in futures:
                future.cancel()


def simulate_rows(
    simulator: AerSimulator,
    circuit: QuantumCircuit,
    table: np.ndarray,
    shots: int,
    seed: int,
) -> np.ndarray:
    """Return the outcomes of one chunk, of shape ``(rows, shots, words)``."""
    from qiskit_aer.primitives import SamplerV2

    sampler = SamplerV2.from_backend(simulator, seed=seed)
    return to_words(
        sampler.run([(circuit, table)], shots=shots).result()[0].data[register_of(circuit)].array
    )


def _split(program: Program, qubits: np.ndarray) -> list[Part] | None:
    if not program.is_pure:
        return None
    column = {qubit: index for index, qubit in enumerate(qubits.tolist())}
    parts = []
    for members in circuits.independent_parts(program.circuit, qubits, _PART_WIDTH):
        if len(members) > 20 and _is_clifford(program.circuit):
            return None
        limits.require_state_fits(len(members), _TOO_WIDE)
        members.sort(key=lambda qubit: -column.get(qubit, len(column)))
        columns = np.array([column[qubit] for qubit in reversed(members) if qubit in column])
        parts.append((circuits.restrict(program.circuit, members), columns))
    return parts


def _is_clifford(circuit: QuantumCircuit) -> bool:
    """Return whether Aer will choose its stabilizer method, which takes any width."""
    stabilizer_gates = {"id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "rz", "pauli"}
    stabilizer_gates |= {"cx", "cy", "cz", "ecr", "swap", "measure", "reset", *circuits.IDLE}
    return (
        not circuit.num_parameters
        and stabilizer_gates.issuperset(circuit.count_ops())
        and all(
            abs(math.remainder(item.params[0], math.pi / 2)) < 1e-12
            for item in circuit.data
            if item.name == "rz"
        )
    )
