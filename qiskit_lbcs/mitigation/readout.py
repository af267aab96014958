"""Readout calibration.

When each qubit is flipped at random before readout, and the flip is undone in the outcome, any
classical readout error only scales the mean of a term by a factor, its *fidelity*. That is the
term's mean on twirled shots of the state 0 (van den Berg, Minev and Temme, 2022).
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.paulis import PauliStrings, bits
from qiskit_lbcs.paulis.parities import weigh_shots

_RESOLVED = 3.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """Twirled outcomes of the state 0, with the flips undone, and the shots of each row."""

    outcomes: np.ndarray
    shots: np.ndarray
    num_qubits: int
    _known: dict[PauliStrings, tuple[np.ndarray, np.ndarray]] = field(
        default_factory=dict, init=False, repr=False
    )

    def on_qubits(self, columns: np.ndarray) -> Calibration:
        """Return the calibration of some of the qubits."""
        outcomes = bits.select(self.outcomes, self.num_qubits, columns)
        return Calibration(outcomes, self.shots, len(columns))

    def extend(self, other: Calibration | None) -> Calibration:
        """Return the calibration with another's shots added."""
        if other is None:
            return self
        outcomes = np.concatenate([other.outcomes, self.outcomes])
        return Calibration(outcomes, np.concatenate([other.shots, self.shots]), self.num_qubits)

    def gains(self, terms: PauliStrings) -> np.ndarray:
        """Return one over each term's fidelity, corrected for the leading bias of an inverse."""
        fidelities, noise = self._fidelities(terms)
        fidelities = np.maximum(fidelities, np.maximum(_RESOLVED * noise, 1 / len(self.outcomes)))
        return fidelities / (fidelities**2 + noise**2)

    def unresolved(self, terms: PauliStrings) -> np.ndarray:
        """Return which terms have a fidelity too near 0 to divide by. They stay biased."""
        fidelities, noise = self._fidelities(terms)
        return fidelities < _RESOLVED * noise

    def _fidelities(self, terms: PauliStrings) -> tuple[np.ndarray, np.ndarray]:
        known = self._known.get(terms)
        if known is None:
            count = len(self.outcomes)
            fidelities = self._weigh(terms, np.ones(len(terms)))[1] / count
            self._known.clear()
            known = self._known[terms] = fidelities, np.sqrt((1 - fidelities**2) / count)
        return known

    def variance(self, terms: PauliStrings, sensitivities: np.ndarray) -> float:
        """Return the variance of ``sum_Q sensitivities[Q] fidelity[Q]``."""
        values = self._weigh(terms, sensitivities)[0]
        values -= values.mean()
        by_row = np.add.reduceat(values, np.cumsum(self.shots) - self.shots)
        rows, count = len(self.shots), len(values)
        between_rows = np.sum(by_row**2) * rows / max(1, rows - 1)
        return float(max(between_rows, np.sum(values**2)) / count**2)

    def _weigh(self, terms: PauliStrings, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table = csr_array((weights, np.arange(len(terms)), [0, len(terms)]), (1, len(terms)))
        return weigh_shots(terms, table, np.array([0, len(self.outcomes)]), self.outcomes)
