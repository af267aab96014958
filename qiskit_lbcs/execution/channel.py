"""The one interface behind which all backends run orders."""

from __future__ import annotations

import contextlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.execution.orders import Order, Outcomes
from qiskit_lbcs.execution.program import Program

if TYPE_CHECKING:
    from qiskit_lbcs.execution.submissions import Submission


class Watch:
    """Follows the jobs of a call: it cancels them, and notes those that fail."""

    def __init__(self) -> None:
        self.failures: dict[str, BaseException] = {}
        """The error of each job that gave no result, by the job's id."""
        self._cancelled = threading.Event()
        self._jobs: dict[int, Any] = {}

    @property
    def cancelled(self) -> bool:
        """Whether the user has cancelled the call."""
        return self._cancelled.is_set()

    def cancel(self) -> None:
        """Send nothing more, and cancel the jobs that are out."""
        self._cancelled.set()
        for job in list(self._jobs.values()):
            with contextlib.suppress(Exception):  # A job that has just ended cannot be cancelled.
                job.cancel()

    def planned(self, orders: Sequence[Order], submissions: Sequence[Submission]) -> None:
        """Take note of a round's jobs, before the first is submitted."""

    def tag(self, index: int) -> str | None:
        """Return a tag by which a job can be found if its id is lost."""
        return None

    def submitted(self, index: int, job: Any) -> None:
        """Take note of a job that is out."""
        self._jobs[index] = job
        if self.cancelled:
            self.cancel()

    def finished(self, index: int, results: Sequence[np.ndarray]) -> None:
        """Take note of a job's outcomes."""
        self._jobs.pop(index, None)


class Channel(ABC):
    """A way to run circuits.

    Attributes:
        shares_jobs: Whether all the parameter sets of a call go in the same jobs, with rows of
            one length. Otherwise they are measured one after another, with rows of any length.
        costly_rounds: Whether a further job may mean a charge and a wait in a queue.
        max_row_shots: The most shots that the backend takes for a circuit, if it has a limit.
    """

    shares_jobs = False
    costly_rounds = False
    max_row_shots: int | None = None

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
        return min(shots, self.max_row_shots or shots)

    def twirl_shots(self, row_shots: int) -> int:
        """Return how many consecutive shots of such a row share a gate twirl, or 0 for no twirl."""
        return 0

    def with_gate_twirling(self) -> Channel:
        """Return a channel that twirls gates, where the backend and the circuit allow it."""
        return self

    def count_jobs(self, orders: Sequence[Order]) -> int:
        """Return the jobs that these orders would take on a device."""
        return 1

    @abstractmethod
    def measure(
        self, orders: Sequence[Order], rng: np.random.Generator, watch: Watch
    ) -> list[Outcomes]:
        """Run the orders. Rows that failed or were cancelled come back with no shots."""


def fresh_seed(rng: np.random.Generator) -> int:
    """Return a simulator seed far from all others: near seeds give shifted copies of a stream."""
    return int(rng.integers(1, 2**53))
