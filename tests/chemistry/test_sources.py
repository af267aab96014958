"""Every source must give PySCF's energy, or say why not."""

from functools import cache

import ffsim
import numpy as np
import pytest
from pyscf import ao2mo, dft, fci, gto, mcscf, mp, scf
from qiskit.quantum_info import Statevector
from qiskit_nature.second_q.circuit.library import UCCSD
from qiskit_nature.second_q.drivers import PySCFDriver
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_lbcs.chemistry import (
    build_problem,
    hartree_fock_reference,
    mp2_circuit,
    mp2_parameters,
    mp2_reference,
    qubit_hamiltonian,
)
from tests.chemistry.energies import determinant_energy, lowest_energy, offset

WATER = "O 0 0 0; H 0.769 0 0.683; H -0.769 0 0.683"
AMIDOGEN = "N 0 0 0; H 0.8 0 0.65; H -0.8 0 0.65"
MAPPER = JordanWignerMapper()


def molecule(atoms=WATER, **options):
    return gto.M(atom=atoms, verbose=0, **options)


@cache
def water():
    return scf.RHF(molecule(basis="6-31g")).run(conv_tol=1e-11)


def assert_matches(problem, cas, field=None):
    assert lowest_energy(problem) == pytest.approx(cas.e_tot, abs=1e-6)
    assert determinant_energy(problem) == pytest.approx(problem.reference_energy, abs=1e-7)
    if field:
        assert problem.reference_energy == pytest.approx(field.e_tot, abs=1e-7)


@pytest.mark.parametrize(
    ("make_field", "electrons"),
    [
        (lambda: scf.RHF(molecule(symmetry=True)), 4),
        (lambda: scf.RHF(molecule(basis="6-31g*", cart=True)).newton(), 4),
        (lambda: scf.RHF(molecule(basis="cc-pvdz")).density_fit(), 4),
        (lambda: scf.RHF(molecule()).x2c(), 4),
        (lambda: scf.ROHF(molecule(AMIDOGEN, spin=1)), 5),
        (lambda: scf.ROHF(molecule(AMIDOGEN, spin=-1)), 5),
        (lambda: scf.ROHF(molecule("O 0 0 0; O 0 0 1.2", spin=2, symmetry="d2h")), 6),
        (lambda: scf.RHF(molecule("Na 0 0 0; H 0 0 1.9", basis="lanl2dz", ecp="lanl2dz")), 2),
    ],
)
def test_active_space_of_a_mean_field(make_field, electrons):
    field = make_field().run(conv_tol=1e-11)
    orbitals = field.mo_coeff.copy()
    problem = build_problem(field, active_space=(electrons, 4))
    assert_matches(problem, mcscf.CASCI(field, 4, electrons).run(), field)
    np.testing.assert_array_equal(field.mo_coeff, orbitals)


def test_unrestricted_mean_field():
    field = scf.UHF(molecule(AMIDOGEN, spin=1)).run(conv_tol=1e-11)
    problem = build_problem(field, active_space=((3, 2), 4))
    assert_matches(problem, mcscf.UCASCI(field, 4, (3, 2)).run(), field)
    difference = qubit_hamiltonian(problem, MAPPER) - MAPPER.map(problem.hamiltonian.second_q_op())
    assert np.abs(difference.simplify(atol=0).coeffs).max() < 1e-7


def test_kohn_sham_orbitals():
    field = dft.RKS(molecule("Li 0 0 0; H 0 0 1.6")).run()
    assert_matches(build_problem(field, active_space=(2, 3)), mcscf.CASCI(field, 3, 2).run())


def test_model_hamiltonian():
    field = scf.RHF(molecule([]).set(nelectron=4, incore_anyway=True))
    hopping, repulsion = -np.eye(4, k=1) - np.eye(4, k=-1), np.zeros((4,) * 4)
    repulsion[np.diag_indices(4, 4)] = 2
    field.get_hcore, field.get_ovlp = lambda *_: hopping, lambda *_: np.eye(4)
    field._eri = ao2mo.restore(8, repulsion, 4)
    expected = fci.direct_spin1.kernel(hopping, repulsion, 4, 4)[0]
    assert lowest_energy(build_problem(field.run())) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["string", "mole", "unbuilt", "xyz", "problem", "ffsim", "casci"])
