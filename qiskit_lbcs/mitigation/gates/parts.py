"""One observable ``H = D + R``, of which ``D`` is diagonal, as each experiment has read it.

Values here and in the stages leave out the observable's constant.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_lbcs.mitigation.base import CIRCUIT
from qiskit_lbcs.mitigation.gates.linear import Linear
from qiskit_lbcs.mitigation.gates.readings import Readings, Shots
from qiskit_lbcs.mitigation.readout import RESOLVED
from qiskit_lbcs.paulis import Observables, bits

ANCHOR, ECHO = "anchor", "echo"
LEAST_LEFT = 1 / 10
"""The part of its own last correction that a stage is expected to get wrong."""


def name_of(circuit: str, factor: float = 1, *, in_z: bool = False) -> str:
    """Return the name of an experiment, such as ``"anchor x3 in Z"``."""
    return circuit + f" x{factor:g}" * (factor != 1) + " in Z" * in_z


def signs_in(string: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Return the value of Z on each mask's qubits, in a packed bit string."""
    return 1 - 2 * (bits.count_ones(masks & string) & 1)


class Corrected(NamedTuple):
    """What a stage makes of an observable.

    Attributes:
        systematic: The likely size of the bias. It is infinite if too little signal is left.
        damping: The part of a signal that the gates leave.
    """

    value: Linear
    systematic: float
    damping: float


class Parts:
    """Observable ``j``. Planned bases measure ``R``, or all of ``H`` if they are ``rotated``.

    Attributes:
        diagonal, rest: The terms of ``D`` and of ``R``, each with their coefficients.
        gauge: The terms whose damping stands for the observable's, with weights that sum to 1.
    """

    def __init__(self, observables: Observables, j: int, readings: Readings, rotated: bool) -> None:
        self.j, self.readings, self.rotated = j, readings, rotated
        row, terms = observables.row(j), observables.terms
        diagonal, rest = (row != 0) & terms.is_diagonal, (row != 0) & ~terms.is_diagonal
        self.diagonal, self.rest = (terms[diagonal], row[diagonal]), (terms[rest], row[rest])
        gauged = rest if rest.any() else diagonal
        self.gauge = terms[gauged], np.abs(row[gauged]) / np.abs(row[gauged]).sum()

    def in_z(self, circuit: str, factor: float) -> Shots:
        """Return a circuit's shots in Z."""
        return self.readings.in_z(name_of(circuit, factor, in_z=True))

    def planned(self, circuit: str, factor: float) -> Linear:
        """Return what a circuit's planned bases measure, without readout errors."""
        if not (self.rotated or len(self.rest[0])):
            return Linear(0)
        return self.readings.planned(name_of(circuit, factor), self.j)

    def raw(self) -> list[Linear]:
        """Return ``R`` and ``D``, or their sum, with only readout errors removed."""
        if self.rotated:
            return [self.planned(CIRCUIT, 1)]
        return [
            self.planned(CIRCUIT, 1),
            self.readings.diagonal(self.in_z(CIRCUIT, 1), *self.diagonal),
        ]

    def fidelity(self, shots: Shots, string: np.ndarray) -> Linear:
        """Return what the gates leave of Z on the gauge's qubits, in a known bit string."""
        blank, (terms, weights) = self.readings.blank, self.gauge
        own = shots.mean(shots.sums(terms, weights * signs_in(string, terms.support)))
        return own / self.resolved(blank.mean(blank.sums(terms, weights)))

    def resolved(self, divisor: Linear) -> Linear:
        """Return a number from 0 to 1, raised so far from 0 that it can be divided by."""
        least = np.clip(RESOLVED * self.readings.std(divisor), np.finfo(float).eps, 1)
        return divisor.through(max(divisor.value, least), 1)
