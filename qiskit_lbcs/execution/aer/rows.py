"""Having Aer run each row, for whatever cannot be sampled from one state."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.execution.aer.work import in_workers
from qiskit_lbcs.execution.aer.workarounds import safe_copy
from qiskit_lbcs.execution.channel import Watch, fresh_seed
from qiskit_lbcs.execution.orders import Order, to_words
from qiskit_lbcs.execution.program import register_of
from qiskit_lbcs.execution.rows import MAX_ROW_SHOTS
from qiskit_lbcs.machine import chunks, progress_bar
from qiskit_lbcs.paulis import bits

if TYPE_CHECKING:
    from qiskit_aer import AerSimulator

_GATES_PER_CHUNK, _ROWS_PER_CHUNK = 100_000, 256
"""Aer binds all the rows of a job before it runs any, and a job cannot be cancelled."""


def distinct_rows(order: Order) -> tuple[np.ndarray, np.ndarray]:
    """Return a row of each basis and flips, and which of these every row is."""
    bases = order.rows[:, None].astype(np.uint64)
    return bits.unique_rows(np.hstack([order.flips, bases]) if len(order.flips) else bases)


def run_rows(
    order: Order,
    simulator: AerSimulator,
    executor: Executor | None,
    rng: np.random.Generator,
    watch: Watch,
) -> np.ndarray | None:
    """Return the outcomes, or None if cancelled. A chunk has distinct rows of equal shots."""
    first, setting = distinct_rows(order)
    totals = np.bincount(setting, order.shots).astype(np.int64)
    circuit = order.layered.circuit
    simulator = safe_copy(simulator, [circuit])
    rows_per_chunk = min(_ROWS_PER_CHUNK, _GATES_PER_CHUNK // len(circuit))
    work = []
    for shots in np.unique(totals).tolist():
        members = np.flatnonzero(totals == shots)
        size = rows_per_chunk if shots <= MAX_ROW_SHOTS else 1
        work += [(members[part], shots, fresh_seed(rng)) for part in chunks(len(members), size)]
    tasks = ((simulator, circuit, order.table(first[own]), *rest) for own, *rest in work)
    starts = np.cumsum(totals) - totals
    pooled = np.zeros((totals.sum(), bits.num_words(len(order.qubits))), np.uint64)
    with progress_bar("Simulating", int(totals.sum()), "shot") as bar:
        for (members, shots, _), words in zip(work, in_workers(executor, _run, tasks), strict=True):
            if watch.cancelled:
                return None
            pooled[starts[members, None] + np.arange(shots)] = words
            bar.update(len(members) * shots)
    outcomes = np.empty_like(pooled)
    outcomes[np.argsort(np.repeat(setting, order.shots), kind="stable")] = pooled
    return outcomes


def _run(
    simulator: AerSimulator, circuit: QuantumCircuit, table: np.ndarray, shots: int, seed: int
) -> np.ndarray:
    """Return the outcomes of one chunk, of shape ``(rows, shots, words)``."""
    from qiskit_aer.primitives import SamplerV2

    job = SamplerV2.from_backend(simulator, seed=seed).run([(circuit, table)], shots=shots)
    return to_words(job.result()[0].data[register_of(circuit).name].array)
