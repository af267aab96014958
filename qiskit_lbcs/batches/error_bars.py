"""The variance of a weighted sum of batches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_lbcs.batches.batch import Batch, Moments
from qiskit_lbcs.mitigation.readout import Calibration
from qiskit_lbcs.paulis import PauliStrings


def floored_variance(parts: Sequence[tuple[float, Moments]]) -> float:
    """Return the variance of a weighted sum of batches.

    No sample rules out an outcome that is rarer than one in its shots. So the result is never less
    than what one such shot would do.
    """
    variance = sum(weight**2 * moments.variance for weight, moments in parts)
    jump = max((weight * moments.jump for weight, moments in parts), default=0.0)
    if variance <= 1e-12 * jump**2:
        jump = max([jump, *(weight * moments.leap for weight, moments in parts)])
    return max(variance, jump**2)


def skew_allowance(parts: Sequence[tuple[float, Moments]]) -> float:
    """Return what to add to the variance where it comes from a few outcomes on one side.

    A sample with too few of them has too small a value and too small a variance at once, so its
    interval would miss too often. This adds about one more such outcome, and otherwise next to
    nothing.
    """
    variance = sum(weight**2 * moments.variance for weight, moments in parts)
    cubes = sum(weight**3 * moments.cubes for weight, moments in parts)
    return min(variance, (cubes / variance) ** 2) if variance else 0.0


def calibration_variance(
    calibration: Calibration, parts: Sequence[tuple[float, Batch, Moments]]
) -> float:
    """Return what the calibration's own noise adds to the variance of a weighted sum of batches."""
    if not parts:
        return 0.0
    lists = [batch.plan.design.observables.terms for _, batch, _ in parts]
    sensitivities = np.concatenate(
        [
            weight * moments.term_values * calibration.gains(terms)
            for terms, (weight, _, moments) in zip(lists, parts, strict=True)
        ]
    )
    terms, places = PauliStrings.join(lists)[sensitivities != 0].unique()
    totals = np.bincount(places, sensitivities[sensitivities != 0], len(terms))
    return calibration.variance(terms, totals.astype(float))
