"""Records: everything measured for one parameter set, and the estimates that it gives."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_lbcs.batches import Batch
from qiskit_lbcs.paulis import Observables, PauliStrings, bits
from qiskit_lbcs.records import storage
from qiskit_lbcs.records.format import pack_measurement, unpack_measurement
from qiskit_lbcs.records.measurement import Measurement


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

    def __init__(self, measurement: Measurement) -> None:
        self._measurement = measurement
        self._observables = measurement.observables

    @cached_property
    def _batches(self) -> list[Batch]:
        """The batches of the user's own circuit."""
        experiments = self._measurement.mitigation.experiments(self._observables)
        samples = (self._measurement.samples.get(e.name) for e in experiments if not e.variant)
        return [batch for sample in samples if sample for batch in sample.batches]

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
        """The number of shots of the state, with pilots and without a mitigation's own circuits."""
        return sum(len(batch.outcomes) for batch in self._batches)

    @property
    def bases(self) -> np.ndarray:
        """The basis of each shot and measured qubit: 0 for X, 1 for Y and 2 for Z."""
        return self._stack(
            [np.repeat(b.bases.letters(), np.diff(b.basis_starts), 0) for b in self._batches]
        )

    @property
    def outcomes(self) -> np.ndarray:
        """The bit of each shot and measured qubit: 0 for the eigenvalue +1, and 1 for -1."""
        return self._stack([bits.unpack(b.outcomes, len(self.qubits)) for b in self._batches])

    def _stack(self, parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([np.zeros((0, len(self.qubits)), np.uint8), *parts])

    def estimate(self, observable: Any, *, mitigated: bool = True) -> Estimate:
        """Return the value of an observable, and its standard error, without new shots.

        An observable that the record was measured for gets its original value exactly. With
        ``mitigated=False`` gate noise is left in, as in ``raw_evs``; readout errors are not.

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
        measurement = self._measurement if mitigated else self._measurement.raw()
        return Estimate(*measurement.estimate(wanted))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the record to one file. A failed write leaves any older file as it was."""
        storage.write(path, "record", pack_measurement(self._measurement))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Record:
        """Read a file that :meth:`save` wrote. It cannot run code.

        Raises:
            ValueError: If the file is damaged, not a record, or from a newer release.
        """
        with storage.read(path, "record") as arrays:
            return cls(unpack_measurement(arrays))

    def __repr__(self) -> str:
        parts = [batch.bases for batch in self._batches]
        bases = len(PauliStrings.join(parts).unique()[0]) if parts else 0
        kind = self._measurement.mitigation.kind
        return (
            f"<Record: {self.shots:,} shots in {bases:,} bases, on {len(self.qubits)} of "
            f"{self.num_qubits} qubits{'' if kind == 'none' else f', with {kind} mitigation'}>"
        )
