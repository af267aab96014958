"""The arithmetic of each stage, for one observable ``H = D + R``, of which ``D`` is diagonal.

Values here leave out the observable's constant.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_lbcs.mitigation.base import CIRCUIT
from qiskit_lbcs.mitigation.gates.ideal import Anchor
from qiskit_lbcs.mitigation.gates.linear import Linear
from qiskit_lbcs.mitigation.gates.readings import Readings, sum_terms
from qiskit_lbcs.paulis import Observables, bits

ANCHOR, ECHO = "anchor", "echo"
RESOLVED = 3.0
"""The standard errors by which a mean must pass 0 before it is divided by."""
_UNSEEN = 1 / 5
"""Of the 15 Pauli errors of a two-qubit gate, 3 flip no bit, so an anchor does not show them."""
_LEAST_LEFT = 1 / 10
"""The part of its own correction that a stage is expected to get wrong, at best."""
_LARGEST_GAIN = 2.0
"""Copies that ask for a larger factor than this have signals that cancel, and are not used."""


def name_of(circuit: str, factor: float, *, in_z: bool = False) -> str:
    """Return the name of an experiment, such as ``"anchor x3 in Z"``."""
    return circuit + f" x{factor:g}" * (factor != 1) + " in Z" * in_z


class Corrected(NamedTuple):
    """A value, the likely size of its bias, and the part of a signal that the gates leave."""

    value: Linear
    systematic: float
    damping: float


class Corrections:
    """Corrects observable ``j``.

    With ``split``, planned bases have measured ``R`` alone. With ``rotated`` they have measured
    all of ``H`` in rotated orbitals, where every shot can be selected.
    """

    def __init__(
        self, observables: Observables, j: int, readings: Readings, *, split: bool, rotated: bool
    ) -> None:
        self._j, self._readings, self._split, self._rotated = j, readings, split, rotated
        row, terms = observables.row(j), observables.terms
        diagonal, rest = (row != 0) & terms.is_diagonal, (row != 0) & ~terms.is_diagonal
        self._diagonal, self._rest = (terms[diagonal], row[diagonal]), (terms[rest], row[rest])
        gauged = rest if rest.any() else diagonal
        self._gauge = terms[gauged], np.abs(row[gauged]) / np.abs(row[gauged]).sum()
        """The terms whose damping stands for the observable's, with their weights."""

    def plain(self, factor: float) -> Linear:
        """Return the value with only readout errors removed."""
        if not self._split:
            return self._readings.planned(name_of(CIRCUIT, factor), self._j)
        name = name_of(CIRCUIT, factor, in_z=True)
        return self._readings.diagonal(name, *self._diagonal) + self._off_diagonal(CIRCUIT, factor)

    def echoed(self) -> float:
        """Return the damping of one run of the circuit, from the run there and back."""
        return float(np.sqrt(max(0, self._fidelity(ECHO, np.zeros(1, np.uint64)).value)))

    def selected(self, factor: float) -> Corrected:
        """Return ``<P D> / <P> + <R> / <P>^(w/n)``, where ``P`` projects on the sector.

        A term of ``R`` on ``w`` of the ``n`` qubits feels about that part of the errors.
        """
        readings, name = self._readings, name_of(CIRCUIT, factor, in_z=True)
        terms, sector = self._gauge[0], np.asarray(readings.sector, float)
        energies = sum_terms(*self._diagonal, np.arange(len(sector), dtype=np.uint64)[:, None])
        accepted = self._resolved(readings.unread(name, sector))
        reach = self._gauge[1] @ bits.count_ones(terms.support) / terms.num_qubits
        damping = accepted.through(accepted.value**reach, reach * accepted.value ** (reach - 1))
        value = readings.unread(name, sector * energies) / accepted
        value += self._off_diagonal(CIRCUIT, factor) / damping
        return Corrected(value, abs(value.value - self.plain(factor).value), damping.value)

    def anchored(self, anchor: Anchor, factor: float) -> Corrected:
        """Return the anchor's known value, plus the measured change with its damping undone."""
        home = self._readings.in_z(name := name_of(ANCHOR, factor, in_z=True))
        # A term is damped about as Z on its qubits is. In a deep circuit that overrates the loss,
        # which cannot be much more than all the shots in which a bit flips.
        unflipped = home.chance(anchor.string) / self._readings.blank.chance(0)
        damping = self._resolved(
            max(self._fidelity(name, anchor.string), unflipped, key=lambda x: x.value)
        )
        lost = abs(1 - damping.value)

        def changes(circuit: str) -> list[Linear]:
            return [
                self._diagonal_change(circuit, anchor, factor),
                self._rest_change(circuit, anchor, factor, damping),
            ]

        parts = changes(CIRCUIT)
        copies = [changes(f"copy {index}") for index in range(len(anchor.turns))]
        weights = [1 - np.cos(anchor.turns), np.abs(np.sin(anchor.turns))]
        value, systematic = Linear(self._diagonal_at(anchor.string[None])[0]), 0.0
        for index, (part, known) in enumerate(zip(parts, self._known_changes(anchor), strict=True)):
            measured = sum(
                (c[index] * w for c, w in zip(copies, weights[index], strict=True)), Linear(0)
            )
            gain, trust = self._learned(measured, weights[index] @ known, lost)
            value += part / gain
            unexplained = min(1, anchor.unexplained + 1 - trust)
            doubt = _UNSEEN * lost * unexplained + _LEAST_LEFT * abs(1 - gain.value)
            systematic = max(systematic, doubt * abs(part.value))
        return Corrected(value, systematic, damping.value)

    def is_near(self, anchor: Anchor) -> bool:
        """Return whether the state lies near the anchor, as a whole or qubit by qubit.

        Each bound is a quarter of the way round the Bloch sphere and a margin: an equal
        superposition with one other string is near, and a random state is not.
        """
        own, home = (self._readings.in_z(name_of(c, 1, in_z=True)) for c in (CIRCUIT, ANCHOR))
        flipped = [s.weights @ bits.count_ones(s.outcomes ^ anchor.string) for s in (own, home)]
        half = self._gauge[0].num_qubits / 2
        overlap = own.chance(anchor.string).value / home.chance(anchor.string).value
        return bool(overlap > 1 / 3 or half - flipped[0] > 2 / 3 * (half - flipped[1]))

    def extrapolated(self, factors: Sequence[float], values: Sequence[Linear]) -> Corrected:
        """Return the zero of an exponential that decays to 0, or of a line if none is resolved."""
        line, first, last = intercept(factors, values), values[0], values[-1]
        step = abs(line.value - first.value)
        sign = np.sign(first.value)
        if abs(last.value) > abs(first.value) or any(
            sign * each.value <= RESOLVED * self._readings.std(each) for each in values
        ):
            return Corrected(line, step, 1.0)
        logarithm = intercept(
            factors, [v.through(np.log(sign * v.value), 1 / v.value) for v in values]
        )
        value = sign * np.exp(logarithm.value)
        systematic = max(abs(value - line.value), _LEAST_LEFT * step)
        return Corrected(logarithm.through(value, value), systematic, first.value / value)

    def _off_diagonal(self, circuit: str, factor: float) -> Linear:
        is_measured = len(self._rest[0]) > 0
        return (
            self._readings.planned(name_of(circuit, factor), self._j) if is_measured else Linear(0)
        )

    def _diagonal_at(self, strings: np.ndarray) -> np.ndarray:
        return sum_terms(*self._diagonal, strings)

    def _diagonal_change(self, circuit: str, anchor: Anchor, factor: float) -> Linear:
        """Divide each selected term by its fidelity in the anchor, readout included."""
        own, home = (self._readings.in_z(name_of(c, factor, in_z=True)) for c in (circuit, ANCHOR))
        terms, coefficients = self._diagonal
        signs = _signs(terms.support, anchor.string)
        fidelities = np.maximum(signs * home.term_means(terms), RESOLVED / np.sqrt(home.kept.sum()))
        gains = coefficients / fidelities
        by_anchor = home.selected(
            home.sums(terms, gains * signs * own.term_means(terms) / fidelities)
        )
        value = own.selected(own.sums(terms, gains)) + by_anchor.through(0, -1)
        return value - signs @ coefficients

    def _rest_change(self, circuit: str, anchor: Anchor, factor: float, damping: Linear) -> Linear:
        """Subtract the anchor's R, which is 0 but for coherent errors, and undo the damping."""
        if not self._rotated:
            return (
                self._off_diagonal(circuit, factor) - self._off_diagonal(ANCHOR, factor)
            ) / damping
        readings, (terms, coefficients) = self._readings, self._diagonal
        rests = []
        for name in (circuit, ANCHOR):
            shots = readings.in_z(name_of(name, factor, in_z=True))
            diagonal = shots.selected(shots.sums(terms, coefficients))
            rests.append(readings.rotated(name_of(name, factor), self._j) - diagonal)
        weights = _signs(terms.support, anchor.string) / len(terms)
        return (rests[0] - rests[1]) / self._resolved(shots.selected(shots.sums(terms, weights)))

    def _known_changes(self, anchor: Anchor) -> tuple[np.ndarray, np.ndarray]:
        """Return what D and R gain from the anchor to each copy, without noise."""
        if not len(anchor.partners):
            return np.zeros(0), np.zeros(0)
        (terms, coefficients), partners = self._rest, anchor.partners[:, None]
        gaps = self._diagonal_at(partners) - self._diagonal_at(anchor.string[None])
        phases = 1j ** bits.count_ones(terms.x & terms.z) * _signs(terms.z, anchor.string)
        elements = (partners ^ anchor.string == terms.x[:, 0]) @ (coefficients * phases)
        return gaps / 2, (anchor.coherences * elements).real

    def _learned(self, measured: Linear, known: float, lost: float) -> tuple[Linear, float]:
        """Return the copies' factor, drawn towards 1 as far as it is noise, and the trust in it."""
        if not lost or not known or not 1 / _LARGEST_GAIN < measured.value / known < _LARGEST_GAIN:
            return Linear(1.0), 0.0
        trust = 1 / (1 + (self._readings.std(measured) / (known * lost)) ** 2)
        return (measured / known - 1) * trust + 1, trust

    def _fidelity(self, name: str, string: np.ndarray) -> Linear:
        """Return what the gates leave of Z on the gauge's qubits, in a known bit string."""
        shots, blank, (terms, weights) = (
            self._readings.in_z(name),
            self._readings.blank,
            self._gauge,
        )
        signed = weights * _signs(terms.support, string)
        return shots.mean(shots.sums(terms, signed)) / self._resolved(
            blank.mean(blank.sums(terms, weights))
        )

    def _resolved(self, divisor: Linear) -> Linear:
        """Return a part of 1, raised so far from 0 that it can be divided by."""
        least = np.clip(RESOLVED * self._readings.std(divisor), np.finfo(float).eps, 1)
        return divisor.through(max(divisor.value, least), 1)


def intercept(factors: Sequence[float], values: Sequence[Linear]) -> Linear:
    """Return the value at the factor 0 of the least-squares line."""
    pairs = zip(values, intercept_weights(factors), strict=True)
    return sum((value * weight for value, weight in pairs), Linear(0))


def intercept_weights(factors: Sequence[float]) -> np.ndarray:
    """Return the weight of each factor in :func:`intercept`."""
    return np.linalg.pinv(np.vander(factors, min(2, len(factors)), increasing=True))[0]


def line_through(factors: Sequence[float], points: Sequence[Corrected]) -> Corrected:
    """Extrapolate values that are already corrected. That leaves their bias's second order."""
    line, first = intercept(factors, [point.value for point in points]), points[0]
    step = abs(line.value - first.value.value)
    return Corrected(line, abs(1 - first.damping) * max(first.systematic, step), first.damping)


def _signs(masks: np.ndarray, string: np.ndarray) -> np.ndarray:
    return 1 - 2 * (bits.count_ones(masks & string) & 1)
