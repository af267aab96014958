"""Packing the rows of many orders into few Sampler jobs, and sorting out what comes back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.execution.cost import MAX_SHOTS_PER_JOB
from qiskit_lbcs.execution.orders import Order, Outcomes, to_words
from qiskit_lbcs.paulis import bits

_MAX_VALUES_PER_JOB = 4_000_000
"""Keeps the parameter tables of a job to 32 MB."""
_MAX_BOUND_GATES = 100_000
"""For Samplers that bind every row before they run any."""


@dataclass(frozen=True, eq=False)
class Submission:
    """One job. Each row of ``pieces`` is a PUB, an order, and the first and end row of that order.

    Orders with one circuit share a PUB, in which they follow each other.
    """

    shots: int
    pieces: np.ndarray

    def pubs(self, orders: Sequence[Order]) -> list[tuple[QuantumCircuit, np.ndarray]]:
        """Return the job's PUBs."""
        pubs = []
        for pub in range(self.pieces[:, 0].max() + 1):
            own = self.pieces[self.pieces[:, 0] == pub]
            tables = [orders[order].table(slice(start, stop)) for _, order, start, stop in own]
            pubs.append((orders[own[0, 1]].layered.circuit, np.concatenate(tables)))
        return pubs

    def read(self, result: Any, registers: Sequence[str]) -> list[np.ndarray]:
        """Return the outcomes of each PUB, of shape ``(rows, shots, words)``."""
        arrays = [pub.data[name].array for pub, name in zip(result, registers, strict=True)]
        rows = np.bincount(self.pieces[:, 0], self.pieces[:, 3] - self.pieces[:, 2])
        if any(a.ndim != 3 or len(a) != n or not a.size for a, n in zip(arrays, rows, strict=True)):
            raise ValueError("the Sampler did not return shots for every row")
        return [to_words(array) for array in arrays]


def register_of(circuit: QuantumCircuit) -> str:
    """Return the name of the register into which a layered circuit measures."""
    return circuit.cregs[-1].name


def pack_jobs(orders: Sequence[Order], *, binds_rows: bool) -> list[Submission]:
    """Return the fewest jobs, within the service's limits, in which all rows have equal shots."""
    jobs = []
    for shots in sorted({int(order.shots[0]) for order in orders}):
        pubs: dict[int, int] = {}
        pieces: list[tuple[int, int, int, int]] = []
        room = 1.0
        for index, order in enumerate(orders):
            if order.shots[0] != shots:
                continue
            circuit, start = order.layered.circuit, 0
            load = max(
                shots / MAX_SHOTS_PER_JOB,
                circuit.num_parameters / _MAX_VALUES_PER_JOB,
                binds_rows * len(circuit) / _MAX_BOUND_GATES,
            )
            while start < len(order.rows):
                count = min(len(order.rows) - start, max(int(room / load + 1e-9), not pieces))
                if count > 0:
                    pieces.append(
                        (pubs.setdefault(id(circuit), len(pubs)), index, start, start + count)
                    )
                    start, room = start + count, room - count * load
                else:
                    jobs.append(Submission(shots, np.array(pieces)))
                    pubs, pieces, room = {}, [], 1.0
        jobs.append(Submission(shots, np.array(pieces)))
    return jobs


def sort_outcomes(
    shapes: Sequence[tuple[int, int]],
    jobs: Sequence[Submission],
    results: Sequence[Sequence[np.ndarray] | None],
) -> list[Outcomes]:
    """Return the outcomes of orders of the given rows and qubits. A failed job gives no shots."""
    shots = [np.zeros(rows, np.int64) for rows, _ in shapes]
    parts = [[np.zeros((0, bits.num_words(qubits)), np.uint64)] for _, qubits in shapes]
    for job, arrays in zip(jobs, results, strict=True):
        if arrays is not None:
            taken = [0] * len(arrays)
            for pub, order, start, stop in job.pieces.tolist():
                rows = arrays[pub][taken[pub] : taken[pub] + stop - start]
                taken[pub] += stop - start
                shots[order][start:stop] = rows.shape[1]
                parts[order].append(rows.reshape(-1, rows.shape[2]))
    return [
        Outcomes(counts, np.concatenate(part), int(np.count_nonzero(counts)))
        for counts, part in zip(shots, parts, strict=True)
    ]
