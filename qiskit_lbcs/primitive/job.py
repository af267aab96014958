"""The asynchronous job that ``LBCSEstimator.run`` returns."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobError, JobStatus, JobTimeoutError

from qiskit_lbcs.execution import Channel, Watch
from qiskit_lbcs.records import Record

NEAR_ENOUGH = 1.05
"""A standard error this far over the precision is within its own scatter, and gets no warning."""


class MeasurementError(JobError):
    """A call that failed or was cancelled, with everything that it had measured.

    Attributes:
        records: A :class:`Record` for each parameter set of each PUB, in order.
        failed_jobs: The ids of the jobs that gave no result.
    """

    def __init__(
        self, message: str, records: Sequence[Record] = (), failed_jobs: Sequence[str] = ()
    ) -> None:
        super().__init__(message)
        self.records = list(records)
        self.failed_jobs = list(failed_jobs)

    def __str__(self) -> str:
        return str(self.message)


def describe_failures(failures: Mapping[str, BaseException]) -> str:
    """Name each failed job and its cause."""
    return " ".join(f"Job {name} failed: {error}" for name, error in failures.items())


class LBCSJob(BasePrimitiveJob[PrimitiveResult, JobStatus]):
    """Runs one call in a thread, after the estimator's earlier calls.

    That order is what makes a seed repeatable, since each call learns from those before it.
    """

    def __init__(
        self,
        job_id: str,
        work: Callable[[], tuple[PrimitiveResult, list[str]]],
        watch: Watch,
        after: threading.Event | None,
        ended: threading.Event,
        channel: Channel,
    ) -> None:
        super().__init__(job_id)
        self._watch = watch
        self._paid = channel.costly_rounds
        self._status = JobStatus.QUEUED
        self._result: PrimitiveResult | None = None
        self._error: BaseException | None = None
        self._warnings: list[str] = []
        self._lock = threading.Lock()
        self._ended = ended
        is_next = after is None or after.is_set()
        threading.Thread(target=self._run, args=(work, after), name=f"lbcs-{job_id}").start()
        if channel.closes and is_next:  # The user's ``with`` block may end as soon as we return.
            watch.sent.wait()

    def _run(self, work: Callable, after: threading.Event | None) -> None:
        if after is not None:
            after.wait()
        self._advance(JobStatus.RUNNING)
        try:
            self._result, self._warnings = work()
        except BaseException as error:
            self._error = error
        self._advance(JobStatus.DONE if self._error is None else JobStatus.ERROR)
        self._ended.set()
        self._watch.sent.set()

    def _advance(self, status: JobStatus) -> bool:
        with self._lock:
            moves = not self.in_final_state()
            if moves:
                self._status = status
            return moves

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """Wait for the result.

        Raises:
            MeasurementError: If a job failed or the call was cancelled. It holds the data so far.
            JobTimeoutError: If ``timeout`` seconds pass first. The call goes on.
        """
        try:
            if not self._ended.wait(timeout):
                raise JobTimeoutError(f"The job has not ended after {timeout} s. It goes on.")
        except KeyboardInterrupt:
            if not self._paid:  # Paid jobs go on, so that their data is not lost.
                self.cancel()
            raise
        if self._error is not None or self._result is None:
            raise self._error or MeasurementError("The call gave no result.")
        if self.cancelled():
            records = [record for pub in self._result for record in pub.records]
            raise MeasurementError(
                "The call was cancelled. Its data is in this error's records.", records
            )
        while self._warnings:
            warnings.warn(self._warnings.pop(0), UserWarning, stacklevel=2)
        return self._result

    def cancel(self) -> bool:
        """Stop the call and cancel its jobs on the backend.

        Returns:
            False if the call had ended. Also False, with a warning, if a job of the backend goes
            on. The call then sends nothing more, and :meth:`result` waits for that job's shots.
        """
        if not self._advance(JobStatus.CANCELLED):
            return False
        if going_on := self._watch.cancel():
            warnings.warn(
                f"The backend did not cancel the jobs {', '.join(going_on)}, and may charge for "
                "them. Their shots will be in the records of the error that result() raises.",
                stacklevel=2,
            )
        return not going_on

    def status(self) -> JobStatus:
        """Return QUEUED, RUNNING, DONE, ERROR or CANCELLED."""
        return self._status

    def done(self) -> bool:
        """Return whether the result is ready."""
        return self._status == JobStatus.DONE

    def running(self) -> bool:
        """Return whether the call is under way."""
        return self._status == JobStatus.RUNNING

    def cancelled(self) -> bool:
        """Return whether the call was cancelled."""
        return self._status == JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        """Return whether the call has ended in any way."""
        return self._status in (JobStatus.DONE, JobStatus.ERROR, JobStatus.CANCELLED)

    def __getstate__(self) -> dict[str, Any]:
        self._ended.wait()
        return {k: v for k, v in self.__dict__.items() if k not in ("_watch", "_lock", "_ended")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(
            state, _watch=Watch(), _lock=threading.Lock(), _ended=threading.Event()
        )
        self._ended.set()
