"""Samples: the weighted batches of one experiment, and the error bar of their sum."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_lbcs.batches.batch import Batch
from qiskit_lbcs.batches.moments import Gains, Moments, moments_of

_NO_SCATTER = 1e-12
"""A variance this far under the effect of one shot is only rounding."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Batches with weights that sum to 1, or are all 0 while there is no estimate.

    A batch of weight 0, such as a pilot, is only kept.
    """

    batches: tuple[Batch, ...] = ()
    weights: tuple[float, ...] = ()

    @classmethod
    def pooled(cls, batches: Sequence[Batch]) -> Sample:
        """Return the sample in which each shot counts alike."""
        total = sum(len(batch.outcomes) for batch in batches)
        return cls(tuple(batches), tuple(len(batch.outcomes) / total for batch in batches))

    def extended(self, batches: Iterable[Batch], weights: Iterable[float]) -> Sample:
        """Return the sample with more batches."""
        return Sample((*self.batches, *batches), (*self.weights, *weights))

    @property
    def shots(self) -> int:
        """The number of shots, with those that have no weight."""
        return sum(len(batch.outcomes) for batch in self.batches)

    @property
    def counted(self) -> list[tuple[float, Batch]]:
        """The weights that are not 0, with their batches."""
        return [(w, batch) for w, batch in zip(self.weights, self.batches, strict=True) if w]

    def mean(self, gains: Gains | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the values of the observables, less their constants, and their variances."""
        parts = [(weight, moments_of(batch, gains)) for weight, batch in self.counted]
        value = np.sum([weight * moments.value for weight, moments in parts], axis=0)
        variance = np.sum([weight**2 * moments.variance for weight, moments in parts], axis=0)
        return value, _floored(variance, parts) + _skew_allowance(variance, parts)


def _floored(variance: np.ndarray, parts: Sequence[tuple[float, Moments]]) -> np.ndarray:
    """No sample rules out an outcome rarer than one in its shots, so allow for what one does."""
    jump = np.max([weight * moments.jump for weight, moments in parts], axis=0)
    leap = np.max([weight * moments.leap for weight, moments in parts], axis=0)
    jump = np.where(variance <= _NO_SCATTER * jump**2, np.maximum(jump, leap), jump)
    return np.maximum(variance, jump**2)


def _skew_allowance(variance: np.ndarray, parts: Sequence[tuple[float, Moments]]) -> np.ndarray:
    """Return what to add to the variance where it comes from a few outcomes on one side.

    A sample with too few of them has too small a value and too small a variance at once, so its
    interval would miss too often. This adds about one more such outcome, and otherwise next to
    nothing.
    """
    cubes = np.sum([weight**3 * moments.cubes for weight, moments in parts], axis=0)
    return np.minimum(variance, (cubes / np.where(variance > 0, variance, 1)) ** 2)
