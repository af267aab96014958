"""Reading a qubit operator back as a spin-free operator of electrons, under Jordan-Wigner."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.bias.orbital.frames import triangle, unpack
from qiskit_lbcs.paulis import Observables, bits

_MAX_ORBITALS = 26
"""A plan for more would take hours. A determinant then fits one word, with room for a label."""
_CHOPPED = 1e-7
"""Mappers drop coefficients under about 1e-8. What is left out or added in reading an operator,
which bounds its bias, may sum to this part of all its coefficients."""
_UNSYMMETRIC = (
    "its coefficients lack the symmetry of real orbitals that both spins share. Unrestricted "
    "orbitals, spin operators and chopped terms all have this effect"
)


@dataclass(frozen=True)
class Modes:
    """Where the spin orbitals are. Mode ``i`` of the Jordan-Wigner chain is qubit ``order[i]``."""

    order: tuple[int, ...]
    interleaved: bool

    @property
    def num_orbitals(self) -> int:
        """The number of spatial orbitals."""
        return len(self.order) // 2

    @property
    def places(self) -> np.ndarray:
        """The place in the chain of each spin and orbital, ``(2, orbitals)``."""
        chain = np.arange(len(self.order))
        return chain.reshape(-1, 2).T if self.interleaved else chain.reshape(2, -1)

    @property
    def qubits(self) -> np.ndarray:
        """The qubit of each spin and orbital, ``(2, orbitals)``."""
        return np.array(self.order)[self.places]

    def diagonals(self, outcomes: np.ndarray) -> np.ndarray:
        """Return the diagonal of ``x`` in each outcome: the electrons in each orbital, less 1."""
        return bits.unpack(outcomes, len(self.order))[:, self.qubits].sum(axis=1) - 1.0


@dataclass(frozen=True, eq=False)
class Operators:
    """Observables as the vectors of :mod:`frames`, and what each has besides, less its constant."""

    modes: Modes
    vectors: np.ndarray
    offsets: np.ndarray

    @property
    def hamiltonian(self) -> np.ndarray | None:
        """The one that may be the Hamiltonian: that with the largest two-body part, if any."""
        sizes = np.linalg.norm(unpack(self.vectors)[:, :-1, :-1], axis=(1, 2))
        return self.vectors[np.argmax(sizes)] if sizes.any() else None


def find_operators(observables: Observables, *chains: np.ndarray) -> Operators:
    """Read observables whose qubits are in the order of one of the chains, by default their own.

    The spins may be in blocks or interleaved.

    Raises:
        ValueError: With the reason, if they are not of this kind.
    """
    width, errors = len(observables.qubits), []
    if width % 2 or not width:
        raise _refusal(f"it acts on {width} qubits, and each orbital has two")
    if width > 2 * _MAX_ORBITALS:
        raise ValueError(
            f"Rotated orbitals are planned for up to {2 * _MAX_ORBITALS} qubits, and the "
            f"observable acts on {width}. Choose an active space, or the joint method."
        )
    for chain, interleaved in itertools.product(chains or [np.arange(width)], (False, True)):
        try:
            return read_operators(observables, Modes(tuple(chain.tolist()), interleaved))
        except ValueError as error:
            errors.append(error)
    raise next((error for error in errors if _UNSYMMETRIC in str(error)), errors[0])


def read_operators(observables: Observables, modes: Modes) -> Operators:
    """Read the integrals off the coefficients, and check them by mapping them again.

    Raises:
        ValueError: With the reason, if that gives other observables.
    """
    terms = observables.terms.on_qubits(np.array(modes.order))
    own = np.hstack([terms.x, terms.z])
    keys, table, spins = _mapped_products(modes, own)
    places = keys[: len(own)]
    given = np.zeros((len(observables), table.shape[1]))
    signs = (-1.0) ** (bits.count_ones(terms.x & terms.z) // 2)
    given[:, places] = observables.coefficients.toarray() * signs

    # Strings on both spins fix the two-body part. The one-body part is what that leaves.
    size = len(triangle(modes.num_orbitals)[0]) + 1
    rows, columns, _ = triangle(size)
    vectors, rest = np.zeros((len(observables), len(rows) - 1)), given
    for part, strings in ((columns[:-1] < size - 1, spins == 2), (columns[:-1] == size - 1, 1)):
        guide = csr_array(table[part].multiply(strings))
        vectors[:, part] = (guide @ rest.T).T / guide.power(2).sum(axis=1)
        rest = given - vectors @ table
    offsets, rest[:, keys[-1]] = rest[:, keys[-1]].copy(), 0
    if (np.abs(rest).sum(axis=1) > _CHOPPED * observables.norms).any():
        raise _refusal(_reason(observables, table.power(2).sum(axis=0)[places] == 0))
    return Operators(modes, vectors, offsets)


def _mapped_products(modes: Modes, own: np.ndarray) -> tuple[np.ndarray, csr_array, np.ndarray]:
    """Map each entry of a vector to strings ``X^x Z^z``.

    Return the columns of the own strings and then of the identity, the table, and how many spins
    each column's string is made from.
    """
    n = modes.num_orbitals
    spin, p, q = np.indices((2, n, n)).reshape(3, -1)
    first, second = (np.uint64(1) << modes.places[spin, i].astype(np.uint64) for i in (p, q))
    # x[p, q] is made of -(a_p + a+_p)(a+_q - a_q) / 2. The identity is listed last.
    x, z = np.append(first ^ second, np.uint64(0)), (first - 1) ^ (2 * second - 1)
    z, spin = np.append(z, np.uint64(0)), np.append(spin, -1)
    rows, _, factors = triangle(n)
    entry = np.rint(unpack(np.arange(len(rows)) * factors)).astype(int)[p, q]
    values = np.append(np.where(second < first, 0.5, -0.5) / factors[entry], 1)
    entry = np.append(entry, len(rows))

    i, j = (index[:-1] for index in np.triu_indices(len(x)))
    turns = np.bitwise_count(z[i] & x[j]) % 2
    commute = turns == np.bitwise_count(z[j] & x[i]) % 2
    i, j, turns = i[commute], j[commute], turns[commute]
    rows, _, factors = triangle(len(rows) + 1)
    product = np.rint(unpack(np.arange(len(rows)) * factors)).astype(int)[entry[i], entry[j]]
    data = values[i] * values[j] * (-1.0) ** turns * np.where(i == j, 1, 2) / factors[product]

    strings = np.vstack([np.column_stack([x[i] ^ x[j], z[i] ^ z[j]]), own, [[x[-1], z[-1]]]])
    distinct, keys = bits.unique_rows(strings)
    table = csr_array((data, (product, keys[: len(i)])), shape=(len(rows) - 1, len(distinct)))
    spins = np.ones(len(distinct), int)
    spins[keys[: len(i)][spin[i] + spin[j] == 1]] = 2
    return keys[len(i) :], table, spins


def _reason(observables: Observables, foreign: np.ndarray) -> str:
    if foreign.any():
        return (
            "no such operator has the terms " + observables.name_terms(foreign) + ". Another "
            "mapper, tapering, complex integrals and three-body terms all have this effect"
        )
    return _UNSYMMETRIC


def _refusal(reason: str) -> ValueError:
    return ValueError(
        "Rotated orbitals measure only real, spin-free one- and two-body operators in the "
        f"Jordan-Wigner mapping, and the observable is none: {reason}."
    )
