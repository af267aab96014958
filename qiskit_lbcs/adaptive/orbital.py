"""Learning how to measure in rotated orbitals."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qiskit_lbcs.adaptive.belief import Belief
from qiskit_lbcs.adaptive.learner import Learner
from qiskit_lbcs.batches import Batch, Moments
from qiskit_lbcs.bias import BiasOptimizer, orbital
from qiskit_lbcs.bias.orbital.frames import unpack
from qiskit_lbcs.execution import SECONDS_PER_SHOT
from qiskit_lbcs.paulis import Observables

_BATCHES_KEPT, _SHOTS_KEPT = 16, 4000
"""The latest batches are kept, and of each basis the latest shots are used."""
_FEWEST_SHOTS = 20
"""In Z, to find the leading determinant."""
_WRONG_MODEL, _HARMLESS_SCATTER = 2.0, 0.1
"""A model is wrong if the occupations scatter this many times more or less than it says. The second
is added to both. It is what one percent of double excitations gives, which any model allows for."""
_MODES_TURNED = 4
"""The rare outcomes of electrons are excitations, and a double one turns this many occupations."""
_WORTH_REFITTING = 0.9
_SEARCH_SECONDS, _LONGEST_SEARCH = 2e-5, 400.0
"""The first is times the orbitals to the power 6. A clock in their place would spoil the seed."""
_REFITS_PER_SEARCH = 10
_PATIENCE, _LONGEST_INTERVAL = 4, 64
"""The rounds between reviews grow by the first, up to the second."""


class OrbitalLearner(Learner):
    """Searches for rotations, and fits their weights again to the covariances that it measures.

    Where the shots in Z contradict the model, it searches again with a model made from
    them. Either is done only once the shots so far have taken longer than it will.
    """

    def __init__(
        self,
        observables: Observables,
        source: BiasOptimizer,
        columns: np.ndarray | None,
        max_rows: int | None,
        operators: orbital.Operators,
    ) -> None:
        super().__init__(observables, source, columns, max_rows)
        self.suffix = orbital.Givens(operators.modes)
        self.metadata["method"] = "orbital"
        self.swing = min(observables.norms.max(), _MODES_TURNED * observables.sizes.max())
        self._operators, self._reference = operators, source.reference
        self._knows_state = columns is not None
        self._in_z = np.zeros((0, 1), np.uint64)
        self._recent: deque[dict[int, np.ndarray]] = deque(maxlen=_BATCHES_KEPT)
        self._shots = self._rounds = 0
        self._interval, self._is_surprised = 1, False
        self._plan: orbital.Plan
        self._weights: np.ndarray

    @property
    def wants_pilot(self) -> bool:
        return not self._knows_state and not len(self._in_z)

    def see_z(self, outcomes: np.ndarray) -> None:
        self._in_z = np.concatenate([outcomes[:_SHOTS_KEPT], self._in_z])[:_SHOTS_KEPT]

    def belief(self) -> Belief:
        if not self._knows_state and len(self._in_z) >= _FEWEST_SHOTS:
            self._knows_state, self._belief = True, self._search_from_shots()
        elif self._belief is None:
            model = orbital.model_of_reference(self._operators, self._reference, self._columns)
            self._belief = self._search(model)
        elif (self._is_surprised or self._rounds >= self._interval) and self._belief.counts.any():
            self._belief = self._review(self._belief)
        return self._belief

    def learn(
        self,
        belief: Belief,
        batches: Sequence[Batch],
        moments: Sequence[Moments],
        *,
        is_new_state: bool,
    ) -> Belief:
        is_current = self._belief is not None and belief.design is self._belief.design
        belief = super().learn(belief, batches, moments, is_new_state=is_new_state)
        for batch in batches if is_current else ():
            parts = np.split(batch.outcomes, batch.basis_starts[1:-1])
            pairs = zip(batch.places.tolist(), parts, strict=True)
            self._recent.appendleft({k: own[:_SHOTS_KEPT].copy() for k, own in pairs})
        return belief

    def _keep(self, belief: Belief, shots: int, *, surprised: bool) -> None:
        super()._keep(belief, shots, surprised=surprised)
        self._rounds += 1
        self._shots += shots
        if surprised:  # The earlier shots may be of another state.
            self._recent.clear()
            self._in_z, self._is_surprised = self._in_z[: _SHOTS_KEPT // _BATCHES_KEPT], True
            self._rounds, self._interval = 0, min(self._interval, _PATIENCE)

    def size(self) -> int:
        if self._belief is None:
            return super().size()
        kept = sum(own.nbytes for batch in self._recent for own in batch.values())
        return super().size() + self._plan.covariances.nbytes + kept

    def _search(self, model: orbital.Model) -> Belief:
        self._plan = orbital.find_plan(self._operators.vectors, model)
        self._recent.clear()
        self._shots, self._rounds, self._interval = 0, 0, 1
        return self._adopt(self._plan, self._plan.weights(self._operators.vectors))

    def _search_from_shots(self) -> Belief:
        return self._search(orbital.model_of_shots(self._operators, self._in_z))

    def _adopt(self, plan: orbital.Plan, weights: np.ndarray) -> Belief:
        self._weights = weights
        design = orbital.design_of_plan(plan, self.observables, self._operators, weights)
        return Belief.of(design, adaptive=True)

    def _is_model_wrong(self) -> bool:
        if len(self._in_z) < _FEWEST_SHOTS:
            return False
        seen = self._operators.modes.diagonals(self._in_z) - self._plan.centres[0]
        expected = np.trace(unpack(self._plan.means[0]))
        low = min(expected, seen.var(axis=0).sum())
        high = max(expected, np.mean(seen**2, axis=0).sum())
        slack = _HARMLESS_SCATTER + _FEWEST_SHOTS / len(seen)
        return bool(high + slack > _WRONG_MODEL * (low + slack))

    def _review(self, belief: Belief) -> Belief:
        operators, self._is_surprised = self._operators, False
        seconds = min(_SEARCH_SECONDS * operators.modes.num_orbitals**6, _LONGEST_SEARCH)
        affordable = self._shots * SECONDS_PER_SHOT / seconds
        if affordable * _REFITS_PER_SEARCH < 1 or len(self._plan.frames) == 1:
            return belief
        if affordable >= 1 and self._is_model_wrong():
            return self._search_from_shots()
        if self._rounds < self._interval:  # After a surprise, a refit must wait for new shots.
            return belief
        self._rounds, self._interval = 0, min(_PATIENCE * self._interval, _LONGEST_INTERVAL)
        outcomes = (
            np.concatenate([batch.get(k, self._in_z[:0]) for batch in (*self._recent, {})])
            for k in range(len(self._plan.frames))
        )
        plan = self._plan.informed([operators.modes.diagonals(x[:_SHOTS_KEPT]) for x in outcomes])
        plan = plan.balanced(operators.vectors)
        weights = plan.weights(operators.vectors)
        old, new = (np.sqrt(plan.spreads(w)).sum(axis=1) ** 2 for w in (self._weights, weights))
        if new.max() > _WORTH_REFITTING * old.max():
            return belief
        refitted = self._adopt(plan, weights)
        scales = belief.variances * np.divide(new, old * refitted.variances, 0 * new, where=old > 0)
        return replace(refitted, prior=refitted.prior * scales[refitted.owners])
