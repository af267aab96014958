"""Finishing a call from its checkpoint folder."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult

from qiskit_lbcs.adaptive import Pool
from qiskit_lbcs.batches import Batch, Sample
from qiskit_lbcs.execution import (
    Channel,
    JobChannel,
    Outcomes,
    Submission,
    Watch,
    filled,
    sort_outcomes,
)
from qiskit_lbcs.primitive.checkpoint.folder import (
    CallFolder,
    OpenSet,
    StoredCall,
    calls_in,
    unfinished,
)
from qiskit_lbcs.primitive.job import NEAR_ENOUGH, MeasurementError, describe_failures
from qiskit_lbcs.primitive.pubs import results_of
from qiskit_lbcs.records import Measurement, Record


class FolderWatch(Watch):
    """Keeps the id and the outcomes of each job of a round in a call's folder, once known."""

    def __init__(self, folder: CallFolder, round_number: int = 0) -> None:
        super().__init__()
        self.folder, self.round = folder, round_number

    def tag(self, index: int) -> str:
        return self.folder.job(self.round, index).tag

    def job_id(self, index: int) -> str | None:
        return self.folder.job(self.round, index).read_id()

    def outcomes(self, index: int) -> list[Outcomes] | None:
        return self.folder.job(self.round, index).read_outcomes()

    def submitted(self, index: int, job: Any, *, is_local: bool) -> None:
        super().submitted(index, job, is_local=is_local)
        self.folder.job(self.round, index).write_id(job.job_id())

    def finished(self, index: int, results: Sequence[Outcomes]) -> None:
        super().finished(index, results)
        self.folder.job(self.round, index).write_outcomes(results)


def recover(root: Path, job_id: str | None, channel: Channel, *, resubmit: bool) -> PrimitiveResult:
    """Return the result of a stored call, from its data and the results of its open jobs."""
    folder = _find(root, job_id)
    call, sets = folder.read_call(), collect(folder, channel, resubmit=resubmit)
    was_interrupted = folder.close()
    missing = sum(not measurement.is_complete for measurement in sets)
    if sets and missing == len(sets):
        raise MeasurementError(
            "The call stopped before it measured more than a pilot, which gives no estimate. Its "
            "shots are in this error's records. Run the call again.",
            list(map(Record, sets)),
        )
    results = results_of(call.broadcasts, sets)
    if missing:
        warnings.warn(f"{missing} parameter sets were never measured, and are NaN.", stacklevel=3)
    elif was_interrupted and falls_short(call, results):
        message = "The recovered shots fall short of the precision. The stds are the true ones."
        warnings.warn(message, stacklevel=3)
    for text in dict.fromkeys(text for own in sets for text in own.estimates.warnings):
        warnings.warn(f"In the recovered call, {text}", stacklevel=3)
    return results


def falls_short(call: StoredCall, results: PrimitiveResult) -> bool:
    """Return whether a standard error is missing, or plainly over its precision."""
    limits = (np.inf if call.fixed_shots else NEAR_ENOUGH * b.precision for b in call.broadcasts)
    return not all((own.data.stds <= most).all() for own, most in zip(results, limits, strict=True))


def collect(folder: CallFolder, channel: Channel, *, resubmit: bool) -> list[Measurement]:
    """Return a stored call's parameter sets, once the round that was out is in them.

    Raises:
        MeasurementError: If a job of that round has no result.
    """
    call = folder.read_call()
    sets = [folder.read_set(number) for number in range(sum(b.num_sets for b in call.broadcasts))]
    if (stored := folder.read_round()) is None:
        return sets
    number, open_sets, submissions = stored
    watch = FolderWatch(folder, number)
    watch.is_resumed, watch.may_send = True, resubmit
    remedy = "With resubmit=True, recover sends the failed jobs again."
    channel = channel.with_gate_twirling() if call.adds_twirling else channel
    if isinstance(channel, JobChannel) and call.device in ("", channel.device):
        results = channel.run_jobs(
            submissions, lambda i: folder.job(number, i).read_pubs(), np.random.default_rng(), watch
        )
    else:
        results = [watch.outcomes(index) for index in range(len(submissions))]
        remedy = f"Give the estimator {call.device or 'the backend'}, which ran the call."
        for index in (index for index, result in enumerate(results) if result is None):
            name = watch.job_id(index) or f"number {index + 1} of {len(submissions)}"
            watch.failures[name] = LookupError("it belongs to another backend.")
    for item, done in zip(open_sets, _fill(open_sets, submissions, results), strict=True):
        sets[item.number] = done
    if watch.failures:
        raise MeasurementError(
            f"{describe_failures(watch.failures)} The other shots are in this error's records, and "
            f"stay in the checkpoint. {remedy}",
            list(map(Record, sets)),
            list(watch.failures),
        )
    for item in open_sets:
        folder.write_set(item.number, sets[item.number])
    folder.end_round()
    return sets


def _find(root: Path, job_id: str | None) -> CallFolder:
    if job_id is None:
        calls = [folder for _, folder in unfinished(root)] or calls_in(root)
    else:
        calls = [folder for folder in calls_in(root) if folder.job_id == job_id]
    if not calls:
        raise ValueError(
            f"{root} holds no call{'' if job_id is None else f' with the id {job_id}'}. Give the "
            "checkpoint folder of the estimator that ran it, and the id of its job."
        )
    return calls[-1]


def _fill(
    sets: Sequence[OpenSet],
    submissions: Sequence[Submission],
    results: Sequence[Sequence[Outcomes] | None],
) -> list[Measurement]:
    shapes = [(rows, len(item.qubits)) for item in sets for _, rows, _ in item.orders]
    outcomes = iter(sort_outcomes(shapes, submissions, results))
    pool, arrived = Pool(), []
    for item in sets:
        names = [name for name, _, _ in item.orders]
        new: dict[str, list[Batch]] = {name: [] for name in names}
        shots, rows = item.measurement.shots, item.measurement.rows
        for name, _, flips in item.orders:
            awaited = item.measurement.samples[name].batches[len(new[name]) - names.count(name)]
            new[name].append(batch := filled(awaited, flips, result := next(outcomes)))
            shots, rows = shots + len(result.bits), rows + result.circuits
            if name in item.pool_keys and batch.is_complete:
                pool.add(item.pool_keys[name], item.qubits, batch)
        arrived.append((item, new, replace(item.measurement, shots=shots, rows=rows)))
    return [replace(m, samples=_samples(item, new, pool)) for item, new, m in arrived]


def _samples(item: OpenSet, new: dict[str, list[Batch]], pool: Pool) -> dict[str, Sample]:
    """Put the new batches in their places. If any failed, the set's own lose their weights."""
    whole = all(batch.is_complete for batches in new.values() for batch in batches)
    samples = {}
    for name in dict.fromkeys([*item.measurement.samples, *item.pool_keys]):
        old, added = item.measurement.samples.get(name, Sample()), new.get(name, [])
        settled = old.batches[: len(old.batches) - len(added)]
        if name in item.pool_keys:
            others = pool.sample(item.pool_keys[name], item.qubits).batches
            sample, added = Sample.pooled(settled + others), [b for b in added if not b.is_complete]
        elif whole:
            sample, added = Sample((*settled, *added), old.weights), []
        else:
            sample = Sample(settled, (0.0,) * len(settled))
        rest = [batch.salvaged() for batch in added if len(batch.outcomes)]
        samples[name] = sample.extended(rest, [0.0] * len(rest))
    return samples
