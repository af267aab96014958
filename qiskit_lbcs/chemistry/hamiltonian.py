"""A molecule's Hamiltonian, as a qiskit-nature problem and as a sum of Pauli strings."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_lbcs.chemistry.encoding import UnsupportedMapperError, read_encoding
from qiskit_lbcs.chemistry.integrals import Integrals, read_integrals
from qiskit_lbcs.chemistry.mean_field import build_molecule, run_hartree_fock
from qiskit_lbcs.chemistry.optionals import HAS_NATURE

if TYPE_CHECKING:
    from pyscf.gto import Mole
    from pyscf.scf.hf import SCF
    from qiskit_nature.second_q.mappers import QubitMapper
    from qiskit_nature.second_q.problems import ElectronicStructureProblem

_CUTOFF = 1e-8  # hartree; qiskit-nature drops coefficients of this size too
_ROUNDING = 1e-13


def build_problem(
    molecule: str,
    *,
    basis: str | None = None,
    charge: int = 0,
    spin: int = 0,
    frozen_core: bool = False,
) -> ElectronicStructureProblem:
    """Run Hartree-Fock on a molecule, and return the problem in its orbitals.

    This is what ``PySCFDriver`` gives, except that convergence is checked and that the signs
    and the mixing of degenerate orbitals are the same in every run.

    Args:
        molecule: A name in ``MOLECULES``, or a PySCF atom string in angstrom.
        basis: A basis set that PySCF knows. By default that of the named molecule, or STO-3G.
        charge: The net charge.
        spin: The number of unpaired electrons, 2S.
        frozen_core: Whether to move the atoms' inner shells into ``hamiltonian.constants``.

    Raises:
        ValueError: If the input makes no sense, or Hartree-Fock does not converge.
    """
    HAS_NATURE.require_now("building a problem")
    from qiskit_nature.second_q.transformers import ActiveSpaceTransformer

    mol = build_molecule(molecule, basis=basis, charge=charge, spin=spin)
    core = count_core_orbitals(mol) if frozen_core else 0
    from pyscf.lib import with_omp_threads  # Building the molecule has checked for PySCF.

    # Threaded sums differ in their last bits between runs, which changes a plan and spoils a seed.
    with with_omp_threads(1):
        field = run_hartree_fock(mol)
        problem = _to_problem(field)
    if not core:
        return problem
    # FreezeCoreTransformer miscounts the electrons of each spin in a triplet.
    up, down = (int(count) - core for count in mol.nelec)
    active = ActiveSpaceTransformer((up, down), field.mo_coeff.shape[1] - core)
    return cast("ElectronicStructureProblem", active.transform(problem))


def count_core_orbitals(mol: Mole) -> int:
    """Return the number of spatial orbitals in the atoms' noble-gas cores.

    Raises:
        ValueError: If the core is not full, or there is no electron outside it.
    """
    from qiskit_nature.second_q.transformers import FreezeCoreTransformer

    core: int = FreezeCoreTransformer().count_core_orbitals(mol.elements)
    if min(mol.nelec) < core or mol.nelectron == 2 * core:
        raise ValueError(
            f"A frozen core needs {2 * core} paired electrons and at least one more, which this "
            "charge and spin do not leave. Do not freeze the core."
        )
    return core


def qubit_hamiltonian(problem: ElectronicStructureProblem, mapper: QubitMapper) -> SparsePauliOp:
    """Return ``mapper.map(problem.hamiltonian.second_q_op())``, computed in bulk.

    Add ``sum(problem.hamiltonian.constants.values())`` to its value for the total energy.
    Complex integrals and unusual mappers go through ``mapper.map`` itself.

    With real orbitals, ``a+_p a_q`` may be replaced by ``(delta_pq + B_pq) / 2``, where
    ``B_pq = i real[p] imaginary[q]`` is one Pauli string. So H is a quadratic form in the B.
    """
    integrals = read_integrals(problem)
    size = integrals.one_body.shape[-1]
    try:
        encoding = read_encoding(mapper, 2 * size)
    except UnsupportedMapperError:
        encoding = None
    if encoding is None or not encoding.kept or not _is_real_symmetric(integrals):
        return mapper.map(problem.hamiltonian.second_q_op())

    spin, p, q = np.indices((2, size, size)).reshape(3, -1)
    strings = 1j * encoding.real[spin * size + p].dot(encoding.imaginary[spin * size + q])
    constant, linear, quadratic = _quadratic_form(integrals)
    parts = [SparsePauliOp("I" * strings.num_qubits, constant), SparsePauliOp(strings, linear)]
    for row, weights in enumerate(quadratic):
        later = row + 1 + np.flatnonzero(np.abs(weights[row + 1 :]) > _ROUNDING)
        if len(later):
            products = strings[later].dot(strings[row])
            commute = products.phase % 2 == 0  # the other products cancel their mirror images
            parts.append(SparsePauliOp(products, 2 * weights[later] * commute))
    operator = SparsePauliOp.sum(parts).simplify(atol=_ROUNDING)
    if np.abs(operator.coeffs[~encoding.keeps_sector(operator.paulis)]).max(initial=0) > 1e-6:
        raise ValueError(
            "The Hamiltonian does not have the symmetries that the mapper tapers. Build the "
            "mapper with problem.get_tapered_mapper(mapper)."
        )
    return encoding.reduce(operator).simplify(atol=_ROUNDING).chop(_CUTOFF)


def _quadratic_form(integrals: Integrals) -> tuple[complex, np.ndarray, np.ndarray]:
    """Return ``c, u, W`` with ``H = c + sum u_m B_m + sum over m != n of W_mn B_m B_n``."""
    size, two_body = integrals.one_body.shape[-1], integrals.two_body
    exchange = np.array([np.einsum("prrq->pq", two_body[s, s]) for s in (0, 1)])
    one = (integrals.one_body - exchange / 2).real.ravel() / 2
    two = np.block([[two_body[s, t].real.reshape(size**2, -1) for t in (0, 1)] for s in (0, 1)]) / 8
    delta = np.tile(np.eye(size).ravel(), 2)
    constant = integrals.constant + one @ delta + delta @ two @ delta + np.trace(two)
    return constant, one + 2 * two @ delta, two


def _is_real_symmetric(integrals: Integrals) -> bool:
    pairs = [(one, one.T) for one in integrals.one_body]
    for (s, t), two in integrals.two_body.items():
        pairs += [(two, two.swapaxes(0, 1)), (two, integrals.two_body[t, s].transpose(2, 3, 0, 1))]
    return all(np.abs(array - image.real).max() < _CUTOFF for array, image in pairs)


def _to_problem(field: SCF) -> ElectronicStructureProblem:
    from pyscf import ao2mo
    from qiskit_nature.second_q import problems, properties
    from qiskit_nature.second_q.formats.molecule_info import MoleculeInfo
    from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
    from qiskit_nature.second_q.operators import ElectronicIntegrals
    from qiskit_nature.second_q.operators.symmetric_two_body import S8Integrals

    mol, orbitals = field.mol, field.mo_coeff
    size = orbitals.shape[1]
    energy = ElectronicEnergy.from_raw_integrals(
        orbitals.T @ field.get_hcore() @ orbitals,
        S8Integrals(ao2mo.restore(8, ao2mo.full(mol, orbitals), size)),
    )
    energy.nuclear_repulsion_energy = float(mol.energy_nuc())
    problem = problems.ElectronicStructureProblem(energy)
    problem.basis = problems.ElectronicBasis.MO
    problem.molecule = MoleculeInfo(
        mol.elements, mol.atom_coords(unit="angstrom").tolist(), mol.spin + 1, mol.charge
    )
    problem.num_particles = (int(mol.nelec[0]), int(mol.nelec[1]))
    problem.reference_energy = float(field.e_tot)
    problem.orbital_energies = field.mo_energy
    dipole = properties.ElectronicDipoleMoment(
        *map(ElectronicIntegrals.from_raw_integrals, orbitals.T @ mol.intor("int1e_r") @ orbitals)
    )
    dipole.nuclear_dipole_moment = tuple(mol.atom_charges() @ mol.atom_coords())
    dipole.reverse_dipole_sign = True
    problem.properties.electronic_dipole_moment = dipole
    problem.properties.particle_number = properties.ParticleNumber(size)
    problem.properties.magnetization = properties.Magnetization(size)
    problem.properties.angular_momentum = properties.AngularMomentum(size)
    return problem
