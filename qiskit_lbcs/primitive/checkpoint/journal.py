"""Writing a call to its checkpoint folder as it runs."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_lbcs.adaptive.rounds import Journal, Step
from qiskit_lbcs.execution.orders import Order
from qiskit_lbcs.execution.submissions import Submission
from qiskit_lbcs.primitive.call import Call, spent
from qiskit_lbcs.primitive.checkpoint.folder import CallFolder, OpenSet
from qiskit_lbcs.primitive.job import MeasurementError
from qiskit_lbcs.primitive.pubs import Spent


class DiskJournal(Journal):
    """Has each plan on disk before its job is submitted, and each id and outcome once known."""

    def __init__(self, root: Path, job_id: str, call: Call) -> None:
        super().__init__()
        stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%f")
        self._folder = CallFolder(root / f"{stamp}-{job_id}")
        self._job_id = job_id
        self._call = call
        self._fingerprint = call.fingerprint()
        self._marker = self._folder.marker(self._fingerprint)
        self._numbers = {measurement: n for n, measurement in enumerate(call.measurements)}
        self._round = 0
        self._steps: Sequence[Step] = ()

    def open(self) -> None:
        if self._marker.exists():
            raise MeasurementError(
                "An unfinished call in the checkpoint folder measured the same PUBs, and may have "
                f"been paid for. Call estimator.recover({self._marker.read_text()!r}) to finish "
                f"it, or delete {self._marker} to measure again."
            )
        self._folder.write_call(self._call.broadcasts, self._fingerprint, self._call.fixed_shots)
        for measurement, number in self._numbers.items():
            self._folder.write_set(number, spent(measurement))

    def begin(self, steps: Sequence[Step]) -> None:
        self._round += 1
        self._steps = steps

    def planned(self, orders: Sequence[Order], submissions: Sequence[Submission]) -> None:
        for index, submission in enumerate(submissions):
            self._folder.job(self._round, index).write_pubs(submission.pubs(orders))
        self._folder.write_round(self._round, [self._open_set(s) for s in self._steps], submissions)
        if not self._marker.exists():
            self._marker.write_text(self._job_id)

    def _open_set(self, step: Step) -> OpenSet:
        measurement = step.measurement
        return OpenSet(
            self._numbers[measurement],
            Spent(
                measurement.awaiting(step.round, step.plans), measurement.shots, measurement.rows
            ),
            measurement.physical_qubits,
            len(step.plans),
            [len(order.rows) for order in step.orders],
            [order.flips for order in step.orders],
        )

    def tag(self, index: int) -> str:
        return self._folder.job(self._round, index).tag

    def submitted(self, index: int, job: Any) -> None:
        super().submitted(index, job)
        self._folder.job(self._round, index).write_id(job.job_id())

    def finished(self, index: int, results: Sequence[np.ndarray]) -> None:
        super().finished(index, results)
        self._folder.job(self._round, index).write_outcomes(results)

    def end(self, steps: Sequence[Step]) -> None:
        for step in steps:
            self._folder.write_set(self._numbers[step.measurement], spent(step.measurement))
        self._folder.end_round()

    def close(self) -> None:
        self._marker.unlink(missing_ok=True)

    def advice(self) -> str:
        return (
            f"They are also in {self._folder.path}; estimator.recover({self._job_id!r}, "
            "resubmit=True) sends only the missing jobs again."
        )
