"""What is known of a design's variances: the model's guess, which measurements take over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_lbcs.batches import Batch, Moments
from qiskit_lbcs.bias.design import Design, ProductDesign, TableDesign
from qiskit_lbcs.bias.planner import shift_importance

_PRIOR_SHOTS = 40
"""The model's variance of a basis counts as this many shots."""
_RESERVE = 0.02
"""This part of the shots follows the model, so that a quiet basis is never starved."""


@dataclass(frozen=True, eq=False)
class Belief:
    """The variance of one shot, for each observable and stratum.

    The strata are the bases of a stratified design. Any other design is one stratum.

    Attributes:
        adaptive: Whether the shares follow the variances.
        prior: The model's variances, ``(observables, strata)``.
        measured: The mean measured variances, of the same shape.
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
        if isinstance(design, ProductDesign):
            prior = (design.observables.coefficients.power(2) @ (1 / design.chances))[:, None]
        elif design.stratified:
            prior = design.spreads
        else:
            prior = np.sum(design.spreads / design.shares, axis=1, keepdims=True)
        zeros = np.zeros_like(prior)
        return cls(design, adaptive, prior, zeros, zeros[0], zeros[:, 0], zeros[:, 0])

    @cached_property
    def spreads(self) -> np.ndarray:
        """The measured variances, drawn towards the model's after scaling those to fit."""
        if not self.counts.any():
            return self.prior
        weights = (self.counts > 0) / np.maximum(self.counts, 1)
        seen, expected = (
            np.sum(v * weights, 1, keepdims=True) for v in (self.measured, self.prior)
        )
        scale = np.divide(seen, expected, out=np.ones_like(seen), where=expected > 0)
        total = _PRIOR_SHOTS * scale * self.prior + self.counts * self.measured
        return total / (_PRIOR_SHOTS + self.counts)

    @cached_property
    def shares(self) -> np.ndarray:
        """The part of the shots for each stratum."""
        if not (isinstance(self.design, TableDesign) and self.design.stratified):
            return np.ones(1)
        shares = planned = self.design.shares
        if self.adaptive and self.counts.any() and self.spreads.any():
            importance = np.full(len(self.prior), 1 / len(self.prior))
            for _ in range(1 if len(importance) == 1 else 20):
                deviations = np.sqrt(np.sum(importance[:, None] * self.spreads, axis=0))
                shares = (1 - _RESERVE) * deviations / deviations.sum() + _RESERVE * planned
                importance = shift_importance(importance, np.sum(self.spreads / shares, axis=1))
        return shares

    @cached_property
    def variances(self) -> np.ndarray:
        """Shots times variance, for each observable."""
        return np.sum(self.spreads / self.shares, axis=1)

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
        strata = batch.places if self.design.stratified else np.zeros(1, int)
        new = np.diff(batch.basis_starts) if self.design.stratified else np.array([shots])
        counts, measured = self.counts.copy(), self.measured.copy()
        counts[strata] += new
        spreads = np.maximum(moments.spreads + moments.hidden[:, None] * shots, 0)
        measured[:, strata] += (spreads - measured[:, strata]) * (new / counts[strata])
        return replace(
            self,
            measured=measured,
            counts=counts,
            between=rows * moments.between,
            jumps=shots * moments.jump,
            row_shots=shots / rows,
        )
