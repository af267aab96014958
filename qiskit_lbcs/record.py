"""Records: everything measured for one parameter set, and the estimates that it gives."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs import storage
from qiskit_lbcs.batch import Batch, calibration_variance, floored_variance
from qiskit_lbcs.design import Design, ProductDesign, TableDesign, cover_chances
from qiskit_lbcs.paulis import Observables, PauliStrings, bits
from qiskit_lbcs.readout import Calibration
from qiskit_lbcs.record_format import pack_record, unpack_record


class Estimate(float):
    """An estimated value, with its standard error as ``std``. It unpacks as ``value, std``."""

    std: float

    def __new__(cls, value: float, std: float) -> Estimate:
        estimate = super().__new__(cls, value)
        estimate.std = float(std)
        return estimate

    @property
    def value(self) -> float:
        """The value as a plain float."""
        return float(self)

    def __iter__(self) -> Iterator[float]:
        return iter((self.value, self.std))

    def __getnewargs__(self) -> tuple[float, float]:  # type: ignore[override]
        return self.value, self.std

    def __repr__(self) -> str:
        return f"Estimate(value={self.value!r}, std={self.std!r})"

    def __str__(self) -> str:
        return str(self.value)


class Record:
    """The bases, outcomes and weights of one parameter set.

    Get one from ``pub_result.records`` or :meth:`load`.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_lbcs import LBCSEstimator
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.x(0)
    >>> (record,) = LBCSEstimator(shots=100).run([(circuit, "ZZ")]).result()[0].records
    >>> record
    <Record: 100 shots in 1 bases, on 2 of 2 qubits>
    >>> record.estimate("IZ").value
    -1.0
    """

    def __init__(
        self,
        observables: Observables,
        batches: Sequence[Batch],
        weights: Sequence[float],
        calibration: Calibration | None = None,
    ) -> None:
        self._observables = observables
        self._batches = tuple(batches)
        self._weights = tuple(weights)
        self._calibration = calibration

    @property
    def num_qubits(self) -> int:
        """The width of the circuit, and so of the observables that can be estimated."""
        return self._observables.num_qubits

    @property
    def qubits(self) -> tuple[int, ...]:
        """The circuit's qubits that were measured: the columns of bases and outcomes."""
        return tuple(self._observables.qubits.tolist())

    @property
    def shots(self) -> int:
        """The number of shots of the state, with pilots and without readout calibration."""
        return sum(len(batch.outcomes) for batch in self._batches)

    @property
    def bases(self) -> np.ndarray:
        """The basis of each shot and measured qubit: 0 for X, 1 for Y and 2 for Z."""
        return self._stack(
            [np.repeat(b.plan.bases.letters(), np.diff(b.basis_starts), 0) for b in self._batches]
        )

    @property
    def outcomes(self) -> np.ndarray:
        """The bit of each shot and measured qubit: 0 for the eigenvalue +1, and 1 for -1."""
        return self._stack([bits.unpack(b.outcomes, len(self.qubits)) for b in self._batches])

    def _stack(self, parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([np.zeros((0, len(self.qubits)), np.uint8), *parts])

    def estimate(self, observable: Any) -> Estimate:
        """Return the value of an observable, and its standard error, without new shots.

        An observable that the record was measured for gets its original value exactly.

        Raises:
            ValueError: If the width is wrong, or the record cannot give some term without bias.
        """
        wanted = Observables.read(observable)
        if wanted.num_qubits != self.num_qubits:
            raise ValueError(
                f"The observable has {wanted.num_qubits} qubits and the record has "
                f"{self.num_qubits}. If the circuit was transpiled, use "
                "observable.apply_layout(circuit.layout)."
            )
        constant = float(wanted.constants[0])
        if not len(wanted.terms):
            return Estimate(constant, 0.0)
        outside = np.flatnonzero(self._observables.columns_of(wanted.qubits) < 0)
        _require_present(wanted, bits.count_ones(wanted.terms.on_qubits(outside).support) == 0)
        terms = wanted.terms.on_qubits(wanted.columns_of(self._observables.qubits))
        wanted = replace(wanted, terms=terms, qubits=self._observables.qubits)
        if self._is_complete and (match := self._find(wanted)):
            value, std = self._evaluate(match[0])
            return Estimate(constant + match[1] * value, abs(match[1]) * std)
        value, std = self._reweigh(wanted)._evaluate(0)
        return Estimate(constant + value, std)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the record to one file. A failed write leaves any older file as it was."""
        storage.write(path, "record", self._pack())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Record:
        """Read a file that :meth:`save` wrote. It cannot run code.

        Raises:
            ValueError: If the file is damaged, not a record, or from a newer release.
        """
        with storage.read(path, "record") as arrays:
            return cls._unpack(arrays)

    def _pack(self) -> dict[str, np.ndarray]:
        return pack_record(self._observables, self._batches, self._weights, self._calibration)

    @classmethod
    def _unpack(cls, arrays: dict[str, np.ndarray]) -> Record:
        return cls(*unpack_record(arrays))

    def __repr__(self) -> str:
        parts = [batch.plan.bases for batch in self._batches]
        bases = len(PauliStrings.join(parts).unique()[0]) if parts else 0
        mitigated = ", with readout calibration" if self._calibration else ""
        return (
            f"<Record: {self.shots:,} shots in {bases:,} bases, on {len(self.qubits)} of "
            f"{self.num_qubits} qubits{mitigated}>"
        )

    @property
    def _is_complete(self) -> bool:
        """Whether the record has more than a pilot, if it needs any shots at all."""
        return any(self._weights) or not len(self._observables.terms)

    def _estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and standard errors of the record's own observables."""
        count = len(self._observables)
        if not self._is_complete:
            return np.full(count, np.nan), np.full(count, np.nan)
        values, stds = np.array([self._evaluate(j) for j in range(count)]).T
        return self._observables.constants + values, stds

    def _evaluate(self, j: int) -> tuple[float, float]:
        """Return the value of observable ``j``, less its constant, and its standard error."""
        parts = [
            (weight, batch, batch.moments(j, self._calibration))
            for weight, batch in zip(self._weights, self._batches, strict=True)
            if weight
        ]
        value = sum(weight * moments.value for weight, _, moments in parts)
        variance = floored_variance([(weight, moments) for weight, _, moments in parts])
        if self._calibration is not None:
            variance += calibration_variance(self._calibration, parts)
        return float(value), float(np.sqrt(variance))

    def _find(self, wanted: Observables) -> tuple[int, float] | None:
        """Return the own observable of which ``wanted`` is a multiple, and the factor."""
        own = self._observables
        union, places = PauliStrings.join([own.terms, wanted.terms]).unique()
        if len(union) > len(own.terms):
            return None
        target = np.bincount(places[len(own.terms) :], wanted.row(0), len(union))
        target = target[places[: len(own.terms)]]
        top = np.argmax(np.abs(target))
        matches = [
            (j, float(target[top] / row[top]))
            for j, row in enumerate(map(own.row, range(len(own))))
            if row[top] and np.allclose(row * (target[top] / row[top]), target, 1e-12, 0)
        ]
        return min(matches, key=lambda match: abs(match[1] - 1), default=None)

    def _reweigh(self, wanted: Observables) -> Record:
        """Return the same outcomes with weights for another observable.

        A term keeps the batches' weights if all of them can cover it. Otherwise it takes the first
        batch that can: any other choice would depend on the outcomes that it weights.
        """
        covers = np.array([_coverable(b.plan.design, wanted.terms) for b in self._batches])
        covers = covers.reshape(len(self._batches), len(wanted.terms))
        _require_present(wanted, covers.sum(axis=0) > 0)
        weights = np.array(self._weights)
        everywhere = covers[weights > 0].all(axis=0) & self._is_complete
        first = np.arange(len(covers))[:, None] == covers.argmax(axis=0)
        batches = []
        for batch, part in zip(
            self._batches, np.where(everywhere, weights[:, None], first), strict=True
        ):
            if (used := np.flatnonzero(part)).size:
                coefficients = csr_array((wanted.row(0) * part)[None, used])
                share = replace(wanted, terms=wanted.terms[used], coefficients=coefficients)
                plan = replace(batch.plan, design=_redesign(batch.plan.design, share))
                batches.append(Batch(plan, batch.outcomes))
        return Record(wanted, batches, [1.0] * len(batches), self._calibration)


def _coverable(design: Design, terms: PauliStrings) -> np.ndarray:
    if isinstance(design, ProductDesign):
        return cover_chances(terms, design.probabilities) > 0
    return design.bases.coverage(terms).sum(axis=0) > 0


def _redesign(design: Design, observables: Observables) -> Design:
    if isinstance(design, ProductDesign):
        return ProductDesign(observables, design.probabilities)
    coverage = design.bases.coverage(observables.terms)
    return TableDesign.by_share(
        observables, design.bases, design.shares, coverage, stratified=design.stratified
    )


def _require_present(wanted: Observables, present: np.ndarray) -> None:
    if not present.all():
        raise ValueError(
            f"This record has no basis that measures {wanted.name_terms(~present)}. Give the "
            "observable to the estimator along with the others, so that its terms are planned for."
        )
