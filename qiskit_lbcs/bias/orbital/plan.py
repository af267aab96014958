"""The best weights and shares for given bases.

With ``S_k`` the covariance of its features and ``w_k`` its share, basis ``k`` adds
``c_k S_k c_k / w_k`` to the variance. There is no bias in any state if ``sum_k A_k' c_k`` is the
operator ``t``. The least variance is then ``t y``, where

    M y = t,    M = sum_k w_k A_k' inverse(S_k) A_k,    c_k = w_k inverse(S_k) A_k y.

This is the joint bias's design problem with other ``A_k``. ``M`` is never formed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array

from qiskit_lbcs.bias.orbital.frames import Frames, features_of, recentre
from qiskit_lbcs.bias.orbital.model import Model
from qiskit_lbcs.bias.shares import shift_importance, shift_shares


class Effort(NamedTuple):
    """Conjugate gradients stop after so many iterations, or at this part of the target."""

    iterations: int
    residual: float


_ROUGH = Effort(25, 1e-6)
"""From the last solution, this gives the variance to about four digits."""
_FINE = Effort(200, 1e-5)
_EXACT = Effort(4000, 1e-13)
"""A molecule takes a tenth of these iterations."""
_ROUNDING = 1e-11
"""The part of an operator that its weights may leave out."""
_SHARE_STEPS = 8
_LEAST_SHARE = 0.2
"""Times the mean. Every basis stays in use, so that they span all operators, and so that one whose
variance the model underrates does limited harm."""
_MODEL_SHOTS = 20
"""For each feature, the shots that the model's covariance counts for. A sample misses the rare
outcomes, but shows at once a variance that the model has put far too low."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Bases with shares, and the moments of their features about a packed ``centre`` of ``x``."""

    frames: Frames
    shares: np.ndarray
    centre: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def of(cls, frames: Frames, shares: np.ndarray, model: Model) -> Plan:
        """Return the plan that expects what the model does."""
        means = frames.project(model.moments[None])[0]
        return cls(frames, shares, model.centre, means, model.covariances(frames))

    @cached_property
    def centres(self) -> np.ndarray:
        """The centre's diagonal in each basis."""
        return self.frames.diagonal(self.centre)

    def spreads(self, weights: np.ndarray) -> np.ndarray:
        """Return the variance of what each basis measures, ``(operators, bases)``."""
        return np.sum(weights * _times(self.covariances, weights), axis=2)

    def weights(self, vectors: np.ndarray) -> np.ndarray:
        """Return the best weights for operators.

        Raises:
            ValueError: If the bases do not span them.
        """
        targets, solver = recentre(vectors, self.centre)[0], Solver(self)
        duals = solver.solve(self.shares, targets, 0 * targets, _FINE)
        weights = self.shares[:, None] * solver.directions(duals)
        # The little that is left adds no variance to speak of, and plain least squares is faster.
        frames, sizes = self.frames, np.linalg.norm(targets, axis=1)
        rest, diagonal = targets - frames.combine(weights), frames.squares(1 + 0 * self.means)
        duals = _solve(
            lambda y: frames.combine(frames.project(y)), diagonal, rest, 0 * rest, sizes, _EXACT
        )
        weights += frames.project(duals)
        if (np.linalg.norm(targets - frames.combine(weights), axis=1) <= _ROUNDING * sizes).all():
            return weights
        raise ValueError(
            "The rotated bases do not span the observable. Give it to the estimator along with "
            "the others, or optimise a bias for it."
        )

    def balanced(self, vectors: np.ndarray) -> Plan:
        """Return the plan whose shares give these operators the least largest variance."""
        targets, solver = recentre(vectors, self.centre)[0], Solver(self)
        shares, duals, importance = self.shares, 0 * targets, np.ones(len(targets))
        for _ in range(_SHARE_STEPS):
            duals = solver.solve(shares, targets, duals)
            gains = self.spreads(solver.directions(duals))
            importance = shift_importance(importance, gains @ shares)
            shares = moved_shares(shares, importance @ gains)
        return replace(self, shares=shares)

    def informed(self, values: list[np.ndarray]) -> Plan:
        """Return the plan after shots, given as the diagonal of ``x`` in each, basis by basis."""
        means, covariances = self.means.copy(), self.covariances.copy()
        for k, own in enumerate(values):
            if len(own) > 1:
                features = features_of(own - self.centres[k])
                part = len(own) / (len(own) + _MODEL_SHOTS * features.shape[1])
                covariances[k] += part * (np.cov(features.T) - covariances[k])
                means[k] += (
                    len(own) / (len(own) + _MODEL_SHOTS) * (features.mean(axis=0) - means[k])
                )
        return replace(self, means=means, covariances=covariances)


def moved_shares(shares: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Take one step towards equal gains."""
    shares = np.maximum(shift_shares(shares, gains), _LEAST_SHARE / len(shares))
    return shares / shares.sum()


class Solver:
    """Solves ``M y = t`` by conjugate gradients, for any shares and many targets at once."""

    def __init__(self, plan: Plan) -> None:
        self._frames, self._inverses = plan.frames, np.linalg.inv(plan.covariances)
        self._variances = np.diagonal(plan.covariances, axis1=1, axis2=2)

    def directions(self, duals: np.ndarray) -> np.ndarray:
        """Return the weights over the shares, ``inverse(S_k) A_k y``."""
        return _times(self._inverses, self._frames.project(duals))

    def solve(
        self, shares: np.ndarray, targets: np.ndarray, start: np.ndarray, effort: Effort = _ROUGH
    ) -> np.ndarray:
        """Return ``y`` for each target."""
        return _solve(
            lambda duals: self._frames.combine(shares[:, None] * self.directions(duals)),
            self._frames.squares(shares[:, None] / self._variances),
            targets,
            start,
            np.linalg.norm(targets, axis=1),
            effort,
        )


def _solve(
    image: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    targets: np.ndarray,
    start: np.ndarray,
    sizes: np.ndarray,
    effort: Effort,
) -> np.ndarray:
    """Invert a positive map with roughly this diagonal, for targets relative to these sizes."""
    from scipy.sparse.linalg import LinearOperator, cg  # It is slow to import.

    shape, sizes = targets.shape, np.where(sizes > 0, sizes, 1)[:, None]
    diagonal = np.tile(np.where(diagonal > 0, diagonal, 1), len(targets))
    with np.errstate(all="ignore"):  # It breaks down on a target outside the span.
        solution, _ = cg(
            LinearOperator(
                (targets.size,) * 2, lambda y: image(y.reshape(shape)).ravel(), dtype=float
            ),
            (targets / sizes).ravel(),
            (start / sizes).ravel(),
            rtol=0,
            atol=effort.residual,
            maxiter=effort.iterations,
            M=diags_array(1 / diagonal),
        )
    return np.nan_to_num(solution.reshape(shape) * sizes, posinf=0, neginf=0)


def _times(matrices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Multiply each basis's weights by its symmetric matrix."""
    return (weights.swapaxes(0, 1) @ matrices).swapaxes(0, 1)
