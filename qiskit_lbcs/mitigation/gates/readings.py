"""The means that the samples give, each with its errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.batches import Batch, Sample, shared_noise
from qiskit_lbcs.bias import TableDesign
from qiskit_lbcs.mitigation.base import Samples
from qiskit_lbcs.mitigation.gates.linear import Linear
from qiskit_lbcs.mitigation.readout import BLANK, Calibration
from qiskit_lbcs.paulis import Observables, PauliStrings, weigh_shots


class Shots:
    """The counted shots of an experiment in Z alone, and those that a sector keeps of them."""

    def __init__(self, name: str, sample: Sample, sector: np.ndarray | None) -> None:
        self._name, self._counted = name, sample.counted
        sizes = [len(batch.outcomes) for _, batch in self._counted]
        self._starts = np.cumsum([0, *sizes])
        self.outcomes = np.concatenate([batch.outcomes for _, batch in self._counted])
        self.weights = np.repeat([w / len(batch.outcomes) for w, batch in self._counted], sizes)
        self.kept = (
            np.ones(len(self.outcomes), bool) if sector is None else sector[self.outcomes[:, 0]]
        )
        self.accepted = float(self.weights @ self.kept)
        if not self.kept.any():  # Nothing can be selected. The estimate warns of this.
            self.kept = ~self.kept

    def mean(self, values: np.ndarray) -> Linear:
        """Return the mean of a value for each shot."""
        return Linear(float(self.weights @ values), {self._name: 1.0 * values})

    def selected(self, values: np.ndarray) -> Linear:
        """Return that mean over the shots in the sector."""
        weights = self.kept / (self.weights @ self.kept)
        mean = float(self.weights @ (weights * values))
        return Linear(mean, {self._name: weights * (values - mean)})

    def sums(self, terms: PauliStrings, coefficients: np.ndarray) -> np.ndarray:
        """Return each shot's value of a sum of terms, each read as Z on its qubits."""
        return sum_terms(terms, coefficients, self.outcomes)

    def chance(self, string: np.ndarray | int) -> Linear:
        """Return the probability of a packed bit string."""
        return self.mean((self.outcomes == string).all(axis=1))

    def term_means(self, terms: PauliStrings, *, selected: bool = True) -> np.ndarray:
        """Return the mean of each term, by default over the shots in the sector."""
        kept = self.kept | (not selected)
        starts = np.append(0, np.cumsum(kept))[self._starts]
        table = csr_array(np.ones((len(self._counted), len(terms))))
        sums = weigh_shots(terms, table, starts, self.outcomes[kept])[1].reshape(table.shape)
        return self.weights[self._starts[:-1]] @ sums / (self.weights @ kept)

    def variance(self, values: np.ndarray) -> float:
        """Return the variance of :meth:`mean`."""
        total = 0.0
        for (weight, batch), own in zip(
            self._counted, np.split(values, self._starts[1:-1]), strict=True
        ):
            within = np.array([own.var() / max(1, len(own) - 1)])
            total += weight**2 * (within[0] + shared_noise(batch, own, within, flipped=True))
        return total


