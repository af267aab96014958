"""Running the parameter sets of a call, round by round, in shared jobs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_lbcs.adaptive.parameter_set import ParameterSet, Quota
from qiskit_lbcs.adaptive.pool import Pool
from qiskit_lbcs.batches import Batch, draw_batch, fewest_rows
from qiskit_lbcs.execution import Channel, Order, Outcomes, RowSizes, common_row_shots, filled
from qiskit_lbcs.machine import limits, progress_bar
from qiskit_lbcs.paulis import bits

_TWIRLS = 32
"""The fewest rows whose scatter shows what twirling adds to the variance, to a quarter of it."""


class Step(NamedTuple):
    """One batch of a round, with whose it is and how it is to run."""

    owner: ParameterSet
    quota: Quota
    batch: Batch
    order: Order


def rounds(sets: Sequence[ParameterSet], channel: Channel) -> Iterator[list[Step]]:
    """Yield rounds until all sets are finished. Each must be given to :func:`take_round`."""
    with progress_bar("Measuring", len(sets), "parameter set") as bar:
        for group in [sets] if channel.shares_jobs else [[owner] for owner in sets]:
            running = {owner: owner.rounds(costly=channel.costly_rounds) for owner in group}
            while running:
                asked = {owner: next(own, []) for owner, own in running.items()}
                running = {owner: running[owner] for owner in asked if asked[owner]}
                bar.update(len(asked) - len(running))
                if running:
                    yield _draw({owner: asked[owner] for owner in running}, channel)


def take_round(steps: Sequence[Step], outcomes: Sequence[Outcomes] | None, pool: Pool) -> None:
    """Count what a round spent, and hand out its batches. A rehearsal has no outcomes."""
    done = []
    for index, (owner, quota, batch, order) in enumerate(steps):
        if outcomes is not None:
            batch = filled(batch, order.flips, outcomes[index])
        owner.budget.shots += int(batch.shots.sum())
        owner.budget.rows += len(order.rows) if outcomes is None else outcomes[index].circuits
        if quota.key and batch.shots.all():
            pool.add(quota.key, owner.qubits, batch)
        done.append(Step(owner, quota, batch, order))
    for owner, batches in by_owner(done).items():
        owner.take(batches)


def by_owner(steps: Sequence[Step]) -> dict[ParameterSet, dict[str, list[Batch]]]:
    """Return each parameter set's batches, by the name of their experiment."""
    batches: dict[ParameterSet, dict[str, list[Batch]]] = {}
    for step in steps:
        batches.setdefault(step.owner, {}).setdefault(step.quota.name, []).append(step.batch)
    return batches


def require_round_fits(shots: float, width: int) -> None:
    """Raise ``ValueError`` unless there is memory to evaluate these shots of so many qubits."""
    limits.require_memory(
        shots * bits.num_words(width) * limits.BYTES_PER_SHOT,
        "The next round",
        "Ask for less precision, or fewer shots or parameter sets, or lower max_shots.",
    )


def _draw(asked: dict[ParameterSet, list[Quota]], channel: Channel) -> list[Step]:
    require_round_fits(
        sum(quota.folds * quota.shots for quotas in asked.values() for quota in quotas),
        max(len(owner.qubits) for owner in asked),
    )
    # Pooled quotas come first, so that the set's own take up the shots that they leave over.
    wanted = [
        (owner, quota, *_row_sizes(quota, max(q.shots for q in quotas), owner, channel))
        for owner, quotas in asked.items()
        for quota in sorted(quotas, key=lambda quota: not quota.key)
    ]
    lengths = common_row_shots([sizes for _, _, sizes, _ in wanted])
    steps, spare = [], dict.fromkeys(asked, 0)
    for (owner, quota, _, width), length in zip(wanted, lengths, strict=True):
        length = channel.row_shots(length) * (channel.shares_jobs or owner.flips_readout)
        shots = max(1, quota.shots + spare[owner] // quota.folds)
        for _ in range(quota.folds):
            sizes = {"max_rows": quota.rows // width, "row_shots": width * length}
            batch = draw_batch(quota.design, quota.shares, shots, owner.rng, **sizes)
            batch = replace(batch, twirl_shots=width * channel.twirl_shots(length))
            order = Order.of(batch, quota.program, quota.values, np.array(owner.qubits))
            if owner.flips_readout:
                order = order.twirled(owner.rng, paired=width == 2)
            spare[owner] += quota.shots - int(batch.shots.sum())
            steps.append(Step(owner, quota, batch, order))
    return steps


def _row_sizes(
    quota: Quota, largest: int, owner: ParameterSet, channel: Channel
) -> tuple[RowSizes, int]:
    """Return the row lengths that suit a quota, and 2 if its rows come in pairs, or else 1."""
    shots = quota.shots
    if not quota.design.stratified:  # Each shot draws its basis, if the rows allow.
        return RowSizes.of(shots, shots, shots, quota.rows), 1
    rows = fewest_rows(quota.shares, shots)
    if owner.flips_readout or channel.twirl_shots(shots):
        rows = max(rows, 2, _TWIRLS * shots // largest)
    width = 1 + (owner.flips_readout and quota.rows >= 2 and shots >= 2 * min(rows, quota.rows))
    return RowSizes.of(shots // width, rows, len(quota.shares), quota.rows // width), width
