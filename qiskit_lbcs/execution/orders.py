"""Orders: the rows of a plan as a backend is to run them, with measurement twirling."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_lbcs.batches.batch import Batch
from qiskit_lbcs.batches.plan import Plan
from qiskit_lbcs.execution.program import Layered, Program
from qiskit_lbcs.mitigation.readout import Calibration
from qiskit_lbcs.paulis import PauliStrings, bits


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What came back for an order: the shots of each row, their bits, and the circuits run."""

    shots: np.ndarray
    bits: np.ndarray
    circuits: int


@dataclass(frozen=True, eq=False)
class Order:
    """Rows to run. Row ``r`` has the basis ``bases[rows[r]]`` on the backend's ``qubits``.

    ``flips`` is empty, or has for each row the qubits to flip before they are read.
    """

    program: Program
    values: np.ndarray
    qubits: np.ndarray
    bases: PauliStrings
    rows: np.ndarray
    shots: np.ndarray
    flips: np.ndarray

    @classmethod
    def of(cls, plan: Plan, program: Program, values: np.ndarray, qubits: np.ndarray) -> Order:
        """Return the order for a plan, without twirling."""
        return cls(program, values, qubits, plan.bases, plan.rows, plan.shots, plan.bases.x[:0])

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
        return self.program.layered(self.qubits)

    def table(self, rows: slice | np.ndarray) -> np.ndarray:
        """Return the circuit's parameter values for some rows."""
        letters = self.bases[self.rows[rows]].letters()
        flips = np.zeros(letters.shape, bool)
        if len(self.flips):
            flips = bits.unpack(self.flips[rows], len(self.qubits))
        return self.layered.table(self.values, letters, flips)


def to_batch(plan: Plan, flips: np.ndarray, outcomes: Outcomes) -> Batch:
    """Undo an order's flips, join its pairs, and give the plan the shots that came back."""
    shots = outcomes.shots.reshape(len(plan.rows), -1).sum(axis=1)
    return Batch(replace(plan, shots=shots), _unflipped(flips, outcomes))


def to_calibration(flips: np.ndarray, outcomes: Outcomes, num_qubits: int) -> Calibration:
    """Return the calibration that an order of paired rows gives."""
    shots = outcomes.shots.reshape(-1, 2).sum(axis=1)
    return Calibration(_unflipped(flips, outcomes), shots[shots > 0], num_qubits)


def _unflipped(flips: np.ndarray, outcomes: Outcomes) -> np.ndarray:
    return outcomes.bits ^ np.repeat(flips, outcomes.shots, axis=0) if len(flips) else outcomes.bits


def to_words(array: np.ndarray) -> np.ndarray:
    """Turn the array of a ``BitArray``, ``(rows, shots, bytes)``, into ``(rows, shots, words)``."""
    size = array.shape[-1]
    octets = np.zeros((*array.shape[:-1], 8 * bits.num_words(8 * size)), np.uint8)
    octets[..., :size] = array[..., ::-1]
    return octets.view("<u8")
