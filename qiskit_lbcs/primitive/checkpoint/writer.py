"""Writing a call to its checkpoint folder as it runs, and taking up one that was cut off.

A call is resumed by running it again from the same random state. Its rounds then come out the
same, and their jobs are read from the folder or the backend in place of being sent.
"""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from qiskit_lbcs.adaptive import ParameterSet, Step, by_owner
from qiskit_lbcs.execution import Channel, Pubs, Submission
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.primitive.checkpoint.folder import CallFolder, OpenSet, StoredCall, unfinished
from qiskit_lbcs.primitive.checkpoint.recovery import FolderWatch, collect, falls_short
from qiskit_lbcs.primitive.job import MeasurementError
from qiskit_lbcs.primitive.pubs import Broadcast, results_of
from qiskit_lbcs.records import Measurement
from qiskit_lbcs.states import digest, identity


class AlreadyMeasured(Exception):
    """A resumed call's rounds came out otherwise, but its stored shots are enough."""

    def __init__(self, measurements: list[Measurement]) -> None:
        super().__init__()
        self.measurements = measurements


class Checkpoint(FolderWatch):
    """Has each round on disk before its jobs are submitted.

    Args:
        fingerprint: Is equal for calls of the same PUBs on the same backend.
        resume: Whether to carry on such a call if it is unfinished, rather than refuse.
    """

    def __init__(self, root: Path, job_id: str, fingerprint: str, *, resume: bool) -> None:
        stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%f")
        self._new_folder = CallFolder(root / f"{stamp}-{job_id}")
        super().__init__(self._new_folder)
        self._root, self._fingerprint, self._resume = root, fingerprint, resume
        self._stored_rounds = 0
        self._steps: Sequence[Step] = ()

    def open(
        self, broadcasts: Sequence[Broadcast], sets: Sequence[ParameterSet], channel: Channel
    ) -> None:
        """Start the call's folder, or take up that of the same call if it is to be resumed.

        Raises:
            MeasurementError: If the same call is unfinished, and cannot be resumed.
        """
        self._numbers, self._channel = {owner: n for n, owner in enumerate(sets)}, channel
        settings = [
            (owner.budget.precision, owner.budget.shots_left, owner.measurement().mitigation.kind)
            for owner in sets
        ]
        self._call = StoredCall(
            broadcasts,
            self._fingerprint,
            all(owner.budget.precision is None for owner in sets),
            digest(settings).hex(),
            channel.device,
            channel.adds_twirling,
            json.dumps([owner.rng.bit_generator.state for owner in sets]),
        )
        if (earlier := self._same_call(sets)) is None:
            return self._start_folder()
        self.folder, self._stored_rounds, self.may_have_paid = earlier, earlier.count_rounds(), True
        for owner, state in zip(sets, json.loads(earlier.read_call().generators), strict=True):
            owner.rng.bit_generator.state = state
        return None

    def _same_call(self, sets: Sequence[ParameterSet]) -> CallFolder | None:
        """Return the unfinished call to resume, if any. Refuse, or warn of, others like it."""
        for marker, folder in unfinished(self._root):
            call = folder.read_call()
            is_same = call.fingerprint == self._fingerprint
            if is_same and self._resume and call.settings == self._call.settings:
                return folder
            is_like = bool(sets) and _strings(folder.read_set(0).observables) == _strings(
                sets[0].observables
            )
            advice = (
                f"may have been paid for. Call estimator.recover({folder.job_id!r}) to finish it"
            )
            if is_same or (is_like and not call.settings):  # Version 1 does not know its circuits.
                raise MeasurementError(
                    f"An unfinished call in the checkpoint folder measured the same PUBs, and "
                    f"{advice}, or delete {marker} to measure again."
                )
            if is_like:
                warnings.warn(
                    "An unfinished call in the checkpoint folder measured the same Pauli strings, "
                    f"with other numbers or another circuit or backend, and {advice}.",
                    stacklevel=1,
                )
        return None

    def _start_folder(self) -> None:
        self.folder, self._stored_rounds = self._new_folder, 0
        self.folder.write_call(self._call)
        for owner, number in self._numbers.items():
            self.folder.write_set(number, owner.measurement())

    def begin(self, steps: Sequence[Step]) -> None:
        """Take note of a round that is about to be submitted."""
        self.round += 1
        self._steps = [s._replace(batch=replace(s.batch, shots=0 * s.batch.shots)) for s in steps]

    def planned(self, submissions: Sequence[Submission], pubs: Callable[[int], Pubs]) -> None:
        contents = _digest(submissions, pubs)
        if (
            self.round <= self._stored_rounds
            and contents != self.folder.job(self.round, 0).read_digest()
        ):
            self._leave_stored_call()
        self.is_resumed = self.round <= self._stored_rounds
        if self.is_resumed:
            return
        for index in range(len(submissions)):
            self.folder.job(self.round, index).write_pubs(pubs(index), contents)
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
        self.folder.write_round(self.round, list(sets.values()), submissions)
        self.folder.mark(self._fingerprint)

    def _leave_stored_call(self) -> None:
        """Finish the stored call by itself, as after a new calibration has changed the layout."""
        sets = collect(self.folder, self._channel, resubmit=True)
        self.folder.close()
        if not falls_short(self._call, results_of(self._call.broadcasts, sets)):
            raise AlreadyMeasured(sets)
        warnings.warn(
            "The unfinished call cannot be carried on, as its circuits or plan have changed. Its "
            f"shots stay in {self.folder.path}, and the rest is measured anew.",
            stacklevel=1,
        )
        self._start_folder()

    def end(self) -> None:
        """Take note that the round is complete."""
        if self.round >= self._stored_rounds:  # Otherwise the folder is further on already.
            for owner in by_owner(self._steps):
                self.folder.write_set(self._numbers[owner], owner.measurement())
            self.folder.end_round()

    def close(self) -> None:
        """Unmark the call, unless it has stopped with something paid for that it could use."""
        if not self._is_worth_keeping:
            self.folder.close()

    @property
    def _is_worth_keeping(self) -> bool:
        has_failed = self.failures and self.may_have_paid and not self.cancelled
        return bool(has_failed or self.going_on or self.round < self._stored_rounds)

    def advice(self) -> str:
        """Tell the user what else can be done about a failure."""
        return self.may_have_paid * (
            f"They are also in {self.folder.path}; estimator.recover({self.folder.job_id!r}, "
            "resubmit=True) sends only the missing jobs again."
        )


def _digest(submissions: Sequence[Submission], pubs: Callable[[int], Pubs]) -> str:
    contents = hashlib.sha256()
    for index, submission in enumerate(submissions):
        contents.update(digest((submission.shots, submission.pieces.tolist())))
        for circuit, table in pubs(index):
            contents.update(identity(circuit) + table.tobytes())
    return contents.hexdigest()


def _strings(observables: Observables) -> tuple[bytes, ...]:
    return observables.terms.x.tobytes(), observables.terms.z.tobytes()
