"""The integrals of a molecule in one plain form, and reading them from a qiskit-nature problem."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qiskit_lbcs.machine import require_memory

if TYPE_CHECKING:
    from qiskit_nature.second_q.operators import PolynomialTensor
    from qiskit_nature.second_q.problems import ElectronicStructureProblem

SPIN_PAIRS = ((0, 0), (0, 1), (1, 0), (1, 1))
_ROUNDING = 1e-8  # hartree
_COPIES = 4  # of the two-body integrals, while they are transformed and packed


@dataclass(frozen=True)
class Integrals:
    """``H = constant + sum h_pq a+_p a_q + 1/2 sum (pq|rs) a+_p a+_r a_s a_q``.

    Attributes:
        one_body: ``h`` for spin up (0) and spin down (1), of shape ``(2, n, n)``.
        two_body: ``(pq|rs)``, keyed by the spin of ``p, q`` and the spin of ``r, s``.
        constant: The multiple of the identity. It leaves out the nuclear repulsion.
    """

    one_body: np.ndarray
    two_body: dict[tuple[int, int], np.ndarray]
    constant: complex = 0.0

    @classmethod
    def restricted(cls, one_body: np.ndarray, two_body: np.ndarray) -> Integrals:
        """Return the integrals of orbitals that both spins share. ``two_body`` may be packed."""
        full = unpack(np.asarray(two_body), len(one_body))
        return cls(np.array([one_body, one_body]), dict.fromkeys(SPIN_PAIRS, full))

    @property
    def is_restricted(self) -> bool:
        """Whether both spins have the same integrals."""
        pairs = [(self.one_body[0], self.one_body[1])]
        pairs += [(self.two_body[0, 0], two) for two in self.two_body.values()]
        return all(np.abs(first - second).max() < _ROUNDING for first, second in pairs)

    @property
    def is_real_symmetric(self) -> bool:
        """Whether the integrals have the symmetries that real orbitals give them."""
        pairs = [(one, one.T) for one in self.one_body]
        for (s, t), two in self.two_body.items():
            pairs += [(two, two.swapaxes(0, 1)), (two, self.two_body[t, s].transpose(2, 3, 0, 1))]
        return all(np.abs(array - image.real).max() < _ROUNDING for array, image in pairs)

    def fock(self, occupied: np.ndarray) -> np.ndarray:
        """Return each spin's Fock matrix, for a determinant of shape ``(2 spins, n)``."""
        fock = self.one_body.astype(np.result_type(self.one_body, self.two_body[0, 0], float))
        for s, t in SPIN_PAIRS:
            fock[s] += np.einsum("pqii,i->pq", self.two_body[s, t], occupied[t])
            if s == t:
                fock[s] -= np.einsum("piiq,i->pq", self.two_body[s, s], occupied[s])
        return fock

    def diagonal(self) -> tuple[np.ndarray, np.ndarray]:
        """Return ``e, V`` such that the determinant with occupations n has ``e.n + n.V.n / 2``."""
        blocks = {
            (s, t): np.einsum("ppqq->pq", two) - (s == t) * np.einsum("pqqp->pq", two)
            for (s, t), two in self.two_body.items()
        }
        pairs = np.block([[blocks[s, t] for t in (0, 1)] for s in (0, 1)])
        return np.einsum("spp->sp", self.one_body).real.ravel(), pairs.real

    def energy(self, occupied: np.ndarray) -> float:
        """Return the energy of a determinant, without the constant."""
        (levels, pairs), filled = self.diagonal(), occupied.ravel().astype(float)
        return float(filled @ (levels + pairs @ filled / 2))


def require_integrals_fit(size: int) -> None:
    """Refuse a number of orbitals whose two-body integrals would not fit in memory."""
    what = f"Holding the integrals of {size:,} orbitals"
    require_memory(8 * _COPIES * size**4, what, "Choose an active space.")


