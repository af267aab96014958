"""One call of the estimator, from checked PUBs to a result or an error that keeps the data."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.primitives import PrimitiveResult

from qiskit_lbcs.adaptive.measurement import Measurement
from qiskit_lbcs.adaptive.rounds import Journal, measure
from qiskit_lbcs.execution.calibrations import Calibrations
from qiskit_lbcs.execution.channel import Channel
from qiskit_lbcs.primitive.job import MeasurementError, describe_failures
from qiskit_lbcs.primitive.pubs import Broadcast, Spent, split_results


@dataclass(frozen=True, eq=False)
class Call:
    """The PUBs of a call, and the parameter sets of all of them in order."""

    broadcasts: Sequence[Broadcast]
    measurements: Sequence[Measurement]
    channel: Channel
    calibrations: Calibrations
    rng: np.random.Generator
    fixed_shots: bool

    def fingerprint(self) -> str:
        """Return a digest that is equal, in any process, for calls that measure the same thing."""
        digest = hashlib.blake2b(digest_size=12)
        for measurement in self.measurements:
            digest.update(measurement.observables.key + measurement.values.tobytes())
            digest.update(repr(sorted(measurement.program.gate_counts.items())).encode())
        return digest.hexdigest()

    def run(self, journal: Journal) -> tuple[PrimitiveResult, list[str]]:
        """Return the result, and warnings for the user."""
        self.calibrations.drop_stale()
        journal.open()
        try:
            measure(self.measurements, self.channel, self.calibrations, self.rng, journal)
        except Exception as error:
            if not any(measurement.shots for measurement in self.measurements):
                raise
            raise self._error(f"The call failed: {error}", journal) from error
        if journal.cancelled:
            journal.close()
            raise self._error("The call was cancelled.", journal)
        if journal.failures:
            cause = next(iter(journal.failures.values()))
            raise self._error(describe_failures(journal.failures), journal) from cause
        results = split_results(self.broadcasts, [spent(m) for m in self.measurements])
        journal.close()
        return PrimitiveResult(results, metadata={"version": 2}), self._warnings(results)

    def _error(self, cause: str, journal: Journal) -> MeasurementError:
        records = [measurement.record() for measurement in self.measurements]
        kept = f"The {sum(r.shots for r in records):,} shots so far are in this error's records."
        return MeasurementError(
            f"{cause} {kept} {journal.advice()}".strip(), records, list(journal.failures)
        )

    def _warnings(self, results: Sequence) -> list[str]:
        messages = []
        measurements = iter(self.measurements)
        for index, (broadcast, result) in enumerate(zip(self.broadcasts, results, strict=True)):
            own = [next(measurements) for _ in range(broadcast.num_sets)]
            worst = result.data.stds.max(initial=0)
            limits = {m.budget.limit for m in own if m.budget.limit}
            if limits and worst > 1.05 * broadcast.precision:
                names = " and ".join(sorted(limits))
                messages.append(
                    f"PUB {index} was stopped by {names} at a standard error of {worst:.3g}, short "
                    f"of the precision {broadcast.precision:.3g}. The stds are the true ones. "
                    f"Raise {names} to go further."
                )
            if any(
                m.calibration and m.calibration.unresolved(m.observables.terms).any() for m in own
            ):
                messages.append(
                    f"In PUB {index}, readout noise leaves too little of some terms to restore, so "
                    "they stay biased. Spend more shots, or measure on better qubits."
                )
        return messages


def spent(measurement: Measurement) -> Spent:
    """Return what a parameter set has measured and used so far."""
    return Spent(measurement.record(), measurement.shots, measurement.rows)
