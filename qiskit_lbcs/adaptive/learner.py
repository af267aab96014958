"""What an estimator remembers of one set of observables: its design, and the state so far."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import vstack

from qiskit_lbcs.adaptive.belief import Belief
from qiskit_lbcs.batches import Batch, Moments
from qiskit_lbcs.bias import BiasOptimizer, Tables, design_of, fit_bias, model_of
from qiskit_lbcs.bias.design import Design, TableDesign
from qiskit_lbcs.bias.planner import Planner, depends_on_state
from qiskit_lbcs.bias.variance import exact_variance
from qiskit_lbcs.execution.cost import SECONDS_PER_SHOT
from qiskit_lbcs.paulis import Observables, PauliStrings
from qiskit_lbcs.states import ExactState, Mixture, Reference

_ROUNDS_KEPT, _SHOTS_KEPT_EACH, _SHOTS_IN_MODEL, _SHOTS_FOR_REVIEW = 8, 2000, 4000, 40
_NEW_STATE, _NEW_PLAN = 1.3, 2.0
"""The changes in variance at which earlier calls are forgotten, and the plan is looked at again."""
_LONGEST_INTERVAL = 64
_HORIZON = 2
"""A new plan is expected to serve this many times the shots that the old one has."""
_PLANNING_SECONDS = 1e-5
"""Times the terms to the power 1.5. It is a formula, since a clock would spoil the seed."""
_WORTH_REPLANNING = 0.94
_RIVAL_TERMS, _RIVAL_MARGIN, _RIVAL_WEIGHT = 3000, 5.0, 0.03


class Learner:
    """Keeps one design, and learns only how many shots it needs."""

    def __init__(
        self,
        observables: Observables,
        source: Design | BiasOptimizer,
        columns: np.ndarray | None,
        max_rows: int | None,
    ) -> None:
        """Take a design, or an optimizer whose reference has the observables' ``columns``."""
        self.observables = observables
        self._columns = columns
        self.latest: tuple | None = None
        """What the latest parameter set with these observables left for the next."""
        self.metadata: dict[str, Any] = {}
        """Entries for the metadata of each result."""
        self.suffix = None if isinstance(source, BiasOptimizer) else source.suffix
        self._source = source
        self._max_rows = max_rows
        self._belief: Belief | None = None

    def belief(self) -> Belief:
        """Return the design to use now, with its variances. This may plan."""
        if self._belief is None:
            design = self._source
            if isinstance(design, BiasOptimizer):
                bias = fit_bias(design, self.observables, self._columns)
                design = design_of(bias, self.observables)
            if isinstance(design, TableDesign) and self._max_rows is not None:
                # A few long rows that each drew a group would add noise that no shots remove.
                design = replace(design, stratified=True)
            self._belief = Belief.of(design, adaptive=False)
        return self._belief

    @property
    def wants_pilot(self) -> bool:
        """Whether shots in Z should come before any plan."""
        return False

    @property
    def is_blind(self) -> bool:
        """Whether neither a reference nor a shot says anything of the state."""
        if self._belief is not None and self._belief.counts.any():
            return False
        if isinstance(self._source, BiasOptimizer):
            return self._columns is None
        return not (isinstance(self._source, TableDesign) and self._source.means.any())

    def forecast(self) -> Belief:
        """Return the belief, with the best guess at the variances that more work can give."""
        belief, source = self.belief(), self._source
        reference = source.reference if isinstance(source, BiasOptimizer) else None
        if belief.design.stratified or belief.counts.any() or len(self.observables) > 1:
            return belief
        if reference is None or self._columns is None:
            return belief
        amplitudes = reference.amplitudes
        leading = Reference(max(amplitudes, key=lambda label: abs(amplitudes[label])))
        state = ExactState.read(leading, leading.num_qubits, self._columns)
        return replace(belief, prior=np.array([exact_variance(belief.design, state)]))

    def see_z(self, outcomes: np.ndarray) -> None:
        """Take shots in the computational basis."""

    def learn(
        self,
        belief: Belief,
        batches: Sequence[Batch],
        moments: Sequence[Moments],
        *,
        is_new_state: bool,
    ) -> Belief:
        """Take a round's batches of the belief's design, and return the belief after them."""
        shots = sum(len(batch.outcomes) for batch in batches)
        change, noise = belief.change(moments, shots), 15 / shots**0.5
        if change > _NEW_STATE and is_new_state:  # Earlier calls may have seen another state.
            trusted = shots * (change < _NEW_STATE + noise)
            belief = belief.faded(min(1, trusted / max(1, belief.counts.sum())))
        for batch, own in zip(batches, moments, strict=True):
            belief = belief.updated(batch, own)
        self._keep(belief, shots, surprised=change > _NEW_PLAN + noise)
        return belief

    def _keep(self, belief: Belief, shots: int, *, surprised: bool) -> None:
        if self._belief is not None and belief.design is self._belief.design:
            self._belief = belief

    def size(self) -> int:
        """Return roughly the bytes held."""
        size = 64 * self.observables.coefficients.nnz
        if self._belief is not None and isinstance(self._belief.design, TableDesign):
            size += 24 * self._belief.design.tables.weights.nnz
            size += 32 * self._belief.prior.size
        return size


