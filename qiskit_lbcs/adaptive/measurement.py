"""The measurement of one parameter set, from its pilot to its record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qiskit_lbcs.adaptive.belief import Belief
from qiskit_lbcs.adaptive.budget import Budget, Round
from qiskit_lbcs.adaptive.learner import Learner
from qiskit_lbcs.batches.batch import Batch
from qiskit_lbcs.batches.error_bars import calibration_variance, floored_variance
from qiskit_lbcs.batches.plan import Plan, draw_plan, fewest_rows
from qiskit_lbcs.bias.design import TableDesign
from qiskit_lbcs.execution.calibrations import Calibrations
from qiskit_lbcs.execution.program import Program
from qiskit_lbcs.execution.rows import RowSizes
from qiskit_lbcs.mitigation.readout import Calibration
from qiskit_lbcs.paulis import PauliStrings
from qiskit_lbcs.records.record import Record

_TWIRLS = 32
"""The fewest pairs of flip patterns in a twirled plan, where there are rows for them."""
_NEW_STATE, _NEW_PLAN = 1.3, 2.0
"""The changes in variance at which earlier calls are forgotten, and the plan is looked at again."""
_SMALL_STEP = 1.25
"""The largest change of a parameter, in radians, after which a state counts as familiar."""


@dataclass(frozen=True)
class Request:
    """A round, the row lengths that suit it, and whether its rows come in twirled pairs."""

    round: Round
    sizes: RowSizes
    paired: bool


class Measurement:
    """Asks for rounds of shots until its budget is met, and keeps what comes back."""

    def __init__(
        self,
        learner: Learner,
        program: Program,
        values: np.ndarray,
        budget: Budget,
        rng: np.random.Generator,
        *,
        twirled: bool,
        costly_rounds: bool,
        rehearsal: bool,
    ) -> None:
        self.observables = learner.observables
        self.program, self.values, self.budget, self.rng = program, values, budget, rng
        self.twirled = twirled
        self.calibration: Calibration | None = None
        self.shots = self.rows = 0
        self._learner = learner
        self._costly_rounds = costly_rounds
        self._rehearsal = rehearsal
        self._belief: Belief | None = None
        self._familiar: bool | None = None
        self._batches: list[Batch] = []
        self._weights: list[float] = []
        self._closing_weights: list[float] = []
        """The weights that would complete the estimate if no further round came."""

    @property
    def physical_qubits(self) -> np.ndarray:
        """The backend's qubits that are read."""
        return self.program.placement[self.observables.qubits]

    @property
    def is_blind(self) -> bool:
        """Whether neither a reference nor a shot says anything of the state."""
        return bool(len(self.observables.terms)) and self._learner.is_blind

    def use(self, calibrations: Calibrations) -> None:
        """Take the best calibration at hand."""
        if self.twirled:
            self.calibration = calibrations.get(self.physical_qubits)

    def request(self, calibrated: int) -> Request | None:
        """Return the next round, or None at the end. ``calibrated`` counts shots at hand."""
        if not len(self.observables.terms):
            return None
        if not self.shots and self._learner.wants_pilot and (round_ := self.budget.pilot()):
            return self._with_sizes(round_, np.ones(1))
        if self._rehearsal:
            self._belief = self._belief or self._learner.forecast()
        elif self._belief is None or self.budget.weight_left:
            current = self._learner.belief()
            if self._belief is None or self._belief.design is not current.design:
                self._belief = current.faded(0.5)
        if self._familiar is None:
            self._familiar = self._costly_rounds and self._is_familiar()
        round_ = self.budget.next_round(
            self._belief,
            calibrated if self.twirled else None,
            familiar=self._familiar,
            costly=self._costly_rounds,
        )
        if round_ is None:
            if not self._rehearsal:
                self._learner.last_state = self.program.gate_counts, self.values
            self._belief = None
            return None
        return self._with_sizes(
            round_, self._belief.shares if self._belief.design.stratified else None
        )

    def _is_familiar(self) -> bool:
        last = self._learner.last_state
        return (
            last is not None
            and last[0] == self.program.gate_counts
            and last[1].shape == self.values.shape
            and bool(np.all(np.abs(last[1] - self.values) <= _SMALL_STEP))
        )

    def _with_sizes(self, round_: Round, shares: np.ndarray | None) -> Request:
        """Choose row lengths. With no shares, each shot draws its basis if the rows allow."""
        if not round_.folds:
            sizes = RowSizes.of(round_.calibration_shots, 2 * _TWIRLS, 2, round_.calibration_rows)
            return Request(round_, sizes, False)
        if shares is None:
            return Request(
                round_, RowSizes.of(round_.shots, round_.shots, round_.shots, round_.rows), False
            )
        rows, bases = fewest_rows(shares, round_.shots), len(shares)
        if self.twirled:
            rows = max(rows, _TWIRLS)
        paired = self.twirled and round_.rows >= 2 and round_.shots >= 2 * min(rows, round_.rows)
        width = 1 + paired
        sizes = RowSizes.of(round_.shots // width, rows, bases, round_.rows // width)
        sizes = replace(sizes, shots=(round_.shots + round_.calibration_shots) // width)
        return Request(round_, sizes, paired)

    def draw(self, request: Request, row_shots: int | None) -> tuple[list[Plan], Plan | None]:
        """Return the round's plans, and its calibration plan. Their rows may be pairs."""
        round_, calibration = request.round, None
        left = self.budget.shots_left
        if round_.calibration_shots and row_shots:
            pairs = max(1, round_.calibration_rows // 2)
            calibration = self._in_z(round_.calibration_shots, pairs, 2 * row_shots)
            left -= calibration.shots.sum()
        if not round_.folds:
            return [], calibration
        width = 1 + request.paired
        shots, rows = min(round_.shots, left // round_.folds), round_.rows // width
        if round_.shots + round_.calibration_shots == self.budget.shots_left:
            shots = left // round_.folds
        row_shots = row_shots and width * row_shots
        if self._belief is None:
            return [self._in_z(shots, rows, row_shots)], calibration
        design, shares = self._belief.design, self._belief.shares
        return [
            draw_plan(design, shares, shots, self.rng, max_rows=rows, row_shots=row_shots)
            for _ in range(round_.folds)
        ], calibration

    def _in_z(self, shots: int, rows: int, row_shots: int | None) -> Plan:
        all_z = PauliStrings.all_z(len(self.observables.qubits))
        design = TableDesign.unweighted(self.observables, all_z, np.ones(1))
        return draw_plan(design, design.shares, shots, self.rng, max_rows=rows, row_shots=row_shots)

    def spend(self, shots: int, rows: int) -> None:
        """Count shots and rows that came back, of any kind."""
        self.shots += shots
        self.rows += rows
        self.budget.spend(shots, rows)

    def absorb(self, round_: Round, batches: Sequence[Batch]) -> None:
        """Take a complete round."""
        if not batches:
            return
        is_first = not self._batches
        self._closing_weights = self._weights_closing_with(round_, len(batches))
        self._batches += batches
        self._weights += [0.0] * len(batches)
        self._learner.see_z(np.concatenate([batch.z_outcomes() for batch in batches]))
        if self._belief is None:
            return
        count, shots = len(self.observables), sum(len(batch.outcomes) for batch in batches)
        moments = [[batch.moments(j, self.calibration) for j in range(count)] for batch in batches]
        variances = np.array(
            [[floored_variance([(1, m)]) + m.hidden for m in row] for row in moments]
        )
        self._weights[-len(batches) :] = self.budget.weigh(round_, variances, shots)

        belief = self._belief
        change = belief.change(moments, shots)
        noise = 15 / shots**0.5
        if change > _NEW_STATE and is_first:  # Earlier calls may have seen another state.
            trusted = shots * (change < _NEW_STATE + noise)
            belief = belief.faded(min(1, trusted / max(1, belief.counts.sum())))
        for batch, row in zip(batches, moments, strict=True):
            belief = belief.updated(batch, row)
        if self.calibration is not None:
            parts = [
                [
                    (1 / len(batches), batch, row[j])
                    for batch, row in zip(batches, moments, strict=True)
                ]
                for j in range(count)
            ]
            added = np.array([calibration_variance(self.calibration, part) for part in parts])
            belief = replace(belief, calibration=added * len(self.calibration.outcomes))
        self._belief = belief
        self._learner.learn(belief, shots, surprised=change > _NEW_PLAN + noise)

    def assume(self, round_: Round, plans: Sequence[Plan]) -> None:
        """Go on as if the plans had come back with the expected variances."""
        if self._belief is not None and plans:
            shots = np.array([[plan.shots.sum()] for plan in plans])
            self.budget.weigh(round_, self._belief.variances / shots, int(shots.sum()))

    def keep(self, batch: Batch) -> None:
        """Take what is left of a round that failed in part. It gets no weight."""
        self._batches.append(batch)
        self._weights.append(0.0)
        self._closing_weights.append(0.0)

    def _weights_closing_with(self, round_: Round, count: int) -> list[float]:
        if not round_.counts or not count:
            return self._closing_weights + [0.0] * count
        return self._weights + [self.budget.weight_left / count] * count

    def record(self) -> Record:
        """Return the record so far. Its last round takes any weight that is left."""
        return Record(self.observables, self._batches, self._closing_weights, self.calibration)

    def awaiting(self, round_: Round, plans: Sequence[Plan]) -> Record:
        """Return the record that these plans would complete, with their outcomes still empty."""
        batches = [*self._batches, *map(Batch.empty, plans)]
        weights = self._weights_closing_with(round_, len(plans))
        return Record(self.observables, batches, weights, self.calibration)
