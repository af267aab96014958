"""The anchor's stage: ``E = D(b) + (D - D(b)) / g_D + R / g_R``, for the anchor's bit string ``b``.

The shots in Z are selected first, as they were read. Each diagonal term is then divided by its
mean in the anchor, which removes readout errors too. ``R`` is divided by the anchor's damping. With
coherent errors the anchor's own ``R`` is not 0, and is subtracted. Last, each part is divided
by what the same steps leave of it in the copies, where its true value is known.
"""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.mitigation.base import CIRCUIT
from qiskit_lbcs.mitigation.gates.anchors import Anchor
from qiskit_lbcs.mitigation.gates.linear import Linear, weighted_sum
from qiskit_lbcs.mitigation.gates.parts import (
    ANCHOR,
    LEAST_LEFT,
    Corrected,
    Parts,
    name_of,
    signs_in,
)
from qiskit_lbcs.mitigation.gates.readings import Readings, sum_terms
from qiskit_lbcs.mitigation.readout import RESOLVED
from qiskit_lbcs.paulis import bits

_UNSEEN = 1 / 5
"""Of the 15 Pauli errors of a two-qubit gate, 3 flip no bit, so an anchor does not show them."""
_LEAST_DAMPING = 0.1
"""Under this, most shots have had several errors, and the anchor no longer stands for the state."""
_GAIN_DOUBT, _LARGEST_GAIN = 0.2, 2.0
"""How far from 1 the copies' factor is expected to lie, and where it shows signals that cancel."""
_HIDDEN_COHERENCE = 0.03
"""The part of the loss that can be coherent, and still pass the survey's test."""
_NEAR_OVERLAP, _NEAR_QUBITS = 1 / 3, 2 / 3
"""An equal superposition with one other string passes the first, and a wide state with few
excitations on each qubit the second."""


def anchored(parts: Parts, anchor: Anchor, factor: float, *, coherent: bool) -> Corrected:
    """Return the value at a noise factor. With ``coherent``, the anchor's ``R`` was measured."""
    measured = _damping(parts, anchor, factor)
    damping, (terms, coefficients) = parts.resolved(measured), parts.diagonal
    home = parts.in_z(ANCHOR, factor)
    seen = signs_in(anchor.string, terms.support) * home.term_means(terms)
    fidelities = np.maximum(seen, min(1, RESOLVED / np.sqrt(home.kept.sum())))

    diagonals = [
        _diagonal_change(parts, name, anchor, factor, fidelities)
        for name in (CIRCUIT, *anchor.copy_names)
    ]
    rests, known_rests = _rest_changes(parts, anchor, factor, damping, coherent)
    at_home, *at_partners = sum_terms(terms, coefficients, anchor.strings)
    known_diagonals = (np.array(at_partners) - at_home) / 2
    value, doubts = Linear(at_home), []
    for (own, *copies), weights, known in zip(
        (diagonals, rests), anchor.copy_weights, (known_diagonals, known_rests), strict=True
    ):
        gain, trust = _gain(parts.readings, weighted_sum(copies, weights), weights @ known)
        value += own / gain
        unseen = _UNSEEN * abs(1 - damping.value) * min(1, anchor.unexplained + 1 - trust)
        doubts.append(abs(own.value) * (unseen + LEAST_LEFT * abs(1 - gain.value)))
    if not coherent:
        doubts.append(_HIDDEN_COHERENCE * abs(1 - damping.value) * _reach(parts, anchor))
    if measured.value < max(damping.value, _LEAST_DAMPING):
        return Corrected(value, np.inf, measured.value)
    unrestored = np.abs(coefficients) @ np.minimum(1, 1 - seen / fidelities)
    return Corrected(value, max(doubts) + unrestored, measured.value)


def is_near(readings: Readings, anchor: Anchor, width: int) -> bool:
    """Return whether the user's state lies near the anchor, as a whole or qubit by qubit."""
    both = [readings.in_z(name_of(circuit, in_z=True)) for circuit in (CIRCUIT, ANCHOR)]
    own, home = (shots.chance(anchor.string).value for shots in both)
    own_z, home_z = (
        width - 2 * s.weights @ bits.count_ones(s.outcomes ^ anchor.string) for s in both
    )
    is_counted = home * len(both[1].outcomes) > RESOLVED**2
    return bool((is_counted and own > _NEAR_OVERLAP * home) or own_z > _NEAR_QUBITS * home_z)


