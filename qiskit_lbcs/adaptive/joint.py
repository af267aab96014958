"""Learning a joint design: when to look at the state, and when to plan again.

Both follow the budget's cost model. A look must cost a small part of the call. A new plan must be
likely to save more QPU time than it takes to make.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qiskit_lbcs.adaptive.belief import REAL_GAIN, Belief, is_better
from qiskit_lbcs.adaptive.budget import Budget
from qiskit_lbcs.adaptive.learner import Learner
from qiskit_lbcs.adaptive.opening import SHORT_PILOT, Opening
from qiskit_lbcs.batches import Batch, Moments
from qiskit_lbcs.bias import BiasOptimizer, Planner, TableDesign, Tables, depends_on_state, model_of
from qiskit_lbcs.execution import SECONDS_PER_SHOT
from qiskit_lbcs.paulis import Observables, largest_by
from qiskit_lbcs.states import Mixture

_FEWEST_SHOTS, _ENOUGH_SHOTS = 40, 4000
"""In Z, for a model. The first tells a state from another; the second plans within about 1 %."""
_ROUNDS_KEPT = 8
"""Older shots in Z are of a state that a loop has left."""
_SAMPLING_LOSS = 1.5
"""Over the root of a model's shots: about the part by which its plan falls short of the best."""
_SECONDS_PER_TERM = 3e-4
"""To plan. It is a formula, since a clock would spoil the seed."""
_HORIZON = 2
"""A new plan is expected to serve this many times the shots that the old one has."""
_SLOWDOWN, _LONGEST_INTERVAL = 4, 64
"""The rounds between reviews grow, so that these take ever less of a loop's time."""
_WRONG_MODEL = 3.0
"""A plan this much worse on new shots in Z is of another state. One rare shot can give 2."""
_ROUNDS_IN_CALL = 20
"""A look takes a round of its own if the call's shots cost as much as this many."""
_SHOTS_FOR_TRIAL = 10_000
"""Where it needs none: a smaller call's trial would be too short to tell designs apart."""
_UNSEEN_OUTCOME = 4.0
"""A shot that turns a term adds this times its square, and a trial may have missed it. Each group
is allowed the largest such effect, so that the shares stay equal where a trial cannot tell."""
_ROWS_PER_GROUP = 12
"""A trial of two folds, with rows in pairs, must leave most rows to the rounds after it."""


