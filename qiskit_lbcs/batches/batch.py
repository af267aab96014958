"""Batches: one random draw of rows from a design, and the outcomes that came back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_lbcs.bias import Design, TableDesign
from qiskit_lbcs.paulis import PauliStrings, bits


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows of shots. Nothing else in a batch may depend on its own outcomes.

    Attributes:
        bases: The distinct bases that were drawn.
        places: Where each stands in a table design. Empty for a product design.
        expected: How often each was expected to be drawn; its weights are divided by this. In a
            stratified design it is a probability. For a product design, the number of draws.
        rows: The basis of each row, in ascending order. In a design that is not stratified, each
            row is one draw.
        shots: The shots of each row: those wanted until it is run, and then those that came back.
        outcomes: The bits of each shot, row after row, with any readout flips undone.
        twirl_shots: How many consecutive shots of a row shared one twirl of the gates, or 0.
    """

    design: Design
    bases: PauliStrings
    places: np.ndarray
    expected: np.ndarray
    rows: np.ndarray
    shots: np.ndarray
    outcomes: np.ndarray
    twirl_shots: int = 0

    @property
    def is_complete(self) -> bool:
        """Whether every row came back."""
        return bool(len(self.outcomes) and self.shots.all())

    @cached_property
    def row_starts(self) -> np.ndarray:
        """Row ``r`` has the outcomes ``row_starts[r]:row_starts[r + 1]``."""
        return np.append(0, np.cumsum(self.shots))

    @cached_property
    def first_rows(self) -> np.ndarray:
        """Basis ``k`` has the rows ``first_rows[k]:first_rows[k + 1]``."""
        return np.searchsorted(self.rows, np.arange(len(self.bases) + 1))

    @cached_property
    def basis_starts(self) -> np.ndarray:
        """Basis ``k`` has the outcomes ``basis_starts[k]:basis_starts[k + 1]``."""
        return self.row_starts[self.first_rows]

    @property
    def angles(self) -> np.ndarray:
        """The angles of each basis in the design's suffix. With none there are no columns."""
        angles = self.design.angles
        return np.zeros((len(self.bases), 0)) if angles is None else angles[self.places]

    def z_outcomes(self) -> np.ndarray:
        """Return the outcomes in the computational basis."""
        in_z = self.bases.is_diagonal & ~self.angles.any(axis=1)
        return self.outcomes[np.repeat(in_z, np.diff(self.basis_starts))]

    def salvaged(self) -> Batch:
        """Return the rows that came back, as a batch of their own that measures no term."""
        kept = self.shots > 0
        places, rows = np.unique(self.rows[kept], return_inverse=True)
        shots, bases = self.shots[kept], self.bases[places]
        design = TableDesign.unweighted(bases, np.bincount(rows, shots) / len(self.outcomes))
        if self.design.suffix is not None:
            design = replace(design, suffix=self.design.suffix, angles=self.angles[places])
        order, sure = np.arange(len(places)), np.ones(len(places))
        return Batch(design, bases, order, sure, rows, shots, self.outcomes, self.twirl_shots)

    def on_qubits(self, columns: np.ndarray) -> Batch:
        """Return a batch in Z alone as if only these of its qubits had been read."""
        design = TableDesign.in_z(len(columns))
        outcomes = bits.select(self.outcomes, self.bases.num_qubits, columns)
        return replace(self, design=design, bases=design.bases, outcomes=outcomes)
