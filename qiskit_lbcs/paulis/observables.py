"""Reading Qiskit's observable types into checked, real sums of Pauli terms."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp
from scipy.sparse import csr_array

from qiskit_lbcs.machine import limits
from qiskit_lbcs.paulis import bits
from qiskit_lbcs.paulis.strings import PauliStrings, largest_by, rows_of, with_entries

_ROUNDING = 1e-14
"""A coefficient this far under its observable's largest is what is left of a cancellation."""
_HERMITIAN_TOLERANCE = 1e-8
"""Likewise for an imaginary part, with room for operators that were built in many steps."""

PauliSum = tuple[PauliStrings, np.ndarray]
"""Strings at the observable's full width, and their coefficients."""


@dataclass(frozen=True, eq=False)
class Observables:
    """Observables that are measured together, on the qubits where any of them acts.

    Observable ``j`` is ``constants[j] + sum_Q coefficients[j, Q] terms[Q]``. Qubit ``i`` of a
    term is qubit ``qubits[i]`` of a circuit of ``num_qubits``.
    """

    terms: PauliStrings
    coefficients: csr_array
    constants: np.ndarray
    qubits: np.ndarray
    num_qubits: int

    @classmethod
    def read(cls, observable: Any) -> Observables:
        """Read one observable of any type that a Qiskit Estimator accepts."""
        return cls.from_sums([read_sum(observable)])

    @classmethod
    def from_sums(cls, sums: Sequence[PauliSum]) -> Observables:
        """Put sums of one width on a common list of terms.

        Raises:
            ValueError: If one is not finite or not Hermitian, or they have too many terms.
        """
        terms, places = PauliStrings.join([strings for strings, _ in sums]).unique()
        _check_size(len(terms))
        owners = np.repeat(np.arange(len(sums)), [len(values) for _, values in sums])
        values = np.concatenate([values for _, values in sums])
        table, constants = _real_sums(terms, owners, places, values, len(sums)), np.zeros(len(sums))
        if len(terms) and not terms.support[0].any():  # The identity sorts first.
            constants, table, terms = table[:, :1].toarray()[:, 0], table[:, 1:], terms[1:]
        if len(used := np.flatnonzero(np.bincount(table.indices))) < len(terms):
            table, terms = table[:, used], terms[used]
        acting = np.bitwise_or.reduce(terms.support, axis=0, keepdims=True)
        qubits = np.flatnonzero(bits.unpack(acting, terms.num_qubits))
        return cls(terms.on_qubits(qubits), table, constants, qubits, terms.num_qubits)

    def __len__(self) -> int:
        return len(self.constants)

    def row(self, j: int) -> np.ndarray:
        """Return the coefficient of every term in observable ``j``."""
        table = self.coefficients
        entries = slice(table.indptr[j], table.indptr[j + 1])
        dense = np.zeros(len(self.terms))
        dense[table.indices[entries]] = table.data[entries]
        return dense

    @cached_property
    def sizes(self) -> np.ndarray:
        """The root of the sum, over the observables, of each term's squared coefficient."""
        return np.sqrt(self.coefficients.power(2).sum(axis=0))

    @cached_property
    def norms(self) -> np.ndarray:
        """The l1 norm of each observable, less its constant."""
        return abs(self.coefficients).sum(axis=1)

    @cached_property
    def key(self) -> bytes:
        """A digest that is equal for equal observables."""
        table = self.coefficients
        digest = hashlib.blake2b(repr((self.num_qubits, table.shape)).encode(), digest_size=16)
        for array in (self.terms.x, self.terms.z, self.qubits, self.constants):
            digest.update(array.tobytes())
        for array in (table.data, table.indices, table.indptr):
            digest.update(array.tobytes())
        return digest.digest()

    def with_terms(self, terms: PauliStrings, places: np.ndarray) -> Observables:
        """Return the same observables on a longer list, where old term ``i`` is ``places[i]``."""
        old = self.coefficients
        table = csr_array(
            (old.data.copy(), places[old.indices], old.indptr), shape=(len(self), len(terms))
        )
        table.sort_indices()
        return replace(self, terms=terms, coefficients=table)

    def columns_of(self, qubits: np.ndarray) -> np.ndarray:
        """Return the place of each circuit qubit among ``self.qubits``, or -1."""
        places = np.full(self.num_qubits, -1)
        places[self.qubits] = np.arange(len(self.qubits))
        return places[qubits]

    def widen(self, strings: PauliStrings) -> PauliStrings:
        """Return strings on ``self.qubits`` at the width of the circuit."""
        return strings.on_qubits(self.columns_of(np.arange(self.num_qubits)))

    def name_terms(self, chosen: np.ndarray) -> str:
        """Name the first few chosen terms, for an error message."""
        places = np.flatnonzero(chosen)
        names = ", ".join(self.widen(self.terms[places[:8]]).labels())
        return names + (f" and {len(places) - 8} more" if len(places) > 8 else "")