class JointLearner(Learner):
    """Plans a joint design from a model of the state, or keeps plain grouping if that is better."""

    def __init__(
        self,
        observables: Observables,
        source: BiasOptimizer,
        columns: np.ndarray | None,
        max_rows: int | None,
    ) -> None:
        super().__init__(observables, source, columns, max_rows)
        self._opening, self._learns = Opening(observables), depends_on_state(observables.terms)
        self._model, self._model_shots = model_of(source.reference, columns), math.inf
        self._joint: Belief | None = None
        """The belief in the latest joint design, before any shot."""
        self._design: TableDesign
        self._grouped_prior: np.ndarray | None = None
        """What its model says of plain grouping, if that is ever tried."""
        self._grouped: Belief | None = None
        """What the latest trial measured, until a design has been chosen and has done better."""
        self._recent: deque[np.ndarray] = deque(maxlen=_ROUNDS_KEPT)
        self._precision, self._call_shots, self._error = 0.0, math.inf, 0.0
        self._pilot, self._in_trial, self._is_checking = 0.0, False, False
        self._new_z = self._rounds = self._shots = self._all_shots = self._next_trial = 0
        self._interval = 1

    def begin(self, budget: Budget, *, is_new_state: bool, rehearsal: bool) -> None:
        self._precision, shots = budget.precision or 0.0, float(budget.shots_left)
        self._call_shots, is_unknown = shots, self._model is None and not self._recent
        if self._precision:
            shots = min(shots, self._expected_variance() / self._precision**2)
        has_round = is_new_state and (self._precision or (is_unknown and not self._all_shots))
        can_look = shots >= (
            _SHOTS_FOR_TRIAL if has_round else _ROUNDS_IN_CALL * budget.round_shots
        )
        is_due = can_look and (is_new_state or self._all_shots >= self._next_trial)
        self._in_trial = is_due and self._needs_trial
        # With a precision, the budget's own look has shots in Z.
        self._is_checking = self._in_trial or (can_look and is_new_state and not self._precision)
        self._pilot = 0.0
        if self._learns and not self._in_trial:
            self._pilot = self._opening.pilot if is_unknown else SHORT_PILOT * self._is_checking
        if rehearsal:  # Nothing will be learned, so a pilot stands for the trial's round.
            self._pilot = self._pilot or SHORT_PILOT * (self._in_trial and not self._precision)
            self._in_trial = self._is_checking = False
        elif self._is_checking:
            self._next_trial = int(_SLOWDOWN * (self._all_shots + shots))
            self._new_z, self._grouped = 0, None
            self._recent.clear()

    @property
    def wants_pilot(self) -> float:
        return self._pilot

    def see_z(self, outcomes: np.ndarray) -> None:
        if self._learns and len(outcomes):
            self._recent.appendleft(outcomes[:: -(-2 * len(outcomes) // _ENOUGH_SHOTS)].copy())
            self._new_z += len(outcomes)

    def belief(self) -> Belief:
        if self._in_trial:
            return self._opening.trial
        if self._recent and (self._model is None or (self._is_checking and self._is_wrong())):
            self._belief = self._plan(self._measured_model())
        elif self._belief is None:
            self._belief = self._plan(self._model)
        elif self._new_z >= _FEWEST_SHOTS and self._rounds >= self._interval:
            self._belief = self._review(self._belief)
        if self._is_checking and self._grouped is not None:
            self._belief = self._choose(self._grouped)
        self._is_checking = False
        return self._belief

    def learn(
        self,
        belief: Belief,
        batches: Sequence[Batch],
        moments: Sequence[Moments],
        *,
        is_new_state: bool,
    ) -> Belief:
        belief = super().learn(belief, batches, moments, is_new_state=is_new_state)
        if belief.trial:
            unseen = _UNSEEN_OUTCOME * belief.prior / np.maximum(belief.counts[belief.strata], 1)
            unseen = largest_by(belief.owners, unseen, len(self.observables))[belief.owners]
            measured, design = belief.measured + unseen, self._opening.grouping
            belief = replace(belief, design=design, measured=measured, trial=0.0)
            self._in_trial, self._grouped = False, belief
        return belief

    def _keep(self, belief: Belief, shots: int, *, surprised: bool) -> None:
        super()._keep(belief, shots, surprised=surprised)
        self._rounds += 1
        self._shots += shots
        self._all_shots += shots
        if surprised:
            self._interval = min(self._interval, 2)
        rival, self._grouped = self._grouped, None
        if rival and is_better(rival.variances.max(), belief.variances.max()):
            self._belief = rival

    @property
    def _needs_trial(self) -> bool:
        return self._opening.needs_trial((self._max_rows or math.inf) / _ROWS_PER_GROUP)

    def _expected_variance(self) -> float:
        """Return a low guess at shots times variance. Terms off the diagonal scatter fully."""
        if self._belief is not None and self._belief.counts.any():
            return float(self._belief.variances.max())
        return (self.observables.coefficients.power(2) @ ~self.observables.terms.is_diagonal).max()

    def _choose(self, grouped: Belief) -> Belief:
        """Return the joint plan if the model puts it ahead of what the trial measured."""
        if self._joint is None or self._grouped_prior is None:
            return grouped
        self._grouped = grouped = grouped.with_prior(self._grouped_prior)
        measured = grouped.variances.max()
        modelled = grouped.by_observable(self._grouped_prior / grouped.shares[grouped.strata])
        # Where the groups scatter more than the model says, the joint bases probably do too.
        joint = self._joint.variances.max() * max(1, measured / modelled.max())
        return self._joint if is_better(joint, measured) else grouped

    def _measured_model(self) -> Mixture:
        self._new_z = self._rounds = 0
        outcomes = np.concatenate(self._recent)[:_ENOUGH_SHOTS]
        return Mixture.from_shots(outcomes, len(self.observables.qubits))

    def _is_wrong(self) -> bool:
        """Return whether the new shots in Z contradict the model."""
        if self._new_z < _FEWEST_SHOTS:
            return False
        if self._joint is None:
            self._belief = self._plan(self._model)
        tables, seen = self._design.tables, replace(self._measured_model(), doubt=0.0)
        new, old = (
            _best_variance(Planner(self.observables, m), tables) for m in (seen, self._model)
        )
        return new > _WRONG_MODEL * old

    def _plan(self, model: Mixture | None) -> Belief:
        self._error = self._precision
        if len(self.observables) > 1 and model is not None:
            variance = Planner(self.observables, model).rough_variance()
            self._error = max(self._precision, math.sqrt(variance / self._call_shots))
        planner = Planner(self.observables, model, self._error)
        self._design = planner.design(*planner.search())
        if model is not self._model:
            self._model, self._model_shots = model, min(_ENOUGH_SHOTS, sum(map(len, self._recent)))
        self._grouped_prior = planner.grouping().spreads if self._needs_trial else None
        self._joint, self._shots = Belief.of(self._design, adaptive=True), 0
        return self._joint

    def _review(self, belief: Belief) -> Belief:
        """Plan again if the QPU time that it is likely to save is more than planning takes."""
        planning_seconds = _SECONDS_PER_TERM * self.observables.coefficients.nnz
        at_stake = _HORIZON * self._shots * SECONDS_PER_SHOT
        if at_stake < planning_seconds or self._joint is None:
            return belief
        if belief.design is not self._design:  # Only a trial can unseat plain grouping.
            return belief
        self._interval = min(_SLOWDOWN * self._interval, _LONGEST_INTERVAL)
        model, old = self._measured_model(), self._design
        planner = Planner(self.observables, model, self._error)
        refitted = planner.design(old.bases, old.shares).tables
        ratio = _best_variance(planner, refitted) / _best_variance(planner, old.tables)
        # New weights cannot make up for bases that were chosen on too few shots.
        shots = min(_ENOUGH_SHOTS, sum(map(len, self._recent)))
        gain = max(1 - ratio, _SAMPLING_LOSS * (self._model_shots**-0.5 - shots**-0.5))
        if gain < REAL_GAIN or gain * at_stake < planning_seconds:
            return belief
        new = self._plan(model)
        scale = ratio * belief.variances / np.maximum(new.variances, np.finfo(float).tiny)
        return replace(new, prior=new.prior * np.where(belief.variances > 0, scale, 1)[new.owners])


def _best_variance(planner: Planner, tables: Tables) -> float:
    """Return the largest observable's shots times variance, under the best shares for it."""
    return float(tables.by_observable(np.sqrt(planner.spreads(tables))).max() ** 2)
