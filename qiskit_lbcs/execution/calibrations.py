"""The readout calibrations that an estimator keeps between calls."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qiskit_lbcs.mitigation.readout import Calibration

LIFETIME_SECONDS = 3600.0
_KEPT = 16


@dataclass(frozen=True, eq=False)
class _Entry:
    qubits: list[int]
    calibration: Calibration
    made: float


class Calibrations:
    """Calibrations by physical qubits. One serves any subset of its qubits."""

    def __init__(self) -> None:
        self._entries: list[_Entry] = []

    def drop_stale(self) -> None:
        """Forget calibrations whose first shots are older than their lifetime."""
        self._entries = [e for e in self._entries if time.time() - e.made < LIFETIME_SECONDS]

    def get(self, qubits: np.ndarray) -> Calibration | None:
        """Return the largest calibration of these qubits, in their order."""
        if (entry := self._best(qubits)) is None:
            return None
        if entry.qubits == qubits.tolist():
            return entry.calibration
        return entry.calibration.on_qubits(np.array([entry.qubits.index(q) for q in qubits]))

    def shots(self, qubits: np.ndarray) -> int:
        """Return the size of that calibration."""
        entry = self._best(qubits)
        return 0 if entry is None else len(entry.calibration.outcomes)

    def add(self, qubits: np.ndarray, calibration: Calibration) -> None:
        """Pool new shots with those at hand."""
        if not len(calibration.outcomes):
            return
        old = self._best(qubits)
        pooled = calibration.extend(self.get(qubits))
        others = [entry for entry in self._entries if set(entry.qubits) != set(qubits.tolist())]
        self._entries = [_Entry(qubits.tolist(), pooled, old.made if old else time.time())]
        self._entries += others[: _KEPT - 1]

    def _best(self, qubits: np.ndarray) -> _Entry | None:
        fitting = (e for e in self._entries if set(e.qubits).issuperset(qubits.tolist()))
        return max(fitting, key=lambda entry: len(entry.calibration.outcomes), default=None)


def shots_serving(qubits: np.ndarray, ordered: Iterable[tuple[np.ndarray, int]]) -> int:
    """Return how many ordered calibration shots, given as (qubits, shots), will serve these."""
    return sum(shots for others, shots in ordered if np.isin(qubits, others).all())
