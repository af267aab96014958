import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from pyscf import gto, mp, scf
from qiskit_nature.second_q.circuit.library.initial_states.hartree_fock import (
    hartree_fock_bitstring_mapped,
)
from qiskit_nature.second_q.drivers import MethodType, PySCFDriver
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import (
    BravyiKitaevMapper,
    BravyiKitaevSuperFastMapper,
    JordanWignerMapper,
    ParityMapper,
)
from qiskit_nature.second_q.problems import ElectronicBasis, ElectronicStructureProblem
from qiskit_nature.second_q.transformers import ActiveSpaceTransformer, FreezeCoreTransformer

from qiskit_lbcs.chemistry import hartree_fock_reference, mp2_reference
from qiskit_lbcs.chemistry.hamiltonian import build_problem, qubit_hamiltonian
from qiskit_lbcs.chemistry.molecules import MOLECULES

WATER, LIH = MOLECULES["H2O"].atoms, MOLECULES["LiH"].atoms
H3, H4 = "H 0 0 0; H 0 0 0.9; H 0 0 1.8", "H 0 0 0; H 0 0 0.8; H 0 0 1.9; H 0 0 2.7"
AMIDOGEN = "N 0 0 0; H 0.8 0 0.65; H -0.8 0 0.65"


@cache
def solve(atoms, method="RHF", spin=0, basis="sto-3g"):
    mol = gto.M(atom=atoms, spin=spin, basis=basis, verbose=0)
    return getattr(scf, method)(mol).run(conv_tol=1e-13, max_cycle=200)


@cache
def drive(atoms, method="RHF", spin=0):
    options = {"method": MethodType[method], "conv_tol": 1e-13, "max_cycle": 200}
    return PySCFDriver(atoms, spin=spin, **options).run()


def problem_in_orbitals(field):
    """The problem in the mean field's own orbitals, from the full tensor of integrals."""
    orbitals = np.asarray(field.mo_coeff)
    up, down = (orbitals, orbitals) if orbitals.ndim == 2 else orbitals
    core, repulsion = field.get_hcore(), field.mol.intor("int2e")

    def turn(a, b):  # to qiskit-nature's order, a+_p a+_r a_s a_q
        return np.einsum("ijkl,ip,jq,kr,ls->prsq", repulsion, a, a, b, b, optimize=True)

    blocks = up.T @ core @ up, turn(up, up), down.T @ core @ down, turn(down, down), turn(down, up)
    energy = ElectronicEnergy.from_raw_integrals(*blocks, auto_index_order=False)
    energy.nuclear_repulsion_energy = field.energy_nuc()
    return ElectronicStructureProblem(energy)


def project(operator, label, reference):
    """Return <label|operator|reference> / <label|reference>, term by term."""
    amplitudes = reference.amplitudes
    start = np.array([digit == "1" for digit in label[::-1]])
    x, z = operator.paulis.x, operator.paulis.z
    elements = operator.coeffs * (-1j) ** (x & z).sum(1) * (-1.0) ** (z & start).sum(1)
    ends = ((x ^ start)[:, ::-1] + np.uint8(ord("0"))).copy()
    overlaps = [amplitudes.get(end.tobytes().decode(), 0) for end in ends]
    return elements @ overlaps / amplitudes[label]


def energies(source, problem, mapper):
    operator = qubit_hamiltonian(problem, mapper)
    shift = sum(problem.hamiltonian.constants.values())
    references = hartree_fock_reference(source, mapper), mp2_reference(source, mapper)
    (label,) = references[0].amplitudes
    assert references[1].num_qubits == operator.num_qubits
    return [project(operator, label, reference) + shift for reference in references]


def pyscf_energies(field, frozen=None):
    return pytest.approx([field.e_tot, mp.MP2(field, frozen=frozen).run().e_tot], abs=1e-7)


@pytest.mark.parametrize(("atoms", "method", "spin"), [(H4, "RHF", 0), (H3, "UHF", 1)])
def test_every_mapper(atoms, method, spin, make_mapper):
    problem = drive(atoms, method, spin)
    mapper = make_mapper(problem)
    assert energies(problem, problem, mapper) == pyscf_energies(solve(atoms, method, spin))
    bits = hartree_fock_bitstring_mapped(
        len(problem.orbital_energies), problem.num_particles, mapper
    )
    label = "".join(str(int(bit)) for bit in reversed(bits))
    assert hartree_fock_reference(problem, mapper).amplitudes == {label: 1}


@pytest.mark.parametrize(
    ("atoms", "method", "spin"),
    [(WATER, "RHF", 0), (AMIDOGEN, "UHF", 1), (AMIDOGEN, "ROHF", 1), (H4, "ROHF", 2)],
)
def test_mean_fields_and_their_problems(atoms, method, spin):
    field, problem = solve(atoms, method, spin), drive(atoms, method, spin)
    mapper = BravyiKitaevMapper()
    if method == "ROHF" and not hasattr(mp, "romp2"):
        pytest.skip("this PySCF has no ROHF-MP2")
    assert energies(field, problem_in_orbitals(field), mapper) == pyscf_energies(field)
    assert energies(problem, problem, mapper) == pyscf_energies(field)


