"""What is known of a design's variances: the model's guess, which measurements take over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_lbcs.batches import Batch, Moments
from qiskit_lbcs.bias import Design, ProductDesign, TableDesign, Tables
from qiskit_lbcs.bias.shares import shift_importance

_PRIOR_SHOTS = 40
"""The model's variance of a basis counts as this many shots."""
_RESERVE = 0.02
"""This part of the shots follows the model, so that a quiet basis is never starved."""


@dataclass(frozen=True, eq=False)
class Belief:
    """The variance of one shot, for each part of a design.

    The *strata* of a stratified design are its bases, and its parts are those of its tables. Any
    other design is one stratum, with a part for each observable.

    Attributes:
        adaptive: Whether the shares follow the variances.
        prior: The model's variances.
        measured: The mean measured variances.
        counts: The shots behind each stratum's measured variances.
        between: For each observable, rows times the variance that only more rows lessen.
        jumps: For each observable, shots times the most that one term of one shot can weigh.
        row_shots: The length of the rows on which that was measured.
    """

    design: Design
    adaptive: bool
    prior: np.ndarray
    measured: np.ndarray
    counts: np.ndarray
    between: np.ndarray
    jumps: np.ndarray
    row_shots: float = 1.0

    @classmethod
    def of(cls, design: Design, *, adaptive: bool) -> Belief:
        """Return the belief before any shot."""
        counts, none = np.zeros(1), np.zeros(len(design.observables))
        if isinstance(design, ProductDesign):
            prior = design.observables.coefficients.power(2) @ (1 / design.chances)
        elif design.stratified:
            prior, counts = design.spreads, np.zeros(len(design.bases))
        else:
            shares = design.shares[design.tables.part_bases]
            prior = design.tables.by_observable(design.spreads / shares)
        return cls(design, adaptive, prior, np.zeros(len(prior)), counts, none, none)

    @property
    def owners(self) -> np.ndarray:
        """The observable of each part."""
        tables = _strata_of(self.design)
        return tables.part_owners if tables else np.arange(len(self.prior))

    @property
    def strata(self) -> np.ndarray:
        """The stratum of each part."""
        tables = _strata_of(self.design)
        return tables.part_bases if tables else np.zeros(len(self.prior), int)

    def _by_observable(self, parts: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, parts, len(self.jumps)).astype(float, copy=False)

    @cached_property
    def spreads(self) -> np.ndarray:
        """The measured variances, drawn towards the model's after scaling those to fit."""
        if not self.counts.any():
            return self.prior
        counts = self.counts[self.strata]
        weights = (counts > 0) / np.maximum(counts, 1)
        seen, expected = (self._by_observable(v * weights) for v in (self.measured, self.prior))
        scale = np.divide(seen, expected, out=np.ones_like(seen), where=expected > 0)
        total = _PRIOR_SHOTS * scale[self.owners] * self.prior + counts * self.measured
        return total / (_PRIOR_SHOTS + counts)

    @cached_property
    def shares(self) -> np.ndarray:
        """The part of the shots for each stratum."""
        if not (isinstance(self.design, TableDesign) and self.design.stratified):
            return np.ones(1)
        shares = planned = self.design.shares
        if self.adaptive and self.counts.any() and self.spreads.any():
            importance = np.full(len(self.jumps), 1 / len(self.jumps))
            for _ in range(1 if len(importance) == 1 else 20):
                weighted = importance[self.owners] * self.spreads
                deviations = np.sqrt(np.bincount(self.strata, weighted, len(planned)))
                shares = (1 - _RESERVE) * deviations / deviations.sum() + _RESERVE * planned
                variances = self._by_observable(self.spreads / shares[self.strata])
                importance = shift_importance(importance, variances)
        return shares

    @cached_property
    def variances(self) -> np.ndarray:
        """Shots times variance, for each observable."""
        return self._by_observable(self.spreads / self.shares[self.strata])

    def faded(self, factor: float) -> Belief:
        """Return the belief with its measurements counting for less."""
        counts = self.counts * factor
        return replace(self, counts=np.where(counts > 0.01, counts, 0))

    def change(self, moments: Sequence[Moments], shots: int) -> float:
        """Return the factor, up or down, by which a round's variance missed the expected one."""
        per_batch = [m.variance - m.between + m.hidden for m in moments]
        seen = np.mean(per_batch, axis=0).max() * shots / len(moments)
        low, high = sorted([max(0.0, float(seen)), float(self.variances.max())])
        return high / low if low else np.inf if high else 1.0

    def updated(self, batch: Batch, moments: Moments) -> Belief:
        """Return the belief after a batch of this design."""
        shots, rows = len(batch.outcomes), len(batch.rows)
        new, parts = np.array([shots]), np.arange(len(self.prior))
        if tables := _strata_of(self.design):
            new = np.bincount(batch.places, np.diff(batch.basis_starts), len(self.counts))
            parts = tables.parts_of(batch.places)
        counts, measured, strata = self.counts + new, self.measured.copy(), self.strata[parts]
        spreads = np.maximum(moments.spreads + moments.hidden[self.owners[parts]] * shots, 0)
        measured[parts] += (spreads - measured[parts]) * (new[strata] / counts[strata])
        return replace(
            self,
            measured=measured,
            counts=counts,
            between=rows * moments.between,
            jumps=shots * moments.jump,
            row_shots=shots / rows,
        )


def _strata_of(design: Design) -> Tables | None:
    return design.tables if isinstance(design, TableDesign) and design.stratified else None