def read_integrals(problem: ElectronicStructureProblem) -> Integrals:
    """Return the integrals in the problem's own orbitals."""
    integrals = problem.hamiltonian.electronic_integrals
    size = integrals.register_length or 0
    if integrals.beta.is_empty() and integrals.beta_alpha.is_empty():
        one, two = _dense(integrals.alpha, "+-", size), _dense(integrals.alpha, "++--", size)
        two_body = {(0, 0): two, (1, 1): two, (1, 0): two}
        one_body, parts = np.array([one, one]), [integrals.alpha]
    else:
        parts = [integrals.alpha, integrals.beta]
        one_body = np.array([_dense(part, "+-", size) for part in parts])
        two_body = {(s, s): _dense(part, "++--", size) for s, part in enumerate(parts)}
        two_body[1, 0] = _dense(integrals.beta_alpha, "++--", size)
    two_body[0, 1] = two_body[1, 0].transpose(2, 3, 0, 1)
    return Integrals(one_body, two_body, sum(part[""].item() for part in parts if "" in part))


def read_occupations(problem: ElectronicStructureProblem) -> np.ndarray:
    """Return which orbitals Hartree-Fock fills, as booleans of shape ``(2 spins, n)``.

    Raises:
        ValueError: If the problem does not define one determinant of molecular orbitals.
    """
    from qiskit_nature.second_q.problems import ElectronicBasis

    if problem.basis == ElectronicBasis.AO:
        raise ValueError(
            "The problem is in atomic orbitals. Turn it to molecular orbitals with a "
            "BasisTransformer."
        )
    if problem.num_particles is None:
        raise ValueError("The problem has no number of electrons. Set problem.num_particles.")
    size = problem.hamiltonian.register_length or 0
    if not all(0 <= count <= size for count in problem.num_particles):
        raise ValueError(
            f"{size} orbitals cannot hold {problem.num_particles} electrons. Correct "
            "problem.num_particles."
        )
    stated = (problem.orbital_occupations, problem.orbital_occupations_b)
    filled = np.array(
        [
            np.arange(size) < count if given is None else given
            for given, count in zip(stated, problem.num_particles, strict=True)
        ],
        dtype=float,
    )
    return whole_occupations(filled)


def whole_occupations(filled: np.ndarray) -> np.ndarray:
    """Return occupations of 0 or 1 as booleans, and refuse any other."""
    occupied = filled > 0.5
    if not np.allclose(filled, occupied, atol=1e-6):
        raise ValueError(
            "The orbitals have fractional occupations, so they define no single determinant. "
            "Use a mean field without smearing."
        )
    return occupied


def _dense(tensors: PolynomialTensor, key: str, size: int) -> np.ndarray:
    """Return one tensor in full and in chemists' order, however qiskit-nature stores it."""
    if key not in tensors:
        return np.zeros((size,) * len(key))
    tensor = tensors[key]
    array = tensor.array if isinstance(tensor.array, np.ndarray) else tensor.array.todense()
    if array.ndim < len(key):  # packed triangles; the library's unfold() loops in Python
        array = unpack(array, size)
    label = tensor.label_template.format(*key).format(*range(len(key)))  # "+_0 +_2 -_3 -_1"
    array = array.transpose([int(axis) for axis in re.findall(r"\d+", label)])
    return array if key == "+-" else array.transpose(0, 3, 1, 2)


def unpack(array: np.ndarray, size: int) -> np.ndarray:
    """Return ``(pq|rs)`` in full, from any of PySCF's packings by symmetry."""
    if array.size == size**4:
        return array.reshape((size,) * 4)
    if array.ndim == 1:
        array = array[_triangle_index(size * (size + 1) // 2)]
    pairs = _triangle_index(size)
    return array[pairs][:, :, pairs]


def _triangle_index(size: int) -> np.ndarray:
    """Return where each element of a symmetric matrix lies in its packed lower triangle."""
    index = np.zeros((size, size), int)
    index[np.tril_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(index, index.T)
