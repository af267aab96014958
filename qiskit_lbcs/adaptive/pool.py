"""The shots of pooled experiments, which serve many parameter sets and calls."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from qiskit_lbcs.batches import Batch, Sample

LIFETIME_SECONDS = 3600.0
"""A device's noise drifts, and IBM calibrates its readout again about this often."""
_KEPT = 64
"""Bounds the memory, with room for the experiments of a dozen observables."""


@dataclass(frozen=True, eq=False)
class _Entry:
    key: str
    qubits: tuple[int, ...]
    batches: tuple[Batch, ...]
    made: float
    samples: dict[tuple[int, ...], Sample] = field(default_factory=dict)

    @property
    def shots(self) -> int:
        return sum(int(batch.shots.sum()) for batch in self.batches)

    def on_qubits(self, qubits: tuple[int, ...]) -> tuple[Batch, ...]:
        if qubits == self.qubits:
            return self.batches
        columns = np.array([self.qubits.index(qubit) for qubit in qubits])
        return tuple(batch.on_qubits(columns) for batch in self.batches)


class Pool:
    """Batches by an experiment's key and the backend's qubits. They serve any subset of those."""

    def __init__(self, entries: Iterable[_Entry] = ()) -> None:
        self._entries = list(entries)
        self._promised: list[tuple[str, set[int], int]] = []

    def copy(self) -> Pool:
        """Return a pool that can be added to without changing this one."""
        return Pool(self._entries)

    def refresh(self) -> None:
        """Between calls, forget the entries that are too old, or too many."""
        now = time.time()
        self._entries = [e for e in self._entries if now - e.made < LIFETIME_SECONDS][:_KEPT]
        self._promised = []

    def sample(self, key: str, qubits: tuple[int, ...]) -> Sample:
        """Return the largest sample of these qubits, in their order."""
        if (entry := self._best(key, qubits)) is None:
            return Sample()
        if qubits not in entry.samples:
            entry.samples[qubits] = Sample.pooled(entry.on_qubits(qubits))
        return entry.samples[qubits]

    def shots(self, key: str, qubits: tuple[int, ...]) -> int:
        """Return the shots that this sample will have after the coming round."""
        entry = self._best(key, qubits)
        promised = (n for k, others, n in self._promised if k == key and others.issuperset(qubits))
        return sum(promised, entry.shots if entry else 0)

    def promise(self, key: str, qubits: tuple[int, ...], shots: int) -> None:
        """Note shots of the coming round, so that no other parameter set asks for them too."""
        self._promised.append((key, set(qubits), shots))

    def add(self, key: str, qubits: tuple[int, ...], batch: Batch) -> None:
        """Pool a batch of the round that has ended with those at hand."""
        old = self._best(key, qubits)
        batches, made = (old.on_qubits(qubits), old.made) if old else ((), time.time())
        others = [e for e in self._entries if (e.key, set(e.qubits)) != (key, set(qubits))]
        self._entries = [_Entry(key, qubits, (*batches, batch), made), *others]
        self._promised = []

    def _best(self, key: str, qubits: tuple[int, ...]) -> _Entry | None:
        fitting = (e for e in self._entries if e.key == key and set(e.qubits).issuperset(qubits))
        return max(fitting, key=lambda entry: entry.shots, default=None)
