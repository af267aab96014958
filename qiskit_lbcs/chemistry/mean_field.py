"""From a geometry to converged, reproducible Hartree-Fock orbitals, with PySCF."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from qiskit_lbcs.chemistry.molecules import MOLECULES, Molecule, find_molecule
from qiskit_lbcs.chemistry.optionals import HAS_PYSCF

if TYPE_CHECKING:
    from pyscf.gto import Mole
    from pyscf.scf.hf import SCF

MIN_DISTANCE = 0.1  # angstrom; the shortest bond, in H2, is seven times as long
_DEGENERATE = 1e-8  # hartree
_NOBLE_GASES = (2, 10, 18, 36, 54, 86)
_USUAL_BASES = ("sto-3g", "6-31g", "cc-pvdz", "3-21g", "ano-rcc")


def build_molecule(
    molecule: str, *, basis: str | None = None, charge: int = 0, spin: int = 0
) -> Mole:
    """Check a molecule and return it as PySCF's ``Mole``. No integral is computed.

    Args:
        molecule: A name in ``MOLECULES``, or a PySCF atom string in angstrom.
        basis: A basis set that PySCF knows. By default that of the named molecule, or STO-3G.
        charge: The net charge.
        spin: The number of unpaired electrons, 2S.

    Raises:
        ValueError: If the atoms, the basis set, the charge or the spin make no sense.
    """
    HAS_PYSCF.require_now("building a molecule")
    from pyscf import gto

    known = find_molecule(molecule) or Molecule(molecule)
    basis = known.basis if basis is None else basis
    try:
        atoms = gto.format_atom(known.atoms, unit=1)
        electrons = sum(gto.charge(symbol) for symbol, _ in atoms) - charge
        positions = np.array([position for _, position in atoms]).reshape(len(atoms), 3)
    except Exception as error:  # PySCF's parser raises whatever its input happens to cause
        raise ValueError(
            f"{molecule!r} is neither a built-in molecule (one of {', '.join(MOLECULES)}), a file, "
            "nor an atom string such as 'H 0 0 0; H 0 0 0.735'."
        ) from error
    if not np.isfinite(positions).all():
        raise ValueError("The coordinates of the atoms must be finite.")
    if pair := find_overlap(positions):
        raise ValueError(
            f"Atoms {pair[0] + 1} and {pair[1] + 1} are within {MIN_DISTANCE} angstrom of each "
            "other. Remove the duplicate, or give the coordinates in angstrom."
        )
    _check_electrons(electrons, charge, spin)
    for symbol in dict.fromkeys(symbol for symbol, _ in atoms):
        _check_basis(basis, symbol)
    mol = gto.M(atom=atoms, basis=basis, charge=charge, spin=spin, verbose=0, parse_arg=False)
    if max(mol.nelec) > mol.nao:
        raise ValueError(
            f"The {mol.nao} orbitals of {basis} cannot hold {max(mol.nelec)} electrons of one "
            "spin. Check the charge and the spin, or use a larger basis set."
        )
    return mol


def count_core_orbitals(mol: Mole) -> int:
    """Return the number of spatial orbitals in the atoms' noble-gas cores, less core potentials.

    Raises:
        ValueError: If the core is not full, or there is no electron outside it.
    """
    core = 0
    for atom, charge in enumerate(mol.atom_charges()):
        replaced = mol.atom_nelec_core(atom)
        shell = max((gas for gas in _NOBLE_GASES if gas < charge + replaced), default=0)
        core += max(0, int(shell - replaced)) // 2
    if min(mol.nelec) < core or mol.nelectron == 2 * core:
        raise ValueError(
            f"A frozen core needs {2 * core} paired electrons and at least one more, which this "
            "charge and spin do not leave. Do not freeze the core."
        )
    return core


def find_overlap(positions: np.ndarray) -> tuple[int, int] | None:
    """Return the first two rows of ``positions`` that are within ``MIN_DISTANCE``, if any."""
    tree = KDTree(positions)
    crowded = np.flatnonzero(tree.query(positions, [2])[0] <= MIN_DISTANCE)
    if not len(crowded):
        return None
    first, second, *_ = sorted(tree.query_ball_point(positions[crowded[0]], 1.001 * MIN_DISTANCE))
    return first, second


def run_hartree_fock(mol: Mole) -> SCF:
    """Return the converged restricted (for an open shell, ROHF) mean field of a molecule.

    Raises:
        ValueError: If neither the usual nor the second-order solver converges.
    """
    from pyscf import scf

    field = scf.RHF(mol).run(conv_tol=1e-11, max_cycle=100, chkfile=None)
    if not field.converged:
        field = field.newton().run(conv_tol=1e-10, max_cycle=50)
    if not field.converged:
        raise ValueError(
            "Hartree-Fock did not converge. Check the geometry (in angstrom), the charge and "
            "the spin."
        )
    order = np.argsort(-field.mo_occ, kind="stable")
    field.mo_occ, field.mo_energy = field.mo_occ[order], np.asarray(field.mo_energy)[order]
    field.mo_coeff = np.array(field.mo_coeff)[:, order]
    _fix_orbitals(field)
    return field


def _fix_orbitals(field: SCF) -> None:
    """Settle what the eigensolver leaves to rounding: signs, and mixing within a level.

    Degenerate orbitals are turned to diagonalise an anisotropic second moment. That lines them
    up with the axes, which also keeps the integrals sparse.
    """
    mol, orbitals = field.mol, field.mo_coeff
    with mol.with_common_origin(np.average(mol.atom_coords(), 0, mol.atom_charges())):
        moments = mol.intor("int1e_rr").reshape(3, 3, mol.nao, mol.nao)
    moment = np.einsum("x,xxpq->pq", np.sqrt([2, 3, 5]), moments)
    steps = (np.abs(np.diff(field.mo_energy)) > _DEGENERATE) | (np.diff(field.mo_occ) != 0)
    for level in np.split(np.arange(orbitals.shape[1]), np.flatnonzero(steps) + 1):
        block = orbitals[:, level]
        orbitals[:, level] = block @ np.linalg.eigh(block.T @ moment @ block)[1]
    # Symmetry ties the largest coefficients, so the first large one sets the sign.
    first_large = np.argmax(np.abs(orbitals) > 0.3 * np.abs(orbitals).max(axis=0), axis=0)
    orbitals *= np.sign(orbitals[first_large, np.arange(orbitals.shape[1])])


def _check_electrons(electrons: int, charge: int, spin: int) -> None:
    if charge % 1 or spin % 1:
        raise ValueError(f"Charge {charge} and spin {spin} must be whole. Spin is 2S, and not S.")
    if electrons < 1:
        raise ValueError(f"A charge of {charge} leaves no electrons. Give a lower charge.")
    if not 0 <= spin <= electrons or (electrons - spin) % 2:
        raise ValueError(
            f"Spin {spin} is impossible with {electrons} electrons (charge {charge}). Spin is "
            f"the number of unpaired electrons: try {electrons % 2}, or change the charge."
        )


def _check_basis(basis: str, symbol: str) -> None:
    if fault := _find_basis_fault(basis, symbol):
        others = [name for name in _USUAL_BASES if not _find_basis_fault(name, symbol)]
        advice = f"Try {' or '.join(others[:3])}" if others else "Give a PySCF molecule of your own"
        raise ValueError(f"{fault} {advice}.")


def _find_basis_fault(basis: str, symbol: str) -> str | None:
    from pyscf import gto

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF warns as well as raising
        try:
            gto.format_basis({symbol: basis})
        except Exception:  # as for atoms, the type depends on the misspelling
            return f"PySCF has no basis set {basis!r} for {symbol}."
    if gto.mole.bse_predefined_ecp(basis, symbol)[1]:
        return f"The basis set {basis!r} needs a core potential for {symbol}."
    return None
