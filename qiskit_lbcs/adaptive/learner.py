"""What an estimator remembers of one set of observables: its design, and the state so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_lbcs.adaptive.belief import KURTOSIS, Belief
from qiskit_lbcs.adaptive.budget import Budget
from qiskit_lbcs.batches import Batch, Moments
from qiskit_lbcs.bias import BiasOptimizer, Design, TableDesign, design_of, exact_variance, fit_bias
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.states import ExactState, Reference

_NEW_STATE = 1.3
"""A change in the variance past the budget's margin, so that earlier calls would mislead it."""
_NEW_PLAN = 2.0
"""A change after which the state has probably left the plan's model too."""
_SIGNIFICANT = 2.5
"""The doubts of a measured variance by which it must pass these."""
_BYTES_PER_COEFFICIENT, _BYTES_PER_WEIGHT, _BYTES_PER_PART = 64, 24, 64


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
        self.swing: float | None = None
        """The size of the terms that one rare outcome may turn, if that is less than all."""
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

    def begin(self, budget: Budget, *, is_new_state: bool, rehearsal: bool) -> None:
        """Get ready for a parameter set, before its pilot."""

    @property
    def wants_pilot(self) -> float:
        """Whether shots in Z should come first. A number under 1 asks for a shorter pilot."""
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
        change, noise = belief.change(moments, shots), _SIGNIFICANT * math.sqrt(KURTOSIS / shots)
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
        size = _BYTES_PER_COEFFICIENT * self.observables.coefficients.nnz
        if self._belief is not None and isinstance(self._belief.design, TableDesign):
            size += _BYTES_PER_WEIGHT * self._belief.design.tables.weights.nnz
            size += _BYTES_PER_PART * self._belief.prior.size
        return size
