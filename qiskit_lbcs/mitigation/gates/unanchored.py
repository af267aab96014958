"""The stages that need no anchor: extrapolation, and selection alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_lbcs.mitigation.base import CIRCUIT
from qiskit_lbcs.mitigation.gates.linear import Linear, weighted_sum
from qiskit_lbcs.mitigation.gates.parts import ECHO, LEAST_LEFT, Corrected, Parts, name_of
from qiskit_lbcs.mitigation.gates.readings import sum_terms
from qiskit_lbcs.paulis import bits

_LEAST_DAMPING = 0.2
"""Under this, less than a hundredth of the signal is left at the factor 3."""
_LOGARITHM_RESOLVED = 5.0
"""The standard errors by which a mean must pass 0 for its logarithm to have a bias under 2 %."""
_IN_SECTOR = 2 / 3
"""About a third of the errors stay in the sector, and each can turn a term by twice its size."""
_UNFOLDED = 1 / 30
"""The part of a correction that stands for noise which folding does not repeat in proportion."""
_UNEVEN = 1 / 4
"""The same for factors that are not odd, which repeat some gates and leave out others."""
_ROUGH_FIT = 1 / 2, 1 / 6
"""The same where the decay is far from one exponential: after a line, and after a parabola. That is
so for errors that add up coherently, and for a whole Hamiltonian, whose terms cancel."""


def unanchored(parts: Parts, factors: Sequence[float], *, coherent: bool) -> Corrected:
    """Return the value after any selection and extrapolation. The echo tells the damping."""
    there_and_back = parts.fidelity(parts.readings.in_z(ECHO), np.zeros(1, np.uint64))
    damping = float(np.sqrt(max(0, there_and_back.value)))
    lost = abs(1 / max(damping, _LEAST_DAMPING) - 1)
    if parts.readings.sector is not None:
        select = _selected_in_every_basis if parts.rotated else _selected
        value, systematic, _ = line_through(factors, [select(parts, f, damping) for f in factors])
        # Selection's own step can cancel by chance, while the errors that it misses do not.
        typical = np.linalg.norm(np.append(parts.diagonal[1], parts.rest[1]))
        systematic = max(systematic, _IN_SECTOR * (1 - damping) ** len(factors) * typical)
    elif len(factors) > 1:
        value, gap, step = _extrapolated(parts, factors, lost)
        left = _UNFOLDED if _are_odd(factors) else _UNEVEN
        if coherent or parts.rotated:
            left = _ROUGH_FIT[len(factors) > 2 and _are_odd(factors)]
        systematic = gap + step * left
    else:
        raw = parts.raw()
        value = sum(raw, Linear(0))
        systematic = (lost + parts.readings.std(there_and_back)) * sum(abs(p.value) for p in raw)
    return Corrected(value, systematic if damping > _LEAST_DAMPING else np.inf, damping)


def line_through(factors: Sequence[float], points: Sequence[Corrected]) -> Corrected:
    """Extrapolate values that are already corrected. That leaves their bias's second order."""
    if len(points) == 1:
        return points[0]
    first, line = points[0], weighted_sum([p.value for p in points], intercept_weights(factors))
    systematic = max(first.systematic, abs(line.value - first.value.value))
    is_lost = np.isinf(first.systematic)
    return Corrected(
        line, np.inf if is_lost else abs(1 - first.damping) * systematic, first.damping
    )


def intercept_weights(factors: Sequence[float]) -> np.ndarray:
    """Return the weight of each factor's value, in the value at 0 of a line or a parabola.

    Only odd factors scale the noise exactly enough for a parabola.
    """
    unknowns = min(2 + _are_odd(factors), len(factors))
    return np.linalg.pinv(np.vander(factors, unknowns, increasing=True))[0]


def _are_odd(factors: Sequence[float]) -> bool:
    return all(factor % 2 == 1 for factor in factors)


