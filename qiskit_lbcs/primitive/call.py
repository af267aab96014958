"""One call of the estimator, from checked PUBs to a result or an error that keeps the data."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult

from qiskit_lbcs.adaptive import ParameterSet, Pool, rounds, take_round
from qiskit_lbcs.execution import SECONDS_PER_JOB, Channel, Cost, Watch, backend_identity
from qiskit_lbcs.primitive.checkpoint import AlreadyMeasured, Checkpoint
from qiskit_lbcs.primitive.job import NEAR_ENOUGH, MeasurementError, describe_failures
from qiskit_lbcs.primitive.pubs import Pub, by_pub, results_of
from qiskit_lbcs.records import Measurement, Record


@dataclass(frozen=True, eq=False)
class Call:
    """The PUBs of a call, and the parameter sets of all of them in order."""

    pubs: Sequence[Pub]
    sets: Sequence[ParameterSet]
    channel: Channel
    pool: Pool
    rng: np.random.Generator

    def fingerprint(self, backend: Any) -> str:
        """Return a digest that is equal, in any process, for calls that measure the same thing."""
        digest = hashlib.blake2b(backend_identity(backend, calibration=False), digest_size=12)
        for pub in self.pubs:
            digest.update(pub.identity + pub.values.tobytes() + b"".join(g.key for g in pub.groups))
        return digest.hexdigest()

    def run(self, watch: Watch) -> tuple[PrimitiveResult, list[str]]:
        """Return the result, and warnings for the user."""
        broadcasts = [pub.broadcast for pub in self.pubs]
        checkpoint = watch if isinstance(watch, Checkpoint) else None
        self.pool.refresh()
        if checkpoint:
            checkpoint.open(broadcasts, self.sets, self.channel)
        try:
            self._measure(watch, checkpoint)
            measurements = [owner.measurement() for owner in self.sets]
            stopped = watch.cancelled or watch.failures
            results = None if stopped else results_of(broadcasts, measurements)
        except AlreadyMeasured as stored:
            measurements = stored.measurements
            return results_of(broadcasts, measurements), list(self._warnings(measurements))
        except Exception as error:
            if not any(owner.budget.shots for owner in self.sets):
                raise
            raise self._error(f"The call failed: {error}", watch) from error
        if checkpoint:
            checkpoint.close()
        if results is not None:
            return results, [*self.channel.warnings, *self._warnings(measurements)]
        if watch.cancelled:
            raise self._error("The call was cancelled.", watch)
        cause = next(iter(watch.failures.values()))
        raise self._error(describe_failures(watch.failures), watch) from cause

    def rehearse(self) -> Cost:
        """Go through the rounds as if every variance came out as expected, and submit nothing."""
        self.pool.refresh()
        jobs, seconds = 0, 0.0
        for steps in rounds(self.sets, self.channel):
            orders = [step.order for step in steps]
            jobs += self.channel.count_jobs(orders)
            seconds += sum(int(own.shots.sum()) * self.channel.shot_seconds(own) for own in orders)
            take_round(steps, None, self.pool)
        budgets = [owner.budget for owner in self.sets]
        for index, own in enumerate(by_pub([pub.broadcast for pub in self.pubs], budgets)):
            if cut := [budget for budget in own if budget.limit == "max_shots"]:
                warnings.warn(
                    f"max_shots would stop PUB {index} short of its precision, which needs about "
                    f"{max(1, *(budget.shortfall for budget in cut)):.2g} times the shots. This is "
                    "the cost of the shortened run. Raise max_shots, or ask for less precision.",
                    stacklevel=3,
                )
        shots, rows = sum(b.shots for b in budgets), sum(b.rows for b in budgets)
        return Cost(shots, rows, jobs, SECONDS_PER_JOB * jobs + seconds)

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
            if names and worst > NEAR_ENOUGH * precision:
                yield (
                    f"PUB {index} was stopped by {names} at a standard error of {worst:.3g}, short "
                    f"of the precision {precision:.3g}. The stds are the true ones. "
                    f"Raise {names} to go further."
                )
            for text in dict.fromkeys(text for _, m in own for text in m.estimates.warnings):
                yield f"In PUB {index}, {text}"