def read_sum(observable: Any) -> PauliSum:
    """Return the terms of one observable, for :meth:`Observables.from_sums` to merge and check.

    Qiskit's own coercion is not used: it is slow, and drops small and NaN coefficients.

    Raises:
        TypeError: If the type is not an observable, or a coefficient is not a number.
        ValueError: If its labels cannot be read, or it is too large.
    """
    if isinstance(observable, Pauli):
        phase = (-1j) ** observable.phase
        return _packed(observable.x[None], observable.z[None]), np.array([phase])
    if isinstance(observable, str) and observable and not observable.strip("IXYZ"):
        codes = np.frombuffer(observable.encode(), np.uint8)[None, ::-1]
        return _packed((codes == ord("X")) | (codes == ord("Y")), codes >= ord("Y")), np.ones(1)
    if isinstance(observable, str | Mapping):
        observable = _from_labels({observable: 1} if isinstance(observable, str) else observable)
    if isinstance(observable, SparseObservable):
        return _from_sparse_observable(observable)
    if not isinstance(observable, SparsePauliOp):
        raise TypeError(
            f"{type(observable).__name__} is not an observable. Give a SparsePauliOp, "
            "SparseObservable, Pauli, label, or mapping from labels to coefficients."
        )
    paulis = observable.paulis
    try:
        values = np.array(observable.coeffs, dtype=complex)
    except (TypeError, RuntimeError) as error:
        raise TypeError(
            "The observable has unbound parameters. Bind them with assign_parameters."
        ) from error
    if (phases := paulis.phase).any():
        _check_finite(values)
        values *= np.array([1, -1j, -1, 1j])[phases]
    return _packed(paulis.x, paulis.z), values


def _packed(x: np.ndarray, z: np.ndarray) -> PauliStrings:
    return PauliStrings(bits.pack(x), bits.pack(z), x.shape[1])


def _real_sums(
    terms: PauliStrings, owners: np.ndarray, places: np.ndarray, values: np.ndarray, count: int
) -> csr_array:
    """Return the table that adds each value to its observable and term, less rounding errors."""
    _check_finite(values)
    table = csr_array((values, (owners, places)), shape=(count, len(terms)))
    rows = rows_of(table)
    excess = (
        np.abs(table.data.imag) - _HERMITIAN_TOLERANCE * largest_by(owners, values, count)[rows]
    )
    if (excess > 0).any():
        worst = np.argmax(excess, keepdims=True)
        raise ValueError(
            "The observable is not Hermitian: the coefficient of "
            f"{terms[table.indices[worst]].labels()[0]} has the imaginary part "
            f"{table.data[worst][0].imag:.3g}. Estimate its Hermitian part, "
            "(O + O.adjoint()) / 2, and its anti-Hermitian part separately."
        )
    real, acting = table.data.real, bits.count_ones(terms.support)[table.indices] > 0
    noise = acting & (np.abs(real) <= _ROUNDING * largest_by(rows, real * acting, count)[rows])
    table = with_entries(table, np.where(noise, 0.0, real))
    table.eliminate_zeros()
    return table


def _from_labels(mapping: Mapping[Any, complex]) -> SparseObservable:
    items = []
    for key, value in mapping.items():
        if isinstance(key, Pauli):
            key, value = key[:].to_label(), value * (-1j) ** key.phase
        items.append((key, value))
    try:
        return SparseObservable.from_list(items)
    except (ValueError, QiskitError) as error:
        raise ValueError(
            f"Cannot read the observable: {error}. Give labels of one length, such as 'XIZ'."
        ) from error


def _from_sparse_observable(observable: SparseObservable) -> PauliSum:
    _check_finite(np.asarray(observable.coeffs))
    is_projector = np.asarray(observable.bit_terms) >> 2 != 0
    so_far = np.concatenate([[0], np.cumsum(is_projector)])
    projectors = np.diff(so_far[np.asarray(observable.boundaries)])
    if projectors.max(initial=0) > limits.MAX_PROJECTORS_IN_TERM:
        raise ValueError(
            f"A term with {projectors.max()} projectors expands into 2**{projectors.max()} Pauli "
            f"terms, and the limit is {limits.MAX_PROJECTORS_IN_TERM} projectors. Read such a "
            "probability from a Sampler."
        )
    _check_size(int(np.sum(2**projectors)))
    if is_projector.any():
        observable = observable.as_paulis()
    codes = np.asarray(observable.bit_terms)
    qubits = np.asarray(observable.indices).astype(np.uint64)
    lengths: np.ndarray = np.diff(np.asarray(observable.boundaries, dtype=np.int64))
    rows = np.repeat(np.arange(len(lengths)), lengths)
    z, x = np.zeros((2, len(lengths), bits.num_words(observable.num_qubits)), np.uint64)
    for mask, bit in ((z, 0), (x, 1)):
        values = ((codes >> bit) & 1).astype(np.uint64) << (qubits % 64)
        np.bitwise_or.at(mask, (rows, qubits // 64), values)
    return PauliStrings(x, z, observable.num_qubits), np.array(observable.coeffs)


def _check_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise ValueError(
            "The observable has a coefficient that is not finite (NaN or infinity). Check the "
            "calculation that built it."
        )


def _check_size(num_terms: int) -> None:
    if num_terms > limits.MAX_TERMS:
        raise ValueError(
            f"The observables have {num_terms:,} Pauli terms, with any projectors expanded, and "
            f"the limit is {limits.MAX_TERMS:,}. Chop the smallest terms, or split them over PUBs."
        )