def test_every_source_of_one_molecule(kind, tmp_path):
    field = scf.RHF(molecule()).run(conv_tol=1e-11)
    (tmp_path / "w.xyz").write_text("3\n\n" + WATER.replace("; ", "\n"))
    source = {
        "string": lambda: WATER,
        "mole": lambda: molecule(symmetry=True),
        "unbuilt": lambda: gto.Mole(atom=WATER),
        "xyz": lambda: tmp_path / "w.xyz",
        "problem": lambda: PySCFDriver(WATER, conv_tol=1e-11).run(),
        "ffsim": lambda: ffsim.MolecularData.from_scf(field, active_space=range(1, 7)),
        "casci": lambda: mcscf.CASCI(field, 6, 8),
    }[kind]()
    problem = build_problem(source, active_space=(4, 4))
    assert_matches(problem, mcscf.CASCI(field, 4, 4).run(), field)
    whole = build_problem(source)
    for make_reference in (hartree_fock_reference, mp2_reference):
        expected = make_reference(whole, MAPPER).amplitudes
        assert make_reference(source, MAPPER).amplitudes == pytest.approx(expected)


def test_mp2_of_a_density_fitted_mean_field():
    field = scf.RHF(molecule("Li 0 0 0; H 0 0 1.6")).density_fit().run(conv_tol=1e-12)
    problem = build_problem(field, frozen_core=True)
    state = np.zeros(2**10, complex)
    for label, amplitude in mp2_reference(problem, MAPPER).amplitudes.items():
        state[int(label, 2)] = amplitude
    first = np.argmax(abs(state))
    image = qubit_hamiltonian(problem, MAPPER).to_matrix(sparse=True) @ state
    energy = image[first] / state[first] + offset(problem)
    assert energy == pytest.approx(mp.MP2(field, frozen=1).run().e_tot, abs=1e-7)


@pytest.mark.parametrize("orbitals", [[3, 4, 5, 6], [7, 2, 5, 4]])
def test_chosen_orbitals_keep_their_order(orbitals):
    cas = mcscf.CASCI(water(), 4, 4)
    cas.kernel(cas.sort_mo(orbitals, base=0))
    data = ffsim.MolecularData.from_scf(water(), active_space=orbitals)
    for problem in map(
        build_problem, (cas, data, build_problem(water(), active_space=(4, orbitals)))
    ):
        assert_matches(problem, cas, water())
        np.testing.assert_array_equal(problem.orbital_occupations, np.less(orbitals, 5))
        one_body = problem.hamiltonian.electronic_integrals.alpha["+-"]
        np.testing.assert_allclose(one_body, cas.get_h1eff()[0], atol=1e-8)
        state = Statevector(mp2_circuit(problem, MAPPER))
        energy = state.expectation_value(qubit_hamiltonian(problem, MAPPER)).real + offset(problem)
        assert cas.e_tot < energy < (cas.e_tot + water().e_tot) / 2


def test_stock_ansatz_needs_the_occupied_orbitals_first():
    problem = build_problem(water(), active_space=(2, [5, 4]))
    with pytest.raises(ValueError, match="not the first"):
        mp2_parameters(problem, UCCSD(2, (1, 1), MAPPER))


@pytest.mark.parametrize("electrons", [2, (2, 0)])
def test_casscf(electrons):
    cas = mcscf.CASSCF(scf.RHF(molecule("Li 0 0 0; H 0 0 2.5")).run(), 3, electrons).run()
    assert_matches(build_problem(cas), cas)


def test_dipole_of_an_active_space():
    problem = build_problem(water(), active_space=(4, 4))
    dipole = problem.properties.electronic_dipole_moment
    active = 2 * np.diag(np.asarray(dipole.z_dipole.alpha["+-"])) @ problem.orbital_occupations
    total = dipole.nuclear_dipole_moment[2] - dipole.constants["ActiveSpaceTransformer"][2] - active
    assert total == pytest.approx(water().dip_moment(unit="au", verbose=0)[2], abs=1e-7)


