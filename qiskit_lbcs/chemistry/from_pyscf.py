"""Problems from PySCF's mean fields and active spaces, in their own orbitals.

Only the active orbitals' integrals are computed, so the basis set may be large.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from qiskit_lbcs.chemistry.active_space import ActiveSpace, partition
from qiskit_lbcs.chemistry.electrons import CORE, NUCLEI, Electrons
from qiskit_lbcs.chemistry.integrals import Integrals, require_integrals_fit, whole_occupations
from qiskit_lbcs.chemistry.mean_field import count_core_orbitals

if TYPE_CHECKING:
    from pyscf.gto import Mole
    from pyscf.mcscf.casci import CASBase
    from pyscf.scf.hf import SCF
    from qiskit_nature.second_q.problems import ElectronicStructureProblem

_MISSING_ENERGY = 1e-6  # hartree; a converged mean field's energy is far more exact


def field_occupations(field: SCF) -> np.ndarray:
    """Return which orbitals a mean field fills, as booleans of shape ``(2 spins, n)``.

    Raises:
        TypeError, ValueError: If it is not one converged determinant of real molecular orbitals.
    """
    if not (field.istype("RHF") or field.istype("UHF")) or hasattr(field, "cell"):
        raise TypeError(
            f"Cannot take orbitals from {type(field).__name__}. Give an RHF, ROHF or UHF mean "
            "field of a molecule."
        )
    if not field.converged:
        raise ValueError(
            "The mean field has not converged. Call its run() first; if that fails, raise "
            "max_cycle or use newton()."
        )
    if np.iscomplexobj(field.mo_coeff):
        raise ValueError("The mean field has complex orbitals. Give one with real orbitals.")
    filled = np.asarray(field.mo_occ, dtype=float)
    if filled.ndim == 1:
        majority = np.minimum(np.round(filled), 1)
        filled = np.array([majority, filled - majority])[:: -1 if field.mol.spin < 0 else 1]
    return whole_occupations(filled)


def from_mean_field(
    field: SCF, active_space: ActiveSpace | None, *, frozen_core: bool
) -> ElectronicStructureProblem:
    """Return the problem of a converged mean field, with its density fitting if it has any."""
    occupied = field_occupations(field)
    frozen = count_core_orbitals(field.mol) if frozen_core else 0
    core, active = partition(occupied, np.arange(occupied.shape[1]), active_space, frozen)
    require_integrals_fit(len(active))
    orbitals = np.asarray(field.mo_coeff)
    orbitals = np.broadcast_to(orbitals, (2, *orbitals.shape[-2:]))
    inner, outer = orbitals[:, :, core], orbitals[:, :, active]
    constants, fock = {NUCLEI: float(field.energy_nuc())}, field.get_hcore()
    if len(core):
        density = inner @ inner.mT
        coulomb, exchange = field.get_jk(field.mol, density)
        potential = coulomb.sum(axis=0) - exchange
        constants[CORE] = float((density * (fock + potential / 2)).sum())
        fock = fock + potential
    integrals = Integrals(outer.mT @ fock @ outer, _repulsion(field, *outer))
    electrons = Electrons(integrals, occupied[:, active], constants)
    if not hasattr(field, "xc") and abs(electrons.energy - field.e_tot) > _MISSING_ENERGY:
        warnings.warn(
            f"The mean field's energy is {field.e_tot:.6f}, and its determinant has "
            f"{electrons.energy:.6f} in this problem. Terms such as a solvent are left out, "
            "and a mean field must run again after its molecule changes.",
            stacklevel=3,
        )
    problem = electrons.to_problem()
    if np.ndim(field.mo_energy) == 1:
        problem.orbital_energies = np.asarray(field.mo_energy)[active]
    return _with_molecule(problem, field.mol, inner, outer)


def from_active_space(cas: CASBase) -> ElectronicStructureProblem:
    """Return the problem of a CASCI, which need not have run, or of a converged CASSCF."""
    outside = cas.mol.nelectron - np.sum(cas.nelecas)
    if outside < 0 or outside % 2:  # PySCF would stop at a bare assertion.
        raise ValueError(
            f"The active space has {np.sum(cas.nelecas)} of the {cas.mol.nelectron} electrons. "
            "The others must be a whole number of pairs."
        )
    if np.ndim(cas.ncore) or hasattr(cas.mol, "lattice_vectors"):
        raise TypeError(
            f"{type(cas).__name__} is unrestricted or periodic. Give a CASCI or CASSCF of a "
            "molecule, or a UHF mean field with active_space."
        )
    if cas.mo_coeff is None or (hasattr(cas, "max_cycle_macro") and not cas.converged):
        raise ValueError(
            f"The orbitals of the {type(cas).__name__} have not converged. Run the mean field "
            "before making it, and call run() on a CASSCF; if that fails, raise max_cycle_macro."
        )
    if cas.ncore + cas.ncas > cas.mo_coeff.shape[1]:
        raise ValueError(
            f"The active space has {cas.ncas} orbitals, and only "
            f"{cas.mo_coeff.shape[1] - cas.ncore} lie above its core. Choose a smaller one."
        )
    if hasattr(cas, "with_solvent"):
        warnings.warn("The solvent is left out of the problem.", stacklevel=3)
    require_integrals_fit(cas.ncas)
    one_body, constant = cas.get_h1eff()
    nuclei = float(cas.energy_nuc())
    electrons = Electrons.lowest(
        Integrals.restricted(one_body, cas.get_h2eff()),
        (int(cas.nelecas[0]), int(cas.nelecas[1])),
        {NUCLEI: nuclei, CORE: float(constant) - nuclei},
    )
    inner, outer, _ = np.split(np.array([cas.mo_coeff] * 2), np.cumsum([cas.ncore, cas.ncas]), 2)
    return _with_molecule(electrons.to_problem(), cas.mol, inner, outer)


def _repulsion(field: SCF, up: np.ndarray, down: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    from pyscf import ao2mo, df

    def transform(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        orbitals = [left, left, right, right]
        if isinstance(getattr(field, "with_df", None), df.DF) and not field.only_dfj:
            block = field.with_df.ao2mo(orbitals, compact=False)
        else:  # Setting `_eri` is PySCF's documented way to define a model Hamiltonian.
            source = field.mol if field._eri is None else field._eri
            block = ao2mo.general(source, orbitals, compact=False)
        return block.reshape((up.shape[1],) * 4)

    two_body = dict.fromkeys([(0, 0), (1, 1), (1, 0)], transform(up, up))
    if not np.array_equal(up, down):
        two_body[1, 1], two_body[1, 0] = transform(down, down), transform(down, up)
    return two_body | {(0, 1): two_body[1, 0].transpose(2, 3, 0, 1)}


def _with_molecule(
    problem: ElectronicStructureProblem, mol: Mole, core: np.ndarray, active: np.ndarray
) -> ElectronicStructureProblem:
    """Add the atoms, the dipole moment and the total spin, given each spin's orbitals."""
    from qiskit_nature.second_q.formats.molecule_info import MoleculeInfo
    from qiskit_nature.second_q.operators import ElectronicIntegrals
    from qiskit_nature.second_q.properties import AngularMomentum, ElectronicDipoleMoment

    if not mol.natm:  # a model Hamiltonian
        return problem
    positions = mol.atom_coords(unit="angstrom").tolist()
    problem.molecule = MoleculeInfo(mol.elements, positions, abs(mol.spin) + 1, mol.charge)
    with mol.with_common_origin((0, 0, 0)):
        axes = mol.intor("int1e_r")
    is_restricted = np.array_equal(*active)
    dipole = ElectronicDipoleMoment(
        *(
            ElectronicIntegrals.from_raw_integrals(up, h1_b=None if is_restricted else down)
            for up, down in active.mT @ axes[:, None] @ active
        ),
        reverse_dipole_sign=True,
    )
    dipole.nuclear_dipole_moment = tuple(mol.atom_charges() @ mol.atom_coords())
    if core.size:
        dipole.constants[CORE] = tuple(np.einsum("xpq,spq->x", axes, core @ core.mT))
    problem.properties.electronic_dipole_moment = dipole
    if not is_restricted:
        overlap = active[0].T @ mol.intor("int1e_ovlp") @ active[1]
        problem.properties.angular_momentum = AngularMomentum(len(overlap), overlap)
    return problem
