"""Lists of Pauli strings: the terms of an observable, or measurement bases."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.machine import chunks, in_threads
from qiskit_lbcs.paulis import bits
from qiskit_lbcs.paulis.index import build_index, find_compatible
from qiskit_lbcs.paulis.kernels import list_compatible

X, Y, Z, IDENTITY = range(4)
_LETTER_OF_BITS = np.array([IDENTITY, X, Z, Y], np.uint8)
_CHECKS_PER_CHUNK = 2**22


@dataclass(frozen=True, eq=False)
class PauliStrings:
    """Pauli strings without phases, as masks of shape ``(strings, words)``.

    X sets a bit of ``x``, Z sets a bit of ``z``, and Y sets both. A basis is a string without
    identities, and it *covers* the terms that agree with it wherever they act.
    """

    x: np.ndarray
    z: np.ndarray
    num_qubits: int

    @classmethod
    def from_letters(cls, letters: np.ndarray) -> PauliStrings:
        """Invert :meth:`letters`."""
        return cls(
            bits.pack(letters <= Y), bits.pack((letters == Y) | (letters == Z)), letters.shape[1]
        )

    @classmethod
    def all_z(cls, num_qubits: int) -> PauliStrings:
        """Return the computational basis."""
        return cls.from_letters(np.full((1, num_qubits), Z))

    @classmethod
    def join(cls, parts: Sequence[PauliStrings]) -> PauliStrings:
        """Concatenate lists of one width."""
        return cls(
            np.concatenate([part.x for part in parts]),
            np.concatenate([part.z for part in parts]),
            parts[0].num_qubits,
        )

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | np.ndarray) -> PauliStrings:
        return PauliStrings(self.x[rows], self.z[rows], self.num_qubits)

    @property
    def support(self) -> np.ndarray:
        """The mask of the qubits on which each string acts."""
        return self.x | self.z

    @property
    def is_diagonal(self) -> np.ndarray:
        """Whether each string has only Z and the identity."""
        return bits.count_ones(self.x) == 0

    def letters(self) -> np.ndarray:
        """Return codes of shape ``(strings, qubits)``: 0 to 3 for X, Y, Z and the identity."""
        x, z = (bits.unpack(mask, self.num_qubits).view(np.uint8) for mask in (self.x, self.z))
        return _LETTER_OF_BITS[x + 2 * z]

    def labels(self) -> list[str]:
        """Return Qiskit labels, with qubit 0 on the right."""
        text = np.frombuffer(b"XYZI", np.uint8)[self.letters()[:, ::-1]]
        return [row.tobytes().decode() for row in text]

    def on_qubits(self, columns: np.ndarray) -> PauliStrings:
        """Return strings whose qubit ``i`` is the old ``columns[i]``, or idle if that is -1."""
        x, z = (bits.select(mask, self.num_qubits, columns) for mask in (self.x, self.z))
        return PauliStrings(x, z, len(columns))

    def as_bases(self) -> PauliStrings:
        """Return the bases that have Z in place of each identity."""
        idle = PauliStrings.all_z(self.num_qubits).z & ~self.x
        return PauliStrings(self.x, self.z | idle, self.num_qubits)

    def unique(self) -> tuple[PauliStrings, np.ndarray]:
        """Return the distinct strings, sorted by X mask, and each string's place among them."""
        first, inverse = bits.unique_rows(np.hstack([self.z, self.x]))
        return self[first], inverse

    def coverage(self, terms: PauliStrings, most: np.ndarray | None = None) -> csr_array:
        """Return a table of ones, with a row for each string: the terms compatible with it.

        With ``most``, term ``t`` is listed only for the first ``most[t]`` strings that it fits.
        """
        most = np.full(len(terms), len(self)) if most is None else np.minimum(most, len(self))
        index = build_index(self.x, self.z, self.num_qubits)
        found, counts = find_compatible(index, len(self), terms.x, terms.z, most)
        return _ones(counts, found, len(self)).T.tocsr()

    def coverage_chunks(self, terms: PauliStrings, cost: int) -> Iterator[tuple[slice, csr_array]]:
        """Yield :meth:`coverage` a few rows at a time, if a row can lead to ``cost`` numbers."""
        x, z = terms.x.T.copy(), terms.z.T.copy()

        def cover(rows: slice) -> tuple[slice, csr_array]:
            found = np.empty((rows.stop - rows.start) * len(terms), np.int32)
            counts = list_compatible(x, z, self.x[rows], self.z[rows], found)
            return rows, _ones(counts, found[: counts.sum()].copy(), len(terms))

        return in_threads(cover, chunks(len(self), _CHECKS_PER_CHUNK // max(1, cost)))


def _ones(counts: np.ndarray, indices: np.ndarray, width: int) -> csr_array:
    indptr = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    return csr_array((np.ones(len(indices)), indices, indptr), shape=(len(counts), width))


def rows_of(table: csr_array) -> np.ndarray:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(table.shape[0], dtype=np.int32), np.diff(table.indptr))


def with_entries(table: csr_array, entries: np.ndarray) -> csr_array:
    """Return a table of the same pattern with other entries."""
    return csr_array((entries, table.indices, table.indptr), shape=table.shape)


def largest_by(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Return the largest size of a value in each of ``count`` groups, or 0 in an empty one."""
    largest = np.zeros(count)
    np.maximum.at(largest, groups, np.abs(values))
    return largest


def membership(groups: np.ndarray, num_groups: int) -> csr_array:
    """Return the table of ones that has each item in the row of its group."""
    return _ones(np.ones(len(groups), int), groups.astype(np.int32), num_groups).T.tocsr()