def _selected(parts: Parts, factor: float, damping: float) -> Corrected:
    """Return ``<P D> / <P> + <R> / <P>^(w/n)``, where ``P`` projects on the sector.

    A term of ``R`` on ``w`` of the ``n`` qubits feels about that part of the errors.
    """
    readings, shots, (terms, weights) = parts.readings, parts.in_z(CIRCUIT, factor), parts.gauge
    sector = np.asarray(readings.sector, float)
    energies = sum_terms(*parts.diagonal, np.arange(len(sector), dtype=np.uint64)[:, None])
    accepted = parts.resolved(readings.unread(shots, sector))
    reach = weights @ bits.count_ones(terms.support) / terms.num_qubits
    felt = accepted.through(accepted.value**reach, reach * accepted.value ** (reach - 1))
    value = (
        readings.unread(shots, sector * energies) / accepted + parts.planned(CIRCUIT, factor) / felt
    )
    # The errors that stay in the sector do about as much harm as those that leave it.
    rest, diagonal = (part.value for part in parts.raw())
    left = max(
        abs(value.value - rest - diagonal),
        abs(rest * (1 / max(damping, _LEAST_DAMPING) - 1 / felt.value)),
    )
    return Corrected(value, left, damping)


def _selected_in_every_basis(parts: Parts, factor: float, damping: float) -> Corrected:
    """Rotated orbitals keep the sector. Selection also drops the shots with one bit misread."""
    value = parts.readings.rotated(name_of(CIRCUIT, factor), parts.j)
    return Corrected(value, abs(value.value - parts.raw()[0].value), damping)


def _extrapolated(
    parts: Parts, factors: Sequence[float], lost: float
) -> tuple[Linear, float, float]:
    """Fit an exponential to each large diagonal term, to the other diagonal terms, and to ``R``.

    Terms decay at different rates, so one exponential for all would leave ten times the bias.
    Also return the likely bias of the fits, and the size of the correction.
    """
    weights, readings = intercept_weights(factors), parts.readings
    sums = [[parts.planned(CIRCUIT, factor) for factor in factors]]
    value, gaps, steps = Linear(0), [], []
    if not parts.rotated:
        (terms, coefficients), shots = parts.diagonal, [parts.in_z(CIRCUIT, f) for f in factors]
        read = np.array([own.term_means(terms) for own in shots])
        noise = np.array([[np.sqrt(own.weights @ own.weights)] for own in shots])
        large = (read * np.sign(read[0]) > _LOGARITHM_RESOLVED * noise).all(axis=0)
        means = (read * readings.calibration.gains(terms))[:, large]
        zeros = coefficients[large] * np.sign(means[0]) * np.exp(weights @ np.log(np.abs(means)))
        # The slopes of a weighted geometric mean, times the means, add up to its value.
        slopes = zip(shots, weights[:, None] * zeros / means, strict=True)
        value = sum((readings.diagonal(own, terms[large], slope) for own, slope in slopes), value)
        gaps.append(LEAST_LEFT * abs(value.value - weights @ means @ coefficients[large]))
        steps.append(abs(value.value - means[0] @ coefficients[large]))
        sums.append([readings.diagonal(own, terms[~large], coefficients[~large]) for own in shots])
    for points in sums:
        first, line = points[0].value, weighted_sum(points, weights)
        sign, fitted = np.sign(first), line
        if all(sign * p.value > _LOGARITHM_RESOLVED * readings.std(p) for p in points):
            logarithm = weighted_sum(
                [p.through(np.log(sign * p.value), 1 / p.value) for p in points], weights
            )
            fitted = logarithm.through(*[sign * np.exp(logarithm.value)] * 2)
            gaps.append(2 * LEAST_LEFT * abs(fitted.value - line.value))
        else:
            gaps.append(max(0, lost * abs(first) - abs(line.value - first)))
        value += fitted
        steps.append(abs(fitted.value - first))
    return value, sum(gaps), max(steps)
