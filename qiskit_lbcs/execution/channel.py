"""The one interface behind which all backends run orders."""

from __future__ import annotations

import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.execution.cost import REP_DELAY, shot_seconds
from qiskit_lbcs.execution.orders import Order, Outcomes
from qiskit_lbcs.execution.program import Program
from qiskit_lbcs.execution.retries import Retries, stop
from qiskit_lbcs.execution.submissions import Pubs, Submission


class Watch:
    """Follows the jobs of a call, by their index in the round. A checkpoint also stores them.

    Attributes:
        failures: The error of each job that gave no result, by the job's id.
        going_on: The ids of the jobs that could not be cancelled, and have not come back.
        sent: Is set once the first round's jobs are out, or the call has ended.
        may_have_paid: Whether the backend has, or may have, accepted a job.
        is_resumed: Whether an earlier process may have sent the jobs of this round.
        may_send: Whether jobs may be paid for.
    """

    def __init__(self) -> None:
        self.failures: dict[str, BaseException] = {}
        self.going_on: set[str] = set()
        self.sent, self._cancelled = threading.Event(), threading.Event()
        self.retries = Retries(self._cancelled)
        self.may_have_paid, self.is_resumed, self.may_send = False, False, True
        self._jobs: dict[int, Any] = {}

    @property
    def cancelled(self) -> bool:
        """Whether the user has cancelled the call."""
        return self._cancelled.is_set()

    def cancel(self) -> list[str]:
        """Send nothing more, and cancel the jobs that are out. Return the ids of any that go on."""
        self._cancelled.set()
        ids = [job.job_id() for job in stop(list(self._jobs.values()))]
        self.going_on.update(ids)
        return ids

    def planned(self, submissions: Sequence[Submission], pubs: Callable[[int], Pubs]) -> None:
        """Take note of a round's jobs, before the first is submitted."""

    def tag(self, index: int) -> str:
        """Return a tag by which a job can be found if its id is lost."""
        return f"lbcs-{uuid.uuid4().hex[:16]}"

    def job_id(self, index: int) -> str | None:
        """Return the id that an earlier process got for a job."""
        return None

    def outcomes(self, index: int) -> list[Outcomes] | None:
        """Return the outcomes that an earlier process got from a job."""
        return None

    def submitted(self, index: int, job: Any, *, is_local: bool) -> None:
        """Take note of a job that is out. A local one costs nothing, and is left to end."""
        self.may_have_paid = True
        if not is_local:
            self._jobs[index] = job
            if self.cancelled:
                self.cancel()

    def finished(self, index: int, results: Sequence[Outcomes]) -> None:
        """Take note of a job's outcomes."""
        if (job := self._jobs.pop(index, None)) is not None:
            self.going_on.discard(job.job_id())


class Channel(ABC):
    """A way to run circuits, for one call.

    Attributes:
        shares_jobs: Whether all the parameter sets of a call go in the same jobs, with rows of
            one length. Otherwise they are measured one after another, with rows of any length.
        costly_rounds: Whether a further job may mean a charge and a wait in a queue.
        closes: Whether it takes jobs only for a while, as a Session or Batch does.
        adds_twirling: Whether it came from :meth:`with_gate_twirling`, and twirls for that reason.
        device: The name of the backend, if it has one.
        rep_delay: The seconds that the device rests between shots.
        warnings: What the user must be told of how the jobs ran.
    """

    shares_jobs = costly_rounds = closes = adds_twirling = False
    device = ""
    rep_delay = REP_DELAY
    warnings: Sequence[str] = ()

    @abstractmethod
    def prepare(self, circuit: QuantumCircuit) -> Program:
        """Make a circuit ready. It is the caller's own copy, and has no final measurements."""

    @abstractmethod
    def check(self, program: Program, qubits: np.ndarray) -> None:
        """Raise ``ValueError`` if these of the backend's qubits cannot be measured."""

    def has_readout_error(self) -> bool:
        """Return whether there may be readout errors to mitigate."""
        return True

    def row_shots(self, shots: int) -> int:
        """Return the longest row, up to ``shots``, that comes back as asked, or the shortest."""
        return shots

    def twirl_shots(self, row_shots: int) -> int:
        """Return how many consecutive shots of such a row share a twirl, or 0 for no twirl."""
        return 0

    def with_gate_twirling(self) -> Channel:
        """Return a channel that twirls gates, where the backend and the circuit allow it."""
        return self

    def count_jobs(self, orders: Sequence[Order]) -> int:
        """Return the jobs that these orders would take on a device."""
        return 1

    def shot_seconds(self, order: Order) -> float:
        """Return the QPU time of one shot of an order."""
        return order.program.derived(
            ("seconds", order.qubits.tobytes(), self.rep_delay),
            lambda: shot_seconds(order.layered.circuit, order.program.target, self.rep_delay),
        )

    @abstractmethod
    def measure(
        self, orders: Sequence[Order], rng: np.random.Generator, watch: Watch
    ) -> list[Outcomes]:
        """Run the orders. Rows that failed or were cancelled come back with no shots."""


def fresh_seed(rng: np.random.Generator) -> int:
    """Return a simulator seed far from all others: near seeds give shifted copies of a stream."""
    return int(rng.integers(1, 2**53))
