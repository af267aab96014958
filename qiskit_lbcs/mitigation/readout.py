"""Readout mitigation.

When each qubit is flipped at random before readout, and the flip is undone in the outcome, any
classical readout error only scales the mean of a term by a factor, its *fidelity*. That is the
term's mean on twirled shots of the state 0 (van den Berg, Minev and Temme, 2022).
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np
from qiskit import QuantumCircuit
from scipy.sparse import csr_array, hstack

from qiskit_lbcs.batches import Gains, Sample, moments_of
from qiskit_lbcs.mitigation.base import CIRCUIT, Estimates, Experiment, Mitigation, Samples
from qiskit_lbcs.paulis import Observables, PauliStrings, weigh_shots

RESOLVED = 3.0
"""The standard errors by which a fidelity must pass 0 before it is divided by."""
UNRESOLVED = (
    "readout noise leaves too little of some terms to restore, so they stay biased. Spend more "
    "shots, or measure on better qubits."
)


def _blank(circuit: QuantumCircuit) -> QuantumCircuit:
    return QuantumCircuit(circuit.num_qubits)


BLANK = Experiment("readout", None, _blank, pooled=True, deviation=1 / 3)
"""The calibration. Until its noise is known, it takes a quarter of the shots."""


class ReadoutMitigation(Mitigation):
    """Divides each term by its fidelity."""

    kind = "readout"

    @property
    def flips_readout(self) -> bool:
        return True

    def experiments(self, observables: Observables) -> list[Experiment]:
        return [Experiment(CIRCUIT, observables), BLANK]

    def gains(self, samples: Samples) -> Gains:
        return Calibration.of(samples[BLANK.name]).gains

    def estimate(self, observables: Observables, samples: Samples) -> Estimates:
        calibration = Calibration.of(samples[BLANK.name])
        values, variances = samples[CIRCUIT].mean(calibration.gains)
        added = calibration.variances(*calibration.sensitivities(samples[CIRCUIT]))
        return Estimates(
            observables.constants + values,
            {CIRCUIT: variances, BLANK.name: added},
            warnings=(UNRESOLVED,) * bool(calibration.unresolved(observables.terms).any()),
        )


class Calibration:
    """The fidelities that twirled outcomes of the state 0 give. ``shots`` has those of each row."""

    def __init__(self, outcomes: np.ndarray, shots: np.ndarray) -> None:
        self.outcomes, self.shots = outcomes, shots
        self._known: WeakKeyDictionary[PauliStrings, np.ndarray] = WeakKeyDictionary()

    @classmethod
    def of(cls, sample: Sample) -> Calibration:
        """Return the calibration of the blank's sample: the same object each time."""
        if sample not in _CALIBRATIONS:
            _CALIBRATIONS[sample] = cls(
                np.concatenate([batch.outcomes for batch in sample.batches]),
                np.concatenate([batch.shots for batch in sample.batches]),
            )
        return _CALIBRATIONS[sample]

    def gains(self, terms: PauliStrings) -> np.ndarray:
        """Return one over each term's fidelity, corrected for the leading bias of an inverse."""
        fidelities, noise = self._fidelities(terms)
        fidelities = np.maximum(fidelities, np.maximum(RESOLVED * noise, 1 / len(self.outcomes)))
        return fidelities / (fidelities**2 + noise**2)

    def unresolved(self, terms: PauliStrings) -> np.ndarray:
        """Return which terms have a fidelity too near 0 to divide by. They stay biased."""
        fidelities, noise = self._fidelities(terms)
        return fidelities < RESOLVED * noise

    def sensitivities(self, sample: Sample) -> tuple[PauliStrings, csr_array]:
        """Return terms, and by how much each observable's mean falls as each fidelity rises."""
        lists = [batch.design.observables.terms for _, batch in sample.counted]
        table = hstack(
            [
                moments_of(batch, self.gains).term_values * (weight * self.gains(terms))
                for terms, (weight, batch) in zip(lists, sample.counted, strict=True)
            ],
            "coo",
        )
        terms, places = PauliStrings.join(lists).unique()
        entries = table.data, (table.row, places[table.col])
        return terms, csr_array(entries, shape=(table.shape[0], len(terms)))

    def variances(self, terms: PauliStrings, table: csr_array) -> np.ndarray:
        """Return the variance of ``sum_Q table[j, Q] fidelity[Q]``, for each row ``j``."""
        rows = (table[j : j + 1] for j in range(table.shape[0]))
        return np.array([self.variance(self._weigh(terms, row)[0]) for row in rows])

    def variance(self, values: np.ndarray) -> float:
        """Return the variance of the mean of a value for each shot. A row shares its flips."""
        values = values - values.mean()
        by_row = np.add.reduceat(values, np.cumsum(self.shots) - self.shots)
        rows = len(self.shots)
        between_rows = np.sum(by_row**2) * rows / max(1, rows - 1)
        return float(max(between_rows, np.sum(values**2)) / len(values) ** 2)

    def _fidelities(self, terms: PauliStrings) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.outcomes)
        if terms not in self._known:
            self._known[terms] = self._weigh(terms, csr_array(np.ones((1, len(terms)))))[1] / count
        return self._known[terms], np.sqrt((1 - self._known[terms] ** 2) / count)

    def _weigh(self, terms: PauliStrings, row: csr_array) -> tuple[np.ndarray, np.ndarray]:
        return weigh_shots(terms, row, np.array([0, len(self.outcomes)]), self.outcomes)


_CALIBRATIONS: WeakKeyDictionary[Sample, Calibration] = WeakKeyDictionary()
