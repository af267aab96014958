"""Writing a call to its checkpoint folder as it runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_lbcs.adaptive import ParameterSet, Step, by_owner
from qiskit_lbcs.execution.channel import Watch
from qiskit_lbcs.execution.orders import Order
from qiskit_lbcs.execution.submissions import Submission
from qiskit_lbcs.primitive.checkpoint.folder import CallFolder, OpenSet
from qiskit_lbcs.primitive.job import MeasurementError
from qiskit_lbcs.primitive.pubs import Broadcast


class Checkpoint(Watch):
    """Has each round on disk before its jobs are submitted, and each id and outcome once known."""

    def __init__(self, root: Path, job_id: str, fingerprint: str) -> None:
        super().__init__()
        stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%f")
        self._folder = CallFolder(root / f"{stamp}-{job_id}")
        self._job_id, self._fingerprint = job_id, fingerprint
        self._marker = self._folder.marker(fingerprint)
        self._numbers: dict[ParameterSet, int] = {}
        self._round = 0
        self._steps: Sequence[Step] = ()

    def open(self, broadcasts: Sequence[Broadcast], sets: Sequence[ParameterSet]) -> None:
        """Start the call's folder, unless the same call is unfinished."""
        if self._marker.exists():
            raise MeasurementError(
                "An unfinished call in the checkpoint folder measured the same PUBs, and may have "
                f"been paid for. Call estimator.recover({self._marker.read_text()!r}) to finish "
                f"it, or delete {self._marker} to measure again."
            )
        fixed_shots = all(owner.budget.precision is None for owner in sets)
        self._folder.write_call(broadcasts, self._fingerprint, fixed_shots)
        self._numbers = {owner: number for number, owner in enumerate(sets)}
        for owner, number in self._numbers.items():
            self._folder.write_set(number, owner.measurement())

    def begin(self, steps: Sequence[Step]) -> None:
        """Take note of a round that is about to be submitted."""
        self._round += 1
        self._steps = [s._replace(batch=replace(s.batch, shots=0 * s.batch.shots)) for s in steps]

    def planned(self, orders: Sequence[Order], submissions: Sequence[Submission]) -> None:
        for index, submission in enumerate(submissions):
            self._folder.job(self._round, index).write_pubs(submission.pubs(orders))
        sets = {
            owner: OpenSet(
                self._numbers[owner],
                owner.measurement(awaited),
                owner.qubits,
                owner.pool_keys(),
                [],
            )
            for owner, awaited in by_owner(self._steps).items()
        }
        for owner, quota, _, order in self._steps:
            sets[owner].orders.append((quota.name, len(order.rows), order.flips))
        self._folder.write_round(self._round, list(sets.values()), submissions)
        if not self._marker.exists():
            self._marker.write_text(self._job_id)

    def tag(self, index: int) -> str:
        return self._folder.job(self._round, index).tag

    def submitted(self, index: int, job: Any) -> None:
        super().submitted(index, job)
        self._folder.job(self._round, index).write_id(job.job_id())

    def finished(self, index: int, results: Sequence[np.ndarray]) -> None:
        super().finished(index, results)
        self._folder.job(self._round, index).write_outcomes(results)

    def end(self) -> None:
        """Take note that the round is complete."""
        for owner in by_owner(self._steps):
            self._folder.write_set(self._numbers[owner], owner.measurement())
        self._folder.end_round()

    def close(self) -> None:
        """Take note that the call needs no recovery."""
        self._marker.unlink(missing_ok=True)

    def advice(self) -> str:
        """Tell the user what else can be done about a failure."""
        return (
            f"They are also in {self._folder.path}; estimator.recover({self._job_id!r}, "
            "resubmit=True) sends only the missing jobs again."
        )