class JointLearner(Learner):
    """Plans a joint design, and plans again when the state has left its model behind.

    A mixture of bit strings knows nothing of a state that is far from the Z basis. So wherever
    plain grouping might do as well, it runs beside the joint design with a small weight, and
    takes over if it measures better.
    """

    def __init__(
        self,
        observables: Observables,
        source: BiasOptimizer,
        columns: np.ndarray | None,
        max_rows: int | None,
    ) -> None:
        super().__init__(observables, source, columns, max_rows)
        self._model = model_of(source.reference, columns)
        self._learns = depends_on_state(observables.terms)
        self._recent: deque[np.ndarray] = deque(maxlen=_ROUNDS_KEPT)
        self._contenders: list[TableDesign] = []
        self._leader = 0
        self._new_z = self._rounds = self._shots = 0
        self._interval = 1

    @property
    def wants_pilot(self) -> bool:
        return self._learns and self._model is None and not self._recent

    def see_z(self, outcomes: np.ndarray) -> None:
        if self._learns and len(outcomes):
            self._recent.appendleft(outcomes[:: -(-len(outcomes) // _SHOTS_KEPT_EACH)].copy())
            self._new_z += len(outcomes)

    def _keep(self, belief: Belief, shots: int, *, surprised: bool) -> None:
        super()._keep(belief, shots, surprised=surprised)
        self._rounds += 1
        self._shots += shots
        if surprised:
            self._interval = min(self._interval, 2)

    def belief(self) -> Belief:
        if self._model is None and self._recent:
            self._belief = self._plan(self._measured_model())
        elif self._belief is None:
            self._belief = self._plan(self._model)
        elif self._new_z >= _SHOTS_FOR_REVIEW and self._rounds >= self._interval:
            self._belief = self._review(self._belief)
        if len(self._contenders) > 1 and self._belief.counts.any():
            self._belief = self._choose_leader(self._belief)
        return self._belief

    def _measured_model(self) -> Mixture:
        self._new_z = self._rounds = 0
        outcomes = np.concatenate(self._recent)[:_SHOTS_IN_MODEL]
        return Mixture.from_shots(outcomes, len(self.observables.qubits))

    def _plan(self, model: Mixture | None) -> Belief:
        planner = Planner(self.observables, model)
        joint = planner.design(*planner.search())
        self._model, self._contenders, self._leader, self._shots = model, [joint], 0, 0
        size = len(self.observables.terms)
        overlaps = joint.tables.weights.nnz > self.observables.coefficients.nnz
        if size <= _RIVAL_TERMS and overlaps:
            rival = planner.grouping()
            equal_shots = len(rival.bases) * rival.tables.by_observable(rival.spreads).max()
            has_rows = 2 * (len(joint.bases) + len(rival.bases)) <= (self._max_rows or np.inf)
            if has_rows and equal_shots < _RIVAL_MARGIN * _best_variance(
                joint.tables, joint.spreads
            ):
                self._contenders.append(rival)
        return Belief.of(self._blend(), adaptive=True)

    def _review(self, belief: Belief) -> Belief:
        """Plan again if the QPU time that it is likely to save is more than planning takes."""
        planning_seconds = _PLANNING_SECONDS * len(self.observables.terms) ** 1.5
        at_stake = _HORIZON * self._shots * SECONDS_PER_SHOT
        if at_stake < planning_seconds:
            return belief
        self._interval = min(4 * self._interval, _LONGEST_INTERVAL)
        model = self._measured_model()
        planner, joint = Planner(self.observables, model), self._contenders[0]
        refitted = planner.design(joint.bases, joint.shares).tables
        ratio = _best_variance(refitted, planner.spreads(refitted)) / _best_variance(
            joint.tables, planner.spreads(joint.tables)
        )
        if ratio > _WORTH_REPLANNING or (1 - ratio) * at_stake < planning_seconds:
            return belief
        new = self._plan(model)
        scale = ratio * belief.variances / np.maximum(new.variances, np.finfo(float).tiny)
        prior = new.prior * np.where(belief.variances > 0, scale, 1)[new.owners]
        return replace(new, prior=prior)

    def _weights(self) -> np.ndarray:
        """Return the weight of each contender."""
        weights = np.full(len(self._contenders), _RIVAL_WEIGHT)
        weights[self._leader] += 1 - weights.sum()
        return weights

    def _by_basis(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, [len(design.bases) for design in self._contenders])

    def _by_part(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, [len(design.spreads) for design in self._contenders])

    def _blend(self) -> TableDesign:
        designs, weights = self._contenders, self._weights()
        if len(designs) == 1:
            return designs[0]
        return replace(
            designs[0],
            bases=PauliStrings.join([design.bases for design in designs]),
            shares=np.concatenate([design.shares for design in designs]) * self._by_basis(weights),
            spreads=np.hstack([design.spreads for design in designs]) * self._by_part(weights**2),
            tables=replace(
                designs[0].tables,
                weights=vstack(
                    [w * d.tables.weights for w, d in zip(weights, designs, strict=True)], "csr"
                ),
            ),
        )

    def _choose_leader(self, belief: Belief) -> Belief:
        before = self._by_part(self._weights())
        parts = np.split(belief.spreads / before**2, [len(self._contenders[0].spreads)])
        variances = [
            _best_variance(d.tables, p) for d, p in zip(self._contenders, parts, strict=True)
        ]
        if variances[1 - self._leader] >= 0.97 * variances[self._leader]:
            return belief
        self._leader = 1 - self._leader
        factors = (self._by_part(self._weights()) / before) ** 2
        design = self._blend()
        return replace(
            belief, design=design, prior=design.spreads, measured=belief.measured * factors
        )


def _best_variance(tables: Tables, spreads: np.ndarray) -> float:
    """Return the largest observable's shots times variance, under the best shares for it."""
    return float(tables.by_observable(np.sqrt(spreads)).max() ** 2)
