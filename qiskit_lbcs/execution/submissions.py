"""Packing the rows of many orders into few jobs, and sorting out what comes back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.execution.orders import Order, Outcomes
from qiskit_lbcs.paulis import bits

Pubs = Sequence[tuple[QuantumCircuit, np.ndarray]]
"""The circuits of a job, each with a table that has the parameter values of its rows."""

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Submission:
    """One job. Each row of ``pieces`` is a PUB, an order, and the first and end row of that order.

    Orders with one circuit share a PUB, in which they follow each other.
    """

    shots: int
    pieces: np.ndarray

    def pubs(self, orders: Sequence[Order]) -> Pubs:
        """Return the job's PUBs."""
        pubs = []
        for pub in range(self.pieces[:, 0].max() + 1):
            own = self.pieces[self.pieces[:, 0] == pub]
            tables = [orders[order].table(slice(start, stop)) for _, order, start, stop in own]
            pubs.append((orders[own[0, 1]].layered.circuit, np.concatenate(tables)))
        return pubs


def pack_jobs(
    orders: Sequence[Order], loads: Sequence[float], apart: Sequence[bool]
) -> list[Submission]:
    """Return few jobs, in each of which all rows have equal shots.

    Args:
        loads: For each order, the part of a job that one of its rows fills.
        apart: Which orders must not share a job with the others.
    """
    kinds = [(int(order.shots[0]), own) for order, own in zip(orders, apart, strict=True)]
    jobs = []
    for kind in sorted(set(kinds)):
        pubs: dict[int, int] = {}
        pieces: list[tuple[int, int, int, int]] = []
        room = 1.0
        for index in (index for index, own in enumerate(kinds) if own == kind):
            order, load, start = orders[index], loads[index], 0
            while start < len(order.rows):
                count = min(
                    len(order.rows) - start, max(int((room + _ROUNDING) / load), not pieces)
                )
                if count > 0:
                    pub = pubs.setdefault(id(order.layered.circuit), len(pubs))
                    pieces.append((pub, index, start, start + count))
                    start, room = start + count, room - count * load
                else:
                    jobs.append(Submission(kind[0], np.array(pieces)))
                    pubs, pieces, room = {}, [], 1.0
        jobs.append(Submission(kind[0], np.array(pieces)))
    return jobs


def sort_outcomes(
    shapes: Sequence[tuple[int, int]],
    jobs: Sequence[Submission],
    results: Sequence[Sequence[Outcomes] | None],
) -> list[Outcomes]:
    """Return the outcomes of orders of the given rows and qubits, from those of each job's PUBs.

    A failed job gives no shots.
    """
    shots = [np.zeros(rows, np.int64) for rows, _ in shapes]
    parts = [[np.zeros((0, bits.num_words(qubits)), np.uint64)] for _, qubits in shapes]
    for job, result in zip(jobs, results, strict=True):
        for pub, outcomes in enumerate(result or ()):
            row = shot = 0
            for _, order, start, stop in job.pieces[job.pieces[:, 0] == pub].tolist():
                shots[order][start:stop] = own = outcomes.shots[row : row + stop - start]
                parts[order].append(outcomes.bits[shot : shot + own.sum()])
                row, shot = row + len(own), shot + own.sum()
    return [
        Outcomes(counts, np.concatenate(part), int(np.count_nonzero(counts)))
        for counts, part in zip(shots, parts, strict=True)
    ]