@pytest.mark.parametrize(
    ("atoms", "method", "spin", "transformer", "frozen"),
    [
        (LIH, "RHF", 0, FreezeCoreTransformer(), [0]),
        (LIH, "RHF", 0, FreezeCoreTransformer(remove_orbitals=[3, 4]), [0, 3, 4]),
        (WATER, "RHF", 0, ActiveSpaceTransformer(4, 4), [0, 1, 2]),
        (WATER, "RHF", 0, ActiveSpaceTransformer(4, 4, [6, 2, 5, 3]), [0, 1, 4]),
        (AMIDOGEN, "UHF", 1, ActiveSpaceTransformer((4, 3), 6), [0]),
    ],
)
def test_frozen_cores_and_active_spaces(atoms, method, spin, transformer, frozen):
    problem = transformer.transform(drive(atoms, method, spin))
    found = energies(problem, problem, ParityMapper(problem.num_particles))
    assert found == pyscf_energies(solve(atoms, method, spin), frozen)


def test_orbitals_need_not_be_canonical():
    field, rng = solve(H4).copy(), np.random.default_rng(2)
    expected = pyscf_energies(field)
    field.mo_coeff = np.hstack(
        [half @ np.linalg.qr(rng.normal(size=(2, 2)))[0] for half in np.hsplit(field.mo_coeff, 2)]
    )
    assert energies(field, problem_in_orbitals(field), JordanWignerMapper()) == expected


def test_more_qubits_than_any_dense_state():
    problem = build_problem("H2O", basis="cc-pvdz")
    found = energies(problem, problem, ParityMapper(problem.num_particles))
    assert found == pyscf_energies(solve(WATER, basis="cc-pvdz"))


@pytest.mark.parametrize(("atoms", "spin"), [("H 0 0 0", 1), ("He 0 0 0", 0)])
def test_nothing_to_excite(atoms, spin):
    problem = build_problem(atoms, spin=spin)
    found = energies(problem, problem, JordanWignerMapper())
    assert found == pytest.approx([problem.reference_energy] * 2)


@pytest.mark.parametrize(
    ("exchange", "expected"), [(0.2, {"0101": 0.5**0.5, "1010": -(0.5**0.5)}), (0, {"0101": 1})]
)
def test_vanishing_denominator(exchange, expected):
    repulsion = np.zeros((2,) * 4)
    for index in [(0, 1, 0, 1), (1, 0, 0, 1), (0, 1, 1, 0), (1, 0, 1, 0)]:
        repulsion[index] = exchange
    energy = ElectronicEnergy.from_raw_integrals(
        np.diag([0, exchange]), repulsion.transpose(0, 2, 3, 1), auto_index_order=False
    )
    problem = ElectronicStructureProblem(energy)
    problem.num_particles = (1, 1)
    assert mp2_reference(problem, JordanWignerMapper()).amplitudes == pytest.approx(expected)


@pytest.mark.parametrize("make_reference", [hartree_fock_reference, mp2_reference])
def test_bad_input(make_reference):
    field, mapper = solve(H4), JordanWignerMapper()
    driver = PySCFDriver()
    driver.run_pyscf()
    other = drive(H3, "UHF", 1).get_tapered_mapper(mapper)
    for source, bad_mapper, error, cause in [
        (scf.RHF(field.mol), mapper, ValueError, "not converged"),
        (scf.RHF(field.mol).run(max_cycle=1), mapper, ValueError, "not converged"),
        (scf.GHF(field.mol), mapper, TypeError, "RHF, ROHF or UHF"),
        (2, mapper, TypeError, "Cannot take a molecule from int"),
        (field.copy().set(mo_occ=np.array([2, 1.5, 0.5, 0])), mapper, ValueError, "fractional"),
        (driver.to_problem(basis=ElectronicBasis.AO), mapper, ValueError, "atomic orbitals"),
        (problem_in_orbitals(field), mapper, ValueError, "num_particles"),
        (field, "parity", TypeError, "not a qiskit-nature mapper"),
        (field, BravyiKitaevSuperFastMapper(), ValueError, "does not map determinants"),
        (field, ParityMapper((2, 1)), ValueError, "symmetry sector"),
        (field, other, ValueError, "tapered for 6 qubits"),
    ]:
        with pytest.raises(error, match=cause):
            make_reference(source, bad_mapper)


def test_libraries_are_imported_on_use():
    script = """
import sys
sys.modules["pyscf"] = sys.modules["qiskit_nature"] = None
from qiskit_lbcs.chemistry import mean_field, mp2_reference
for call in (lambda: mp2_reference(None, None), lambda: mean_field.build_molecule("H2")):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "pip install qiskit-nature" in output
    assert "pip install pyscf" in output
    assert "Windows" in output
