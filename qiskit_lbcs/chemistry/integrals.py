"""The integrals and occupations of a problem or a mean field, in one plain form."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qiskit_lbcs.chemistry.optionals import HAS_NATURE

if TYPE_CHECKING:
    from pyscf.scf.hf import SCF
    from qiskit_nature.second_q.operators import PolynomialTensor
    from qiskit_nature.second_q.problems import ElectronicStructureProblem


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


def read_integrals(source: ElectronicStructureProblem | SCF) -> Integrals:
    """Return the integrals in the source's own orbitals."""
    return _from_problem(source) if _is_problem(source) else _from_mean_field(source)


def read_occupations(source: ElectronicStructureProblem | SCF) -> np.ndarray:
    """Return which orbitals Hartree-Fock fills, as booleans of shape ``(2 spins, n)``.

    Raises:
        TypeError: If the source is neither a problem nor a mean field.
        ValueError: If it does not define one determinant of molecular orbitals.
    """
    if _is_problem(source):
        filled = _problem_occupations(source)
    else:
        filled = _mean_field_occupations(source)
    occupied = filled > 0.5
    if not np.allclose(filled, occupied, atol=1e-6):
        raise ValueError(
            "The orbitals have fractional occupations, so they define no single determinant. "
            "Use a mean field without smearing."
        )
    return occupied


def _is_problem(source: object) -> bool:
    """Tell a problem from a usable mean field, without importing PySCF."""
    HAS_NATURE.require_now("chemistry references")
    from qiskit_nature.second_q.problems import ElectronicStructureProblem

    if isinstance(source, ElectronicStructureProblem):
        return True
    istype = getattr(source, "istype", None)
    if istype is None or not (istype("RHF") or istype("UHF")):
        raise TypeError(
            f"Cannot take orbitals from {type(source).__name__}. Give a qiskit-nature "
            "ElectronicStructureProblem, or a PySCF RHF, ROHF or UHF mean field."
        )
    if not getattr(source, "converged", False):
        raise ValueError(
            "The mean field has not converged. Call its run() first; if that fails, raise "
            "max_cycle or use newton()."
        )
    return False


def _problem_occupations(problem: ElectronicStructureProblem) -> np.ndarray:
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
    return np.array(
        [
            np.arange(size) < count if given is None else given
            for given, count in zip(stated, problem.num_particles, strict=True)
        ],
        dtype=float,
    )


def _mean_field_occupations(field: SCF) -> np.ndarray:
    filled = np.asarray(field.mo_occ, dtype=float)
    if filled.ndim == 2:
        return filled
    majority = np.minimum(np.round(filled), 1)
    both = np.array([majority, filled - majority])
    return both[::-1] if field.mol.spin < 0 else both


def _from_problem(problem: ElectronicStructureProblem) -> Integrals:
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


def _dense(tensors: PolynomialTensor, key: str, size: int) -> np.ndarray:
    """Return one tensor in full and in chemists' order, however qiskit-nature stores it."""
    if key not in tensors:
        return np.zeros((size,) * len(key))
    tensor = tensors[key]
    array = tensor.array if isinstance(tensor.array, np.ndarray) else tensor.array.todense()
    if array.ndim < len(key):  # packed triangles; the library's unfold() loops in Python
        if array.ndim == 1:
            array = array[_triangle_index(size * (size + 1) // 2)]
        pairs = _triangle_index(size)
        array = array[pairs][:, :, pairs]
    label = tensor.label_template.format(*key).format(*range(len(key)))  # "+_0 +_2 -_3 -_1"
    array = array.transpose([int(axis) for axis in re.findall(r"\d+", label)])
    return array if key == "+-" else array.transpose(0, 3, 1, 2)


def _triangle_index(size: int) -> np.ndarray:
    """Return where each element of a symmetric matrix lies in its packed lower triangle."""
    index = np.zeros((size, size), int)
    index[np.tril_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(index, index.T)


def _from_mean_field(field: SCF) -> Integrals:
    from pyscf import ao2mo

    orbitals = np.asarray(field.mo_coeff)
    if np.iscomplexobj(orbitals):
        raise ValueError("The mean field has complex orbitals. Give one with real orbitals.")
    restricted, size = orbitals.ndim == 2, orbitals.shape[-1]
    up, down = (orbitals, orbitals) if restricted else orbitals
    # Setting `_eri` is PySCF's documented way to define a model Hamiltonian.
    repulsion = field.mol if getattr(field, "_eri", None) is None else field._eri

    def transform(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        block = ao2mo.general(repulsion, (left, left, right, right), compact=False)
        return block.reshape((size,) * 4)

    two_body = dict.fromkeys([(0, 0), (1, 1), (1, 0)], transform(up, up))
    if not restricted:
        two_body[1, 1], two_body[1, 0] = transform(down, down), transform(down, up)
    two_body[0, 1] = two_body[1, 0].transpose(2, 3, 0, 1)
    core = field.get_hcore()
    return Integrals(np.array([up.T @ core @ up, down.T @ core @ down]), two_body)
