"""One problem from whatever a chemist has: a name, a file, or an object of PySCF or ffsim."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from qiskit_lbcs.chemistry import from_pyscf
from qiskit_lbcs.chemistry.active_space import ActiveSpace, partition
from qiskit_lbcs.chemistry.electrons import CORE, NUCLEI, Electrons
from qiskit_lbcs.chemistry.fcidump import is_fcidump, read_fcidump
from qiskit_lbcs.chemistry.integrals import Integrals, read_integrals, read_occupations
from qiskit_lbcs.chemistry.mean_field import build_molecule, run_hartree_fock
from qiskit_lbcs.chemistry.molecules import find_molecule
from qiskit_lbcs.chemistry.optionals import HAS_NATURE
from qiskit_lbcs.chemistry.xyz import read_geometry

if TYPE_CHECKING:
    from pyscf.gto import Mole
    from qiskit_nature.second_q.problems import ElectronicStructureProblem

Source: TypeAlias = Any
"""Anything that :func:`build_problem` takes. Its classes are imported only by their users."""

_MOLE, _FIELD, _CAS = "pyscf.gto.Mole", "pyscf.scf.hf.SCF", "pyscf.mcscf.casci.CASBase"
_PROBLEM = "qiskit_nature.second_q.problems.ElectronicStructureProblem"


def build_problem(
    molecule: Source,
    *,
    basis: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    frozen_core: bool = False,
    active_space: ActiveSpace | None = None,
) -> ElectronicStructureProblem:
    """Return a molecule's qiskit-nature problem, in molecular orbitals.

    A source without orbitals gets those of restricted Hartree-Fock, whose signs and mixing within
    a level are the same in every run. Any other keeps its own. The source is not changed.

    Args:
        molecule: A name in ``MOLECULES``; a PySCF atom string in angstrom; the path of an XYZ or
            FCIDUMP file; a PySCF ``Mole``, mean field, CASCI or CASSCF; an ffsim
            ``MolecularData``; or a problem.
        basis: A basis set that PySCF knows. By default that of the named molecule, or STO-3G.
        charge: The net charge. By default what an XYZ file says, or 0.
        spin: The number of unpaired electrons, 2S. By default what a file says, or 0.
        frozen_core: Whether to move the atoms' inner shells into ``hamiltonian.constants``.
        active_space: ``(electrons, orbitals)``. The orbitals are a count, taken from around the
            highest occupied one, or a list of indices from 0.

    Raises:
        OSError: If a file cannot be read.
        TypeError: If ``molecule`` is of another kind.
        ValueError: If the input makes no sense, an option contradicts the source, or the
            orbitals have not converged.

    >>> problem = build_problem("LiH", active_space=(2, 3))
    >>> problem.num_spatial_orbitals, problem.num_particles, round(problem.reference_energy, 4)
    (3, (1, 1), -7.8631)
    """
    HAS_NATURE.require_now("building a problem")
    source, _ = open_source(molecule, basis=basis, charge=charge, spin=spin)
    if _is(source, _MOLE) or _is(source, _FIELD):
        from pyscf.lib import with_omp_threads

        # Threaded sums differ in their last bits between runs, which changes a plan and its seed.
        with with_omp_threads(1):
            field = run_hartree_fock(source) if _is(source, _MOLE) else source
            return from_pyscf.from_mean_field(field, active_space, frozen_core=frozen_core)
    if frozen_core:
        raise ValueError(
            "This source has its own set of orbitals, so its core is not known. Choose fewer "
            "with an active space."
        )
    if _is(source, _CAS):
        source = from_pyscf.from_active_space(source)
    if _is(source, _PROBLEM):
        if active_space is None:
            return source
        source = _from_problem(source)
    if active_space is not None:
        source = source.restricted_to(partition(source.occupied, source.levels, active_space))
    return source.to_problem()


def open_source(
    source: Source,
    *,
    basis: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    unit: str | None = None,
) -> tuple[Any, dict[str, int | str]]:
    """Read a source and apply the options, without computing any integral.

    Returns:
        A PySCF object, a problem or ``Electrons``; and the ``unit``, ``charge`` and ``spin`` as
        far as they were taken from an XYZ file.
    """
    is_path = _is_path(source)
    if is_path and not is_fcidump(source):
        atoms, stated_unit, title = read_geometry(source, unit=unit)
        stated = title.electrons(charge, spin)
        options = {"charge": charge or 0, "spin": spin or 0} | stated
        taken = {"unit": stated_unit} if stated_unit else {}
        return build_molecule(atoms, basis=basis, **options), {**taken, **stated}
    if unit is not None:
        raise ValueError("A unit applies only to an XYZ file. Leave it out.")
    if is_path:
        _refuse_options(None, basis=basis, charge=charge or None)
        return read_fcidump(source, spin=spin), {}
    if isinstance(source, str):
        return build_molecule(source, basis=basis, charge=charge or 0, spin=spin or 0), {}
    if _is(source, "ffsim.MolecularData"):
        integrals = Integrals.restricted(source.one_body_integrals, source.two_body_integrals)
        source = Electrons.lowest(integrals, source.nelec, {CORE: float(source.core_energy)})
    elif _is(source, _MOLE):
        source = _built(source)
    elif not (any(_is(source, n) for n in (_FIELD, _CAS, _PROBLEM)) or type(source) is Electrons):
        raise TypeError(
            f"Cannot take a molecule from {type(source).__name__}. Give a name, an atom string, "
            "an XYZ or FCIDUMP path, a PySCF Mole, mean field, CASCI or CASSCF, an ffsim "
            "MolecularData, or an ElectronicStructureProblem."
        )
    mol = source if _is(source, _MOLE) else getattr(source, "mol", None)
    _refuse_options(mol, basis=basis, charge=charge, spin=spin)
    return source, {}


def find_occupations(source: Source) -> np.ndarray:
    """Return a source's determinant, without the integrals if it has orbitals already."""
    if _is(source, _FIELD):
        return from_pyscf.field_occupations(source)
    return read_occupations(build_problem(source))


