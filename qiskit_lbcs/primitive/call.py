"""One call of the estimator, from checked PUBs to a result or an error that keeps the data."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.primitives import PrimitiveResult

from qiskit_lbcs.adaptive import ParameterSet, Pool, rounds, take_round
from qiskit_lbcs.execution.channel import Channel, Watch
from qiskit_lbcs.execution.cost import Cost, qpu_seconds
from qiskit_lbcs.primitive.checkpoint import Checkpoint
from qiskit_lbcs.primitive.job import MeasurementError, describe_failures
from qiskit_lbcs.primitive.pubs import Pub, by_pub, results_of
from qiskit_lbcs.records import Measurement, Record

_NEAR_ENOUGH = 1.05
"""A standard error this far over the precision is within its own scatter, and gets no warning."""


@dataclass(frozen=True, eq=False)
class Call:
    """The PUBs of a call, and the parameter sets of all of them in order."""

    pubs: Sequence[Pub]
    sets: Sequence[ParameterSet]
    channel: Channel
    pool: Pool
    rng: np.random.Generator

    def fingerprint(self) -> str:
        """Return a digest that is equal, in any process, for calls that measure the same thing."""
        digest = hashlib.blake2b(digest_size=12)
        for pub in self.pubs:
            digest.update(pub.identity + pub.values.tobytes() + b"".join(g.key for g in pub.groups))
        return digest.hexdigest()

    def run(self, watch: Watch) -> tuple[PrimitiveResult, list[str]]:
        """Return the result, and warnings for the user."""
        broadcasts = [pub.broadcast for pub in self.pubs]
        checkpoint = watch if isinstance(watch, Checkpoint) else None
        self.pool.refresh()
        if checkpoint:
            checkpoint.open(broadcasts, self.sets)
        try:
            self._measure(watch, checkpoint)
            measurements = [owner.measurement() for owner in self.sets]
            stopped = watch.cancelled or watch.failures
            results = None if stopped else results_of(broadcasts, measurements)
        except Exception as error:
            if not any(owner.budget.shots for owner in self.sets):
                raise
            raise self._error(f"The call failed: {error}", watch) from error
        if checkpoint and (watch.cancelled or not watch.failures):
            checkpoint.close()
        if results is not None:
            return results, list(self._warnings(measurements))
        if watch.cancelled:
            raise self._error("The call was cancelled.", watch)
        cause = next(iter(watch.failures.values()))
        raise self._error(describe_failures(watch.failures), watch) from cause

    def rehearse(self) -> Cost:
        """Go through the rounds as if every variance came out as expected, and submit nothing."""
        self.pool.refresh()
        jobs = 0
        for steps in rounds(self.sets, self.channel):
            jobs += self.channel.count_jobs([step.order for step in steps])
            take_round(steps, None, self.pool)
        shots = sum(owner.budget.shots for owner in self.sets)
        rows = sum(owner.budget.rows for owner in self.sets)
        return Cost(shots, rows, jobs, qpu_seconds(shots, jobs))

    def _measure(self, watch: Watch, checkpoint: Checkpoint | None) -> None:
        """Measure until all sets are finished, or a job fails, or the call is cancelled."""
        for steps in () if watch.cancelled else rounds(self.sets, self.channel):
            if watch.cancelled:
                return
            if checkpoint:
                checkpoint.begin(steps)
            outcomes = self.channel.measure([step.order for step in steps], self.rng, watch)
            take_round(steps, outcomes, self.pool)
            if watch.failures or not all(own.shots.all() for own in outcomes):
                return
            if checkpoint:
                checkpoint.end()

    def _error(self, cause: str, watch: Watch) -> MeasurementError:
        records = [Record(owner.measurement()) for owner in self.sets]
        kept = f"The {sum(r.shots for r in records):,} shots so far are in this error's records."
        advice = watch.advice() if isinstance(watch, Checkpoint) else ""
        return MeasurementError(f"{cause} {kept} {advice}".strip(), records, list(watch.failures))

    def _warnings(self, measurements: Sequence[Measurement]) -> Iterator[str]:
        broadcasts = [pub.broadcast for pub in self.pubs]
        pairs = list(zip(self.sets, measurements, strict=True))
        for index, own in enumerate(by_pub(broadcasts, pairs)):
            precision = broadcasts[index].precision
            worst = max((m.estimates.stds.max() for _, m in own), default=0)
            names = " and ".join(sorted({o.budget.limit for o, _ in own if o.budget.limit}))
            if names and worst > _NEAR_ENOUGH * precision:
                yield (
                    f"PUB {index} was stopped by {names} at a standard error of {worst:.3g}, short "
                    f"of the precision {precision:.3g}. The stds are the true ones. "
                    f"Raise {names} to go further."
                )
            for text in dict.fromkeys(text for _, m in own for text in m.estimates.warnings):
                yield f"In PUB {index}, {text}"