class Readings:
    """Reads the samples of one estimate, and keeps what several observables can share."""

    def __init__(self, samples: Samples, sector: np.ndarray | None) -> None:
        self._samples, self.sector = samples, sector
        self.calibration = Calibration.of(samples[BLANK.name])
        self._shots: dict[str, Shots] = {}
        self._planned: dict[str, tuple] = {}
        self._selected: dict[str, tuple] = {}
        self.blank = self.in_z(BLANK.name)

    def in_z(self, name: str) -> Shots:
        """Return the shots of an experiment in Z alone."""
        if name not in self._shots:
            self._shots[name] = Shots(name, self._samples[name], self.sector)
        return self._shots[name]

    def planned(self, name: str, j: int) -> Linear:
        """Return observable ``j`` of an experiment in planned bases, without readout errors."""
        if name not in self._planned:
            self._planned[name] = self._evaluate(self._samples[name])
        return self._linear(name, j, *self._planned[name])

    def fixed(
        self, name: str, terms: PauliStrings, coefficients: np.ndarray
    ) -> tuple[Linear, np.ndarray]:
        """Return the same of the terms that an experiment's fixed bases cover, and those terms."""
        weights, batches = zip(*self._samples[name].counted, strict=True)
        bases, shares, width = batches[0].design.bases, batches[0].design.shares, terms.num_qubits
        covered = bases.coverage(terms).sum(axis=0) > 0
        if not covered.any():
            return Linear(0), covered
        row = csr_array(coefficients[None, covered])
        own = Observables(terms[covered], row, np.zeros(1), np.arange(width), width)
        design = TableDesign.by_share(
            own, bases, shares, bases.coverage(own.terms), stratified=True
        )
        sample = Sample(tuple(replace(batch, design=design) for batch in batches), weights)
        return self._linear(name, 0, *self._evaluate(sample)), covered

    def _evaluate(self, sample: Sample) -> tuple:
        return *sample.mean(self.calibration.gains), *self.calibration.sensitivities(sample)

    def _linear(
        self,
        name: str,
        j: int,
        values: np.ndarray,
        variances: np.ndarray,
        terms: PauliStrings,
        slopes: csr_array,
    ) -> Linear:
        by_blank = -self.blank.sums(terms, slopes[[j]].toarray()[0])
        return Linear(values[j], {name: np.sqrt(variances[j]), BLANK.name: by_blank})

    def rotated(self, name: str, j: int) -> Linear:
        """Return the same in rotated orbitals, from the shots in the sector as they were read."""
        if name not in self._selected:
            weights, batches = zip(*self._samples[name].counted, strict=True)
            kept = tuple(_inside(batch, self.sector) for batch in batches)
            self._selected[name] = Sample(kept, weights).mean(lambda terms: np.ones(len(terms)))
        values, variances = self._selected[name]
        return Linear(values[j], {name: np.sqrt(variances[j])})

    def diagonal(self, shots: Shots, terms: PauliStrings, coefficients: np.ndarray) -> Linear:
        """Return a sum of diagonal terms over all the shots in Z, without readout errors."""
        gains = self.calibration.gains(terms)
        means = shots.term_means(terms, selected=False)
        by_blank = -self.blank.sums(terms, coefficients * means * gains**2)
        return shots.mean(shots.sums(terms, coefficients * gains)) + Linear(
            0, {BLANK.name: by_blank}
        )

    def unread(self, shots: Shots, function: np.ndarray) -> Linear:
        """Return the mean of any function of the bit string, without readout errors.

        Twirled readout errors scale each Walsh-Hadamard coefficient by its fidelity.
        """
        blank = self.blank
        means, fidelities = (
            _walsh(np.bincount(own.outcomes[:, 0].astype(int), own.weights, len(function)))
            for own in (shots, blank)
        )
        fidelities = np.maximum(fidelities, len(blank.outcomes) ** -0.5)
        spectrum = _walsh(function) / fidelities / len(function)
        by_blank = -_walsh(spectrum * means / fidelities)[blank.outcomes[:, 0]]
        return shots.mean(_walsh(spectrum)[shots.outcomes[:, 0]]) + Linear(
            0, {BLANK.name: by_blank}
        )

    def variances(self, quantity: Linear) -> dict[str, float]:
        """Return what each experiment adds to a quantity's variance."""
        return {
            name: self.in_z(name).variance(error) if np.ndim(error) else float(error**2)
            for name, error in quantity.errors.items()
        }

    def std(self, quantity: Linear) -> float:
        """Return a quantity's standard error."""
        return float(np.sqrt(sum(self.variances(quantity).values())))


def sum_terms(terms: PauliStrings, coefficients: np.ndarray, strings: np.ndarray) -> np.ndarray:
    """Return a sum of terms, each read as Z on its qubits, on each packed bit string."""
    return weigh_shots(terms, csr_array(coefficients[None]), np.array([0, len(strings)]), strings)[
        0
    ]


def _inside(batch: Batch, sector: np.ndarray | None) -> Batch:
    """Return the batch's shots in the sector. A basis that has none there keeps all of its own."""
    if sector is None:
        return batch
    kept = sector[batch.outcomes[:, 0]]
    kept |= np.repeat(
        ~np.logical_or.reduceat(kept, batch.basis_starts[:-1]), np.diff(batch.basis_starts)
    )
    shots = np.add.reduceat(kept.astype(int), batch.row_starts[:-1])
    rows, outcomes = batch.rows[shots > 0], batch.outcomes[kept]
    return replace(batch, rows=rows, shots=shots[shots > 0], outcomes=outcomes)


def _walsh(vector: np.ndarray) -> np.ndarray:
    """Return the Walsh-Hadamard transform, not normalised."""
    for _ in range(len(vector).bit_length() - 1):
        even, odd = vector[::2], vector[1::2]
        vector = np.concatenate([even + odd, even - odd])
    return vector
