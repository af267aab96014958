"""Running the parameter sets of a call, round by round, in shared jobs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_lbcs.adaptive.budget import Round
from qiskit_lbcs.adaptive.measurement import Measurement
from qiskit_lbcs.batches.plan import Plan
from qiskit_lbcs.execution.calibrations import Calibrations, shots_serving
from qiskit_lbcs.execution.channel import Channel, Watch
from qiskit_lbcs.execution.orders import Order, Outcomes, to_batch, to_calibration
from qiskit_lbcs.execution.rows import common_row_shots
from qiskit_lbcs.machine import limits
from qiskit_lbcs.machine.progress import progress_bar
from qiskit_lbcs.paulis import bits


@dataclass(frozen=True, eq=False)
class Step:
    """One parameter set's part in a round: an order for each plan, then any for calibration."""

    measurement: Measurement
    round: Round
    plans: list[Plan]
    orders: list[Order]


class Journal(Watch):
    """Is told of each round before it is submitted and after it is taken in."""

    def open(self) -> None:
        """Take note that the call starts."""

    def begin(self, steps: Sequence[Step]) -> None:
        """Take note of a round that is about to be submitted."""

    def end(self, steps: Sequence[Step]) -> None:
        """Take note of a round that is complete."""

    def close(self) -> None:
        """Take note that the call needs no recovery."""

    def advice(self) -> str:
        """Tell the user what else can be done about a failure."""
        return ""


def rounds(
    measurements: Sequence[Measurement], channel: Channel, calibrated: Callable[[np.ndarray], int]
) -> Iterator[list[Step]]:
    """Yield rounds until all are finished. The caller reports back to the measurements between."""
    groups = [measurements] if channel.shares_jobs else [[m] for m in measurements]
    with progress_bar("Measuring", len(measurements), "parameter set") as bar:
        for group in groups:
            while steps := _next_steps(group, channel, calibrated):
                bar.update(len(group) - len(steps))
                yield steps
                group = [step.measurement for step in steps]
            bar.update(len(group))


def measure(
    measurements: Sequence[Measurement],
    channel: Channel,
    calibrations: Calibrations,
    rng: np.random.Generator,
    journal: Journal,
) -> None:
    """Measure until all are finished, or a job fails, or the call is cancelled."""
    if journal.cancelled:
        return
    for steps in rounds(measurements, channel, calibrations.shots):
        if journal.cancelled:
            return
        for step in steps:
            step.measurement.use(calibrations)
        journal.begin(steps)
        results = iter(channel.measure([o for step in steps for o in step.orders], rng, journal))
        outcomes = [[next(results) for _ in step.orders] for step in steps]
        whole = all(o.shots.all() for own in outcomes for o in own)
        for step, own in zip(steps, outcomes, strict=True):
            for order, result in list(zip(step.orders, own, strict=True))[len(step.plans) :]:
                calibrations.add(
                    order.qubits, to_calibration(order.flips, result, len(order.qubits))
                )
        for step, own in zip(steps, outcomes, strict=True):
            _report(step, own, calibrations)
        if not whole or journal.failures:
            return
        journal.end(steps)


def _report(step: Step, outcomes: Sequence[Outcomes], calibrations: Calibrations) -> None:
    measurement = step.measurement
    measurement.spend(sum(len(o.bits) for o in outcomes), sum(o.circuits for o in outcomes))
    batches = [
        to_batch(plan, order.flips, result)
        for plan, order, result in zip(step.plans, step.orders, outcomes, strict=False)
    ]
    measurement.use(calibrations)
    uncalibrated = measurement.twirled and step.round.counts and measurement.calibration is None
    if all(batch.is_complete for batch in batches) and not uncalibrated:
        measurement.absorb(step.round, batches)
    else:
        for batch in batches:
            if len(batch.outcomes):
                measurement.keep(batch.salvaged())


def _next_steps(
    measurements: Sequence[Measurement], channel: Channel, calibrated: Callable[[np.ndarray], int]
) -> list[Step]:
    requests = []
    promised: list[tuple[np.ndarray, int]] = []
    for measurement in measurements:
        qubits, at_hand = measurement.physical_qubits, 0
        if measurement.twirled:
            at_hand = calibrated(qubits) + shots_serving(qubits, promised)
        if (request := measurement.request(at_hand)) is not None:
            requests.append((measurement, request))
            if request.round.calibration_shots:
                promised.append((qubits, request.round.calibration_shots))
    words = sum(
        request.round.folds * request.round.shots * bits.num_words(len(m.observables.qubits))
        for m, request in requests
    )
    limits.require_memory(
        words * limits.BYTES_PER_SHOT,
        "The next round of shots",
        "Ask for less precision or fewer parameter sets, or lower max_shots.",
    )
    steps = []
    lengths = common_row_shots([request.sizes for _, request in requests])
    for (measurement, request), length in zip(requests, lengths, strict=True):
        equal = channel.shares_jobs or measurement.twirled
        plans, calibration = measurement.draw(request, channel.row_shots(length) if equal else None)
        program, qubits, rng = measurement.program, measurement.physical_qubits, measurement.rng
        orders = [Order.of(plan, program, measurement.values, qubits) for plan in plans]
        if measurement.twirled:
            orders = [order.twirled(rng, paired=request.paired) for order in orders]
        if calibration is not None:
            order = Order.of(calibration, program.blank, np.zeros(0), qubits)
            orders.append(order.twirled(rng, paired=True))
        steps.append(Step(measurement, request.round, plans, orders))
    return steps