def test_frozen_core_leaves_out_ghosts_and_core_potentials():
    options = {"basis": "lanl2dz", "ecp": {"Na": "lanl2dz"}}
    mol = molecule("Na 0 0 0; F 0 0 1.9; ghost-O 0 0 4", **options)
    with pytest.raises(ValueError, match="from 2 to 8"):  # of 10 electrons, with fluorine's 1s
        build_problem(mol, frozen_core=True, active_space=(10, 6))


def test_charge_spin_and_unit_of_a_file(tmp_path):
    path = tmp_path / "ion.xyz"
    path.write_text("2 bohr\ncharge=1 multiplicity=2\nHe 0 0 0\nHe 0 0 2.1\n")
    for options, charge, spin in [
        ({}, 1, 1),
        ({"charge": 0}, 0, 0),
        ({"charge": 2, "spin": 2}, 2, 2),
    ]:
        mol = molecule("He 0 0 0; He 0 0 2.1", unit="bohr", charge=charge, spin=spin)
        energy = build_problem(str(path), **options).reference_energy
        assert energy == pytest.approx(scf.RHF(mol).kernel(), abs=1e-7)


def test_a_solvent_gets_a_warning():
    with pytest.warns(UserWarning, match="solvent"):
        build_problem(scf.RHF(molecule("H 0 0 0; F 0 0 0.9")).PCM().run())


@pytest.mark.parametrize(
    ("space", "error", "cause"),
    [
        ((3, 4), ValueError, "give an even number from 2 to 10"),
        ((12, 8), ValueError, "give an even number from 2 to 10"),
        ((0, 2), ValueError, "give an even number"),
        ((4, 1), ValueError, "Give from 2 to 10"),
        ((4, 11), ValueError, "Give from 2 to 10"),
        (((3, 1), 4), ValueError, "hold 2 electrons of spin up and 2"),
        ((4, [4, 5, 6]), ValueError, "hold 1 electrons of spin up and 1"),
        ((2, [4, 4]), ValueError, "distinct"),
        ((2, [4, -1]), ValueError, "from 0 to 12"),
        ((2, [4, 13]), ValueError, "from 0 to 12"),
        ("44", TypeError, "electrons, orbitals"),
        (4, TypeError, "electrons, orbitals"),
        ((2.5, 4), TypeError, "electrons, orbitals"),
    ],
)
def test_wrong_active_spaces(space, error, cause):
    with pytest.raises(error, match=cause):
        build_problem(water(), active_space=space)


@pytest.mark.parametrize(
    ("make_source", "options", "error", "cause"),
    [
        (lambda: AMIDOGEN, {"spin": 1, "active_space": (1, [3, 5])}, ValueError, "half-filled"),
        (lambda: "missing.xyz", {}, FileNotFoundError, "missing.xyz"),
        (lambda: scf.RHF(molecule()), {}, ValueError, "not converged"),
        (lambda: mcscf.CASCI(scf.RHF(molecule()), 2, 2), {}, ValueError, "Run the mean field"),
        (lambda: mcscf.CASSCF(water(), 2, 2), {}, ValueError, r"call run\(\) on a CASSCF"),
        (lambda: mcscf.CASCI(water(), 12, 2), {}, ValueError, "only 9 lie above its core"),
        (lambda: mcscf.CASCI(water(), 4, 3), {}, ValueError, "3 of the 10 electrons"),
        (lambda: AMIDOGEN, {"spin": 0.5}, ValueError, "Spin is 2S"),
        (lambda: mcscf.UCASCI(water().to_uhf(), 2, 2), {}, TypeError, "unrestricted"),
        (lambda: mcscf.CASCI(water(), 2, 2), {"frozen_core": True}, ValueError, "active space"),
        (lambda: mp.MP2(water()), {}, TypeError, "Cannot take a molecule from RMP2"),
        (water, {"basis": "sto-3g"}, ValueError, "its own basis"),
        (molecule, {"charge": 2}, ValueError, "its own charge"),
        (gto.Mole, {}, ValueError, "no atoms"),
    ],
)
def test_wrong_sources(make_source, options, error, cause):
    with pytest.raises(error, match=cause):
        build_problem(make_source(), **options)
