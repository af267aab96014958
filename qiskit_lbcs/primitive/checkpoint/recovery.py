"""Finishing a call from its checkpoint folder."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from qiskit.primitives import PrimitiveResult

from qiskit_lbcs.batches.batch import Batch
from qiskit_lbcs.execution.calibrations import Calibrations
from qiskit_lbcs.execution.channel import Channel
from qiskit_lbcs.execution.orders import Outcomes, to_batch, to_calibration
from qiskit_lbcs.execution.sampler import SamplerChannel
from qiskit_lbcs.execution.submissions import Submission, register_of, sort_outcomes
from qiskit_lbcs.primitive.checkpoint.folder import CallFolder, JobFiles, OpenSet
from qiskit_lbcs.primitive.job import MeasurementError, describe_failures
from qiskit_lbcs.primitive.pubs import Spent, split_results
from qiskit_lbcs.records.record import Record


def recover(root: Path, job_id: str | None, channel: Channel, *, resubmit: bool) -> PrimitiveResult:
    """Return the result of a stored call, from its data and the results of its open jobs."""
    folder = _find(root, job_id)
    broadcasts, fingerprint, fixed_shots = folder.read_call()
    sets = [folder.read_set(number) for number in range(sum(b.num_sets for b in broadcasts))]
    if (stored := folder.read_round()) is not None:
        number, open_sets, submissions = stored
        results: list[list[np.ndarray] | None] = []
        failures: dict[str, BaseException] = {}
        for index, submission in enumerate(submissions):
            files = folder.job(number, index)
            try:
                results.append(_fetch(files, submission, channel, resubmit))
            except Exception as error:
                results.append(None)
                failures[files.read_id() or f"number {index + 1} of {len(submissions)}"] = error
        for item, spent in zip(open_sets, _fill(open_sets, submissions, results), strict=True):
            sets[item.number] = spent
        if failures:
            raise MeasurementError(
                f"{describe_failures(failures)} The other shots are in this error's records, and "
                "stay in the checkpoint. With resubmit=True, recover sends the failed jobs again.",
                [spent.record for spent in sets],
                list(failures),
            )
        for item in open_sets:
            folder.write_set(item.number, sets[item.number])
        folder.end_round()
    marker = folder.marker(fingerprint)
    interrupted = marker.exists() and folder.path.name.endswith(marker.read_text())
    if interrupted:
        marker.unlink()
    unfinished = sum(not spent.record._is_complete for spent in sets)
    if sets and unfinished == len(sets):
        raise MeasurementError(
            "The call stopped before it measured more than a pilot, which gives no estimate. Its "
            "shots are in this error's records. Run the call again.",
            [spent.record for spent in sets],
        )
    pubs = split_results(broadcasts, sets)
    if unfinished:
        warnings.warn(
            f"{unfinished} parameter sets were never measured, and are NaN.", stacklevel=3
        )
    elif (
        interrupted
        and not fixed_shots
        and any(
            (p.data.stds > 1.1 * b.precision).any() for p, b in zip(pubs, broadcasts, strict=True)
        )
    ):
        warnings.warn(
            "The recovered shots fall short of the precision. The stds are the true ones.",
            stacklevel=3,
        )
    return PrimitiveResult(pubs, metadata={"version": 2})


def _find(root: Path, job_id: str | None) -> CallFolder:
    calls = sorted(path.parent for path in root.glob("*/call.npz"))
    if job_id is None:
        unfinished = tuple(path.read_text() for path in root.glob("*.unfinished"))
        calls = [path for path in calls if path.name.endswith(unfinished)] or calls
    else:
        calls = [path for path in calls if path.name.endswith(f"-{job_id}")]
    if not calls:
        raise ValueError(
            f"{root} holds no call{'' if job_id is None else f' with the id {job_id}'}. Give the "
            "checkpoint folder of the estimator that ran it, and the id of its job."
        )
    return CallFolder(calls[-1])


def _fetch(
    files: JobFiles, submission: Submission, channel: Channel, resubmit: bool
) -> list[np.ndarray]:
    if (results := files.read_outcomes()) is not None:
        return results
    if not isinstance(channel, SamplerChannel):
        raise ValueError("the estimator does not have the backend that ran it.")
    pubs = files.read_pubs()
    job = channel.find_job(files.read_id(), files.tag)
    if resubmit and (job is None or job.status() in ("ERROR", "CANCELLED")):
        files.write_id(None)
        job = channel.submit(pubs, submission.shots, np.random.default_rng(), files.tag)
    if job is None:
        raise LookupError("the backend has no such job.")
    files.write_id(job.job_id())
    results = submission.read(job.result(), [register_of(circuit) for circuit, _ in pubs])
    files.write_outcomes(results)
    return results


def _fill(
    sets: Sequence[OpenSet],
    submissions: Sequence[Submission],
    results: Sequence[Sequence[np.ndarray] | None],
) -> list[Spent]:
    shapes = [(rows, len(item.qubits)) for item in sets for rows in item.rows]
    flat = iter(sort_outcomes(shapes, submissions, results))
    outcomes = [[next(flat) for _ in item.rows] for item in sets]
    new = Calibrations()
    for item, own in zip(sets, outcomes, strict=True):
        if len(own) > item.plans:
            new.add(item.qubits, to_calibration(item.flips[-1], own[-1], len(item.qubits)))
    return [_complete(item, own, new) for item, own in zip(sets, outcomes, strict=True)]


def _complete(item: OpenSet, outcomes: Sequence[Outcomes], new: Calibrations) -> Spent:
    record = item.spent.record
    settled = len(record._batches) - item.plans
    added: list[Batch] = [
        to_batch(batch.plan, flips, result)
        for batch, flips, result in zip(
            record._batches[settled:], item.flips, outcomes, strict=False
        )
    ]
    calibration = new.get(item.qubits)
    calibration = (
        record._calibration if calibration is None else calibration.extend(record._calibration)
    )
    weights = list(record._weights)
    uncalibrated = len(item.flips[0]) and calibration is None and any(weights)
    if uncalibrated or not all(batch.is_complete for batch in added):
        added = [batch.salvaged() for batch in added if len(batch.outcomes)]
        weights = [0.0] * (settled + len(added))
    return Spent(
        Record(record._observables, [*record._batches[:settled], *added], weights, calibration),
        item.spent.shots + sum(len(result.bits) for result in outcomes),
        item.spent.rows + sum(result.circuits for result in outcomes),
    )