def _is(source: object, name: str) -> bool:
    """Test for a class without importing it. No object can be of a class that is not loaded."""
    module, _, kind = name.rpartition(".")
    return isinstance(source, getattr(sys.modules.get(module), kind, ()))


def _is_path(source: object) -> bool:
    """A name comes before a file of that name. An atom string has spaces, and a file a suffix."""
    if not isinstance(source, str):
        return isinstance(source, os.PathLike)
    is_word = len(source.split()) == 1 and not {",", ";"} & set(source)
    has_suffix = os.path.splitext(source)[1][1:].isalpha()
    is_like_path = has_suffix or (is_word and bool({"/", "\\", "."} & set(source)))
    return not find_molecule(source) and (os.path.exists(source) or is_like_path)


def _refuse_options(mol: Mole | None, **options: object) -> None:
    for name, value in options.items():
        if value is not None and value != getattr(mol, name, None):
            raise ValueError(
                f"This source has its own {name}, which cannot be changed to {value!r} here. "
                "Leave the option out, or change the source."
            )


def _built(mol: Mole) -> Mole:
    """Return a quiet copy, with any changes that were made since its last ``build``."""
    mol = mol.copy().set(verbose=0, output=None).build(dump_input=False, parse_arg=False)
    if not mol.natm:
        raise ValueError("The Mole has no atoms. For a model Hamiltonian, give its mean field.")
    return mol


def _from_problem(problem: ElectronicStructureProblem) -> Electrons:
    integrals, constants = read_integrals(problem), dict(problem.hamiltonian.constants)
    constants[NUCLEI] = constants.get(NUCLEI, 0) + float(integrals.constant.real)
    return Electrons(integrals, read_occupations(problem), constants)
