"""Running a round as jobs: within a backend's limits, and through the faults of its service."""

from __future__ import annotations

import bisect
import contextlib
import itertools
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobError

from qiskit_lbcs.execution.aer import check_width, fit_to_simulator
from qiskit_lbcs.execution.channel import Channel, Watch
from qiskit_lbcs.execution.cost import MAX_SHOTS_PER_JOB, REP_DELAY
from qiskit_lbcs.execution.jobs.rzz import with_bounded_rzz
from qiskit_lbcs.execution.orders import Order, Outcomes
from qiskit_lbcs.execution.program import Program, fit_to_gate_set, fit_to_target
from qiskit_lbcs.execution.retries import has_failed, may_pass, was_turned_away
from qiskit_lbcs.execution.submissions import Pubs, Submission, pack_jobs, sort_outcomes
from qiskit_lbcs.machine import progress_bar

_MAX_VALUES_PER_JOB = 4_000_000
"""Keeps the parameter tables of a job to 32 MB."""
_MAX_BOUND_GATES = 100_000
"""Bounds the memory of a job whose rows are all bound before any runs."""
_MAX_JOBS_OUT = 64
"""Enough to keep a queue fed. More would only hold memory, and be paid for after a failure."""


class JobChannel(Channel):
    """A backend that takes jobs, each of circuits with tables of parameter values.

    Args:
        backend: The backend whose target and limits they must fit, if one is known.

    Attributes:
        simulator: The same, if it is Aer. Its faults must then be worked around.
        row_lengths: The shots that a circuit may have, in ascending order.
        is_local: Whether jobs run in this process. They then cost nothing, and go one at a time.
        binds_rows: Whether a job holds a bound copy of the circuit for each of its rows.
        finds_tags: Whether :meth:`find_job` can tell by a tag if a job was accepted.
    """

    shares_jobs = costly_rounds = True
    is_local = binds_rows = finds_tags = False

    def __init__(self, backend: BackendV2 | None) -> None:
        from qiskit_aer import AerSimulator

        self.backend, self.simulator = (
            backend,
            backend if isinstance(backend, AerSimulator) else None,
        )
        self.device = getattr(backend, "name", None) or ""
        configuration = getattr(backend, "configuration", None)
        configuration = configuration() if callable(configuration) else None
        self.rep_delay = getattr(configuration, "default_rep_delay", None) or REP_DELAY
        self.row_lengths = _allowed_shots(backend, None if self.simulator else configuration)

    @abstractmethod
    def submit(self, pubs: Pubs, shots: int, rng: np.random.Generator, tag: str) -> Any:
        """Start one job."""

    @abstractmethod
    def read(self, result: Any, pubs: Pubs, rng: np.random.Generator) -> list[Outcomes]:
        """Return the outcomes of each PUB of a job."""

    def find_job(self, job_id: str | None, tag: str) -> Any:
        """Return the latest job that was sent under this id or tag, or None."""
        return None

    def prepare(self, circuit: QuantumCircuit) -> Program:
        if self.simulator is not None:
            return fit_to_simulator(circuit, self.simulator)
        if self.backend is not None:
            return fit_to_target(circuit, self.backend.target)
        return fit_to_gate_set(circuit, None)

    def check(self, program: Program, qubits: np.ndarray) -> None:
        if self.simulator is not None:
            check_width(program, qubits, self.simulator)

    def row_shots(self, shots: int) -> int:
        return self.row_lengths[max(0, bisect.bisect_right(self.row_lengths, shots) - 1)]

    def load(self, order: Order) -> float:
        """Return the part of a job that one row of an order fills."""
        circuit = order.layered.circuit
        return max(
            order.shots[0] / MAX_SHOTS_PER_JOB,
            circuit.num_parameters / _MAX_VALUES_PER_JOB,
            self.binds_rows * len(circuit) / _MAX_BOUND_GATES,
            1 / (getattr(self.backend, "max_circuits", None) or np.inf),
        )

    def apart(self, orders: Sequence[Order]) -> list[bool]:
        """Return which orders cannot share a job with the others."""
        return [False] * len(orders)

    def count_jobs(self, orders: Sequence[Order]) -> int:
        return len(self._pack(orders))

    def _pack(self, orders: Sequence[Order]) -> list[Submission]:
        return pack_jobs(orders, [self.load(order) for order in orders], self.apart(orders))

    def measure(
        self, orders: Sequence[Order], rng: np.random.Generator, watch: Watch
    ) -> list[Outcomes]:
        submissions, target = self._pack(orders), orders[0].program.target

        def pubs(index: int) -> Pubs:
            return [with_bounded_rzz(*pub, target) for pub in submissions[index].pubs(orders)]

        watch.planned(submissions, pubs)
        results = self.run_jobs(submissions, pubs, rng, watch)
        return sort_outcomes([(len(o.rows), len(o.qubits)) for o in orders], submissions, results)

    def run_jobs(
        self,
        submissions: Sequence[Submission],
        pubs: Callable[[int], Pubs],
        rng: np.random.Generator,
        watch: Watch,
    ) -> list[list[Outcomes] | None]:
        """Return the outcomes of each job, or None. After a failure, those out are still read."""
        results = [watch.outcomes(index) for index in range(len(submissions))]
        waiting = deque(index for index, result in enumerate(results) if result is None)
        out: deque[tuple[int, Any, Pubs]] = deque()
        most_out = 1 if self.is_local else _MAX_JOBS_OUT
        with progress_bar("Sampling", len(waiting), "job") as bar:
            while waiting or out:
                if waiting and len(out) < most_out:
                    index = waiting.popleft()
                    if watch.cancelled or (watch.failures and not watch.is_resumed):
                        continue
                    try:
                        own = pubs(index)
                        job = self._start(index, own, submissions[index].shots, rng, watch)
                        out.append((index, job, own))
                        watch.submitted(index, job, is_local=self.is_local)
                    except Exception as error:
                        if out and was_turned_away(error):  # Its queue may be full of our jobs.
                            most_out = len(out)
                            waiting.appendleft(index)
                        else:
                            name = f"number {index + 1} of {len(submissions)}"
                            watch.failures[watch.job_id(index) or name] = error
                    continue
                watch.sent.set()
                index, job, own = out.popleft()
                try:
                    results[index] = outcomes = self._collect(job, own, rng, watch)
                    watch.finished(index, outcomes)
                except Exception as error:
                    watch.failures[job.job_id()] = error
                bar.update()
        return results

    def _start(
        self, index: int, pubs: Pubs, shots: int, rng: np.random.Generator, watch: Watch
    ) -> Any:
        """Return the job that an earlier process sent, or else a new one."""
        tag, may_send = watch.tag(index), watch.may_send and not watch.failures
        if watch.is_resumed:
            job = watch.retries.ask(lambda: self.find_job(watch.job_id(index), tag))
            if job is not None and not (may_send and has_failed(job)):
                return job
            if not may_send:
                raise LookupError("the backend has no such job.")
        for attempt in itertools.count():
            try:
                return self.submit(pubs, shots, rng, tag)
            except Exception as error:
                if self.is_local or not may_pass(error):
                    raise
                failure = error
            in_doubt = not was_turned_away(failure)
            goes_on = (self.finds_tags or not in_doubt) and watch.retries.pause(attempt, failure)
            if in_doubt and (job := self._accepted(tag, failure, watch)) is not None:
                return job
            if not goes_on:
                raise failure

    def _accepted(self, tag: str, failure: Exception, watch: Watch) -> Any:
        """Return the job of a submission that got no answer, or None if it never arrived.

        Raises:
            JobError: If there is no telling. Sending it again could then mean paying twice.
        """
        with contextlib.suppress(Exception):
            if self.finds_tags:
                job = watch.retries.ask(lambda: self.find_job(None, tag))
                return None if has_failed(job) else job
        watch.may_have_paid = True
        raise JobError(
            f"{failure!r}. The backend may have accepted it, so it was not sent again."
        ) from failure

    def _collect(
        self, job: Any, pubs: Pubs, rng: np.random.Generator, watch: Watch
    ) -> list[Outcomes]:
        if (
            result := job.result() if self.is_local else watch.retries.ask(job.result, job)
        ) is None:
            raise LookupError("the backend no longer has its result.")
        outcomes = self.read(result, pubs, rng)
        rows = [np.count_nonzero(own.shots) for own in outcomes]
        if rows != [len(table) for _, table in pubs]:
            raise ValueError("the backend did not return shots for every row.")
        return outcomes


def _allowed_shots(backend: BackendV2 | None, configuration: Any) -> Sequence[int]:
    """Return the shots that the validator of its options and its ``max_shots`` allow."""
    allowed = getattr(getattr(backend, "options", None), "validator", {}).get("shots")
    if isinstance(allowed, list):
        return sorted(allowed)
    least, most = allowed if isinstance(allowed, tuple) else (1, MAX_SHOTS_PER_JOB)
    limits = [getattr(holder, "max_shots", None) for holder in (backend, configuration)]
    most = min(most, MAX_SHOTS_PER_JOB, *(n for n in limits if isinstance(n, int) and n > 0))
    return range(max(1, int(least)), int(most) + 1)
