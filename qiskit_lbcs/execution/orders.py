"""Orders: the rows of a batch as a backend is to run them, with measurement twirling."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_lbcs.batches import Batch
from qiskit_lbcs.execution.program import Layered, Program
from qiskit_lbcs.paulis import PauliStrings, bits


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What came back for an order: the shots of each row, their bits, and the circuits run."""

    shots: np.ndarray
    bits: np.ndarray
    circuits: int

    @classmethod
    def of(cls, words: np.ndarray) -> Outcomes:
        """Return the outcomes of equal rows, given as an array ``(rows, shots, words)``."""
        rows, shots, size = words.shape
        return cls(np.full(rows, shots), words.reshape(-1, size), rows)


@dataclass(frozen=True, eq=False)
class Order:
    """Rows to run. Row ``r`` has the basis ``bases[rows[r]]`` on the backend's ``qubits``.

    ``flips`` is empty, or has for each row the qubits to flip before they are read.
    ``angles`` has, for each basis, the values of the program's parameters that follow ``values``.
    """

    program: Program
    values: np.ndarray
    qubits: np.ndarray
    bases: PauliStrings
    rows: np.ndarray
    shots: np.ndarray
    flips: np.ndarray
    angles: np.ndarray

    @classmethod
    def of(cls, batch: Batch, program: Program, values: np.ndarray, qubits: np.ndarray) -> Order:
        """Return the order for a batch, without flips. With no angles, a suffix does nothing."""
        bases, angles = batch.bases, batch.angles
        if not angles.size:
            angles = np.zeros((len(bases), len(program.parameters) - len(values)))
        return cls(program, values, qubits, bases, batch.rows, batch.shots, bases.x[:0], angles)

    def twirled(self, rng: np.random.Generator, *, paired: bool) -> Order:
        """Give each row random flips.

        A paired row becomes two halves with opposite flips. That cancels the asymmetry of the
        readout to first order, which a few long rows would not average away.
        """
        flips = rng.integers(2, size=(len(self.rows), len(self.qubits)), dtype=bool)
        if not paired:
            return replace(self, flips=bits.pack(flips))
        flips = np.stack([flips, ~flips], axis=1).reshape(-1, len(self.qubits))
        rows, shots = np.repeat(self.rows, 2), np.repeat(self.shots // 2, 2)
        return replace(self, rows=rows, shots=shots, flips=bits.pack(flips))

    @cached_property
    def layered(self) -> Layered:
        """The circuit to run."""
        return self.program.layered(self.qubits, self.values)

    def table(self, rows: slice | np.ndarray) -> np.ndarray:
        """Return the circuit's parameter values for some rows."""
        letters = self.bases[self.rows[rows]].letters()
        flips = np.zeros(letters.shape, bool)
        if len(self.flips):
            flips = bits.unpack(self.flips[rows], len(self.qubits))
        values = np.broadcast_to(self.values, (len(letters), len(self.values)))
        return self.layered.table(np.hstack([values, self.angles[self.rows[rows]]]), letters, flips)


def filled(batch: Batch, flips: np.ndarray, outcomes: Outcomes) -> Batch:
    """Return the batch with the outcomes of its order: the flips undone, and the pairs joined."""
    shots, words = outcomes.shots.reshape(len(batch.rows), -1), outcomes.bits
    if len(flips):
        words = words ^ np.repeat(flips, outcomes.shots, axis=0)
    if batch.twirl_shots and shots.min() == shots.max() > 0:  # Join the halves twirl by twirl.
        words = words.reshape(*shots.shape, -1, words.shape[1]).swapaxes(1, 2).reshape(words.shape)
    return replace(batch, shots=shots.sum(axis=1), outcomes=words)


def to_words(array: np.ndarray) -> np.ndarray:
    """Turn the array of a ``BitArray``, ``(rows, shots, bytes)``, into ``(rows, shots, words)``."""
    size = array.shape[-1]
    octets = np.zeros((*array.shape[:-1], 8 * bits.num_words(8 * size)), np.uint8)
    octets[..., :size] = array[..., ::-1]
    return octets.view("<u8")