def _damping(parts: Parts, anchor: Anchor, factor: float) -> Linear:
    """A term is damped about as Z on its qubits is, which overrates the loss in a deep circuit.

    There the chance that no bit flips is nearer, and bounds it.
    """
    home, blank = parts.in_z(ANCHOR, factor), parts.readings.blank
    local = parts.fidelity(home, anchor.string)
    unflipped = home.chance(anchor.string) / parts.resolved(blank.chance(0))
    is_bound = unflipped.value > max(local.value, RESOLVED * parts.readings.std(unflipped))
    return unflipped if is_bound else local


def _diagonal_change(
    parts: Parts, circuit: str, anchor: Anchor, factor: float, fidelities: np.ndarray
) -> Linear:
    own, home = parts.in_z(circuit, factor), parts.in_z(ANCHOR, factor)
    terms, coefficients = parts.diagonal
    signs, gains = signs_in(anchor.string, terms.support), coefficients / fidelities
    by_anchor = home.selected(home.sums(terms, gains * signs * own.term_means(terms) / fidelities))
    return own.selected(own.sums(terms, gains)) + by_anchor.through(-signs @ coefficients, -1)


def _rest_changes(
    parts: Parts, anchor: Anchor, factor: float, damping: Linear, coherent: bool
) -> tuple[list[Linear], np.ndarray]:
    """Return ``R`` of the circuit and then of each copy, and what the copies have without noise."""
    terms, coefficients = parts.rest
    joins = (anchor.strings[1:, None] ^ anchor.string == terms.x).all(axis=2)
    known = (anchor.coherences[:, None] * joins * _elements(parts, anchor)).real
    if parts.rotated:
        home, *rests = (
            _rotated_rest(parts, c, factor) for c in (ANCHOR, CIRCUIT, *anchor.copy_names)
        )
        # Every shot is selected, so only what is left of Z and ZZ within the sector is divided by.
        shots, diagonal = parts.in_z(ANCHOR, factor), parts.diagonal[0]
        signs = signs_in(anchor.string, diagonal.support)
        left = parts.resolved(shots.selected(shots.sums(diagonal, signs / len(signs))))
        return [(rest - home) / left for rest in rests], known.sum(axis=1)
    rests = [parts.planned(CIRCUIT, factor) - (parts.planned(ANCHOR, factor) if coherent else 0)]
    for name, own, row in zip(anchor.copy_names, joins, known, strict=True):
        rest, covered = Linear(0), np.zeros(0, bool)
        if own.any():
            rest, covered = parts.readings.fixed(
                name_of(name, factor), terms[own], coefficients[own]
            )
        row[own] *= covered
        rests.append(rest)
    return [rest / damping for rest in rests], known.sum(axis=1)


def _rotated_rest(parts: Parts, circuit: str, factor: float) -> Linear:
    shots, whole = (
        parts.in_z(circuit, factor),
        parts.readings.rotated(name_of(circuit, factor), parts.j),
    )
    return whole - shots.selected(shots.sums(*parts.diagonal))


def _elements(parts: Parts, anchor: Anchor) -> np.ndarray:
    """Return the amplitude with which each term of ``R`` takes the anchor to another string."""
    terms, coefficients = parts.rest
    return (
        coefficients * 1j ** bits.count_ones(terms.x & terms.z) * signs_in(anchor.string, terms.z)
    )


def _reach(parts: Parts, anchor: Anchor) -> float:
    """Return the norm of ``R`` applied to the anchor, which a stray amplitude is multiplied by."""
    places, sums = bits.unique_rows(parts.rest[0].x)[1], np.zeros(len(parts.rest[1]), complex)
    np.add.at(sums, places, _elements(parts, anchor))
    return float(np.linalg.norm(sums))


def _gain(readings: Readings, measured: Linear, known: float) -> tuple[Linear, float]:
    """Return the copies' factor, drawn towards 1 as far as it is noise, and the trust in it."""
    if not known or not 1 / _LARGEST_GAIN < measured.value / known < _LARGEST_GAIN:
        return Linear(1), 0.0
    trust = 1 / (1 + (readings.std(measured) / (known * _GAIN_DOUBT)) ** 2)
    return (measured / known - 1) * trust + 1, trust
