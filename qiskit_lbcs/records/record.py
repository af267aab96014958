"""Records: everything measured for one parameter set, and the estimates that it gives."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qiskit_lbcs.batches.batch import Batch
from qiskit_lbcs.batches.error_bars import calibration_variance, floored_variance, skew_allowance
from qiskit_lbcs.mitigation.readout import Calibration
from qiskit_lbcs.paulis import Observables, PauliStrings, bits
from qiskit_lbcs.records import storage
from qiskit_lbcs.records.format import pack_record, unpack_record
from qiskit_lbcs.records.reweighting import find_multiple, on_measured_qubits, reweigh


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
        wanted = on_measured_qubits(wanted, self._observables)
        if self._is_complete and (match := find_multiple(wanted, self._observables)):
            value, std = self._evaluate(match[0])
            return Estimate(constant + match[1] * value, abs(match[1]) * std)
        batches = reweigh(wanted, self._batches, np.array(self._weights))
        value, std = Record(wanted, batches, [1.0] * len(batches), self._calibration)._evaluate(0)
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
        weighted = [(weight, moments) for weight, _, moments in parts]
        variance = floored_variance(weighted) + skew_allowance(weighted)
        if self._calibration is not None:
            variance += calibration_variance(self._calibration, parts)
        return float(value), float(np.sqrt(variance))
