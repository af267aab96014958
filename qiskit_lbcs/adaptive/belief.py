"""What is known of a design's variances: the model's guess, which measurements take over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_lbcs.batches import Batch, Moments
from qiskit_lbcs.bias import Design, ProductDesign, TableDesign, Tables, shift_importance

KURTOSIS = 40
"""Of one shot's value. It is large, since rare excitations carry much of a molecule's variance.

So many shots know a variance to its own size, which is what a model is taken to do."""
_RESERVE = 0.02
"""This part of the shots follows the plan, so that a basis that only seems quiet is not starved."""
_IMPORTANCE_STEPS = 20
"""They bring the importances two thirds of the way, which is as far as noisy variances bear."""
_MOST_OVER_MEASURED = 3
"""A few shots of a part that truly scatters seldom show under a third of its variance."""
REAL_GAIN = 0.05
"""A smaller difference between two variances may be no more than their noise."""
_FADED_OUT = 0.01
"""The shots under which a measurement is forgotten."""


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
        trial: If the design is to run only until its variances are known, the most times better
            that the next one may be. Otherwise 0.
    """

    design: Design
    adaptive: bool
    prior: np.ndarray
    measured: np.ndarray
    counts: np.ndarray
    between: np.ndarray
    jumps: np.ndarray
    row_shots: float = 1.0
    trial: float = 0.0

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

    def by_observable(self, parts: np.ndarray) -> np.ndarray:
        """Add up a number for each part, within each observable."""
        return np.bincount(self.owners, parts, len(self.jumps)).astype(float, copy=False)

    @cached_property
    def spreads(self) -> np.ndarray:
        """The measured variances, drawn towards the model's after scaling those to fit."""
        if not self.counts.any():
            return self.prior
        counts = self.counts[self.strata]
        weights = (counts > 0) / np.maximum(counts, 1)
        seen, expected = (self.by_observable(v * weights) for v in (self.measured, self.prior))
        scale = np.divide(seen, expected, out=np.ones_like(seen), where=expected > 0)
        total = KURTOSIS * scale[self.owners] * self.prior + counts * self.measured
        return total / (KURTOSIS + counts)

    @cached_property
    def shares(self) -> np.ndarray:
        """The part of the shots for each stratum."""
        if not (isinstance(self.design, TableDesign) and self.design.stratified):
            return np.ones(1)
        planned, count = self.design.shares, len(self.jumps)
        if not (self.adaptive and self.counts.any() and self.spreads.any()):
            return planned
        # The more observables there are, the surer it is that one only seems quiet.
        free, importance = (1 - _RESERVE) / np.sqrt(count), np.full(count, 1 / count)
        for _ in range(_IMPORTANCE_STEPS if count > 1 else 1):
            weighted = importance[self.owners] * self.spreads
            deviations = np.sqrt(np.bincount(self.strata, weighted, len(planned)))
            shares = free * deviations / deviations.sum() + (1 - free) * planned
            variances = self.by_observable(self.spreads / shares[self.strata])
            importance = shift_importance(importance, variances)
        # Noise in the shares costs one variance little, and the largest of several in full.
        before = self.by_observable(self.spreads / planned[self.strata]).max()
        return shares if count == 1 or is_better(variances.max(), before) else planned

    @cached_property
    def variances(self) -> np.ndarray:
        """Shots times variance, for each observable."""
        return self.by_observable(self.spreads / self.shares[self.strata])

    def with_prior(self, prior: np.ndarray) -> Belief:
        """Return the belief with a model's variances, less those that stand out against the shots.

        A model takes terms off the diagonal to scatter fully, and a state may keep them still.
        """
        usual = self.by_observable(self.measured) / np.maximum(self.by_observable(prior > 0), 1)
        most = np.maximum(usual[self.owners], _MOST_OVER_MEASURED * self.measured)
        return replace(self, prior=np.minimum(prior, np.where(most > 0, most, np.inf)))

    def faded(self, factor: float) -> Belief:
        """Return the belief with its measurements counting for less."""
        counts = self.counts * factor
        return replace(self, counts=np.where(counts > _FADED_OUT, counts, 0))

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


def is_better(variance: float, other: float) -> bool:
    """Return whether a variance is under another by more than their likely noise."""
    return variance < (1 - REAL_GAIN) * other


def _strata_of(design: Design) -> Tables | None:
    return design.tables if isinstance(design, TableDesign) and design.stratified else None
