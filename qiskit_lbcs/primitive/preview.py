"""Rehearsing a call to learn its cost, with nothing submitted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_lbcs.adaptive.measurement import Measurement
from qiskit_lbcs.adaptive.rounds import rounds
from qiskit_lbcs.execution.calibrations import Calibrations, shots_serving
from qiskit_lbcs.execution.channel import Channel
from qiskit_lbcs.execution.cost import Cost, qpu_seconds


def rehearse(
    measurements: Sequence[Measurement], channel: Channel, calibrations: Calibrations
) -> Cost:
    """Go through the rounds as if every variance came out as expected."""
    pretended: list[tuple[np.ndarray, int]] = []

    def calibrated(qubits: np.ndarray) -> int:
        return calibrations.shots(qubits) + shots_serving(qubits, pretended)

    jobs = 0
    for steps in rounds(measurements, channel, calibrated):
        jobs += channel.count_jobs([order for step in steps for order in step.orders])
        for step in steps:
            for order in step.orders:
                step.measurement.spend(int(order.shots.sum()), len(order.rows))
            pretended += [(o.qubits, int(o.shots.sum())) for o in step.orders[len(step.plans) :]]
            step.measurement.assume(step.round, step.plans)
    shots, rows = sum(m.shots for m in measurements), sum(m.rows for m in measurements)
    return Cost(shots, rows, jobs, qpu_seconds(shots, jobs))
