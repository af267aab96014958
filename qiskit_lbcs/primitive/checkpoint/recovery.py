"""Finishing a call from its checkpoint folder."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from qiskit.primitives import PrimitiveResult

from qiskit_lbcs.adaptive import Pool
from qiskit_lbcs.batches import Batch, Sample
from qiskit_lbcs.execution.channel import Channel
from qiskit_lbcs.execution.orders import filled
from qiskit_lbcs.execution.sampler import SamplerChannel
from qiskit_lbcs.execution.submissions import Submission, register_of, sort_outcomes
from qiskit_lbcs.primitive.checkpoint.folder import CallFolder, JobFiles, OpenSet
from qiskit_lbcs.primitive.job import MeasurementError, describe_failures
from qiskit_lbcs.primitive.pubs import results_of
from qiskit_lbcs.records import Measurement, Record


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
        for item, done in zip(open_sets, _fill(open_sets, submissions, results), strict=True):
            sets[item.number] = done
        if failures:
            raise MeasurementError(
                f"{describe_failures(failures)} The other shots are in this error's records, and "
                "stay in the checkpoint. With resubmit=True, recover sends the failed jobs again.",
                list(map(Record, sets)),
                list(failures),
            )
        for item in open_sets:
            folder.write_set(item.number, sets[item.number])
        folder.end_round()
    marker = folder.marker(fingerprint)
    interrupted = marker.exists() and folder.path.name.endswith(marker.read_text())
    if interrupted:
        marker.unlink()
    unfinished = sum(not measurement.is_complete for measurement in sets)
    if sets and unfinished == len(sets):
        raise MeasurementError(
            "The call stopped before it measured more than a pilot, which gives no estimate. Its "
            "shots are in this error's records. Run the call again.",
            list(map(Record, sets)),
        )
    pubs = results_of(broadcasts, sets)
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
    return pubs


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
