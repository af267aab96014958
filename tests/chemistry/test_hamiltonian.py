import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from qiskit_nature.second_q.drivers import MethodType, PySCFDriver
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import JordanWignerMapper, QubitMapper
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from qiskit_lbcs.chemistry import mean_field
from qiskit_lbcs.chemistry.hamiltonian import build_problem, qubit_hamiltonian
from qiskit_lbcs.chemistry.integrals import read_integrals
from qiskit_lbcs.chemistry.molecules import MOLECULES

H3 = "H 0 0 0; H 0 0 0.9; H 0 0 1.8"


def assert_maps_like_nature(problem, mapper):
    expected = mapper.map(problem.hamiltonian.second_q_op())
    difference = (qubit_hamiltonian(problem, mapper) - expected).simplify(atol=0)
    assert np.abs(difference.coeffs).max() < 1e-7


def test_equals_natures_mapping(make_mapper):
    problem = build_problem(H3, spin=1)
    assert_maps_like_nature(problem, make_mapper(problem))


def test_unrestricted_integrals():
    problem = PySCFDriver("H 0 0 0; H 0 0 0.9; H 0 1 1.7", spin=1, method=MethodType.UHF).run()
    assert_maps_like_nature(problem, JordanWignerMapper())


def test_mapper_without_a_table():
    class MirroredMapper(QubitMapper):
        def _map_single(self, second_q_op, *, register_length=None):
            return JordanWignerMapper().map(second_q_op).apply_layout([3, 2, 1, 0])

    assert_maps_like_nature(build_problem("H2"), MirroredMapper())


@pytest.mark.parametrize("hopping", [-1, 1j])
def test_model_with_real_or_complex_integrals(hopping):
    repulsion = np.zeros((2,) * 4)
    repulsion[0, 0, 0, 0], repulsion[0, 0, 1, 1], repulsion[1, 1, 0, 0] = 4, 1, 1
    one_body = np.array([[0.3, hopping], [np.conj(hopping), 0]])
    problem = ElectronicStructureProblem(ElectronicEnergy.from_raw_integrals(one_body, repulsion))
    assert_maps_like_nature(problem, JordanWignerMapper())


def test_mapper_tapered_for_another_molecule():
    mapper = build_problem(H3, spin=1).get_tapered_mapper(JordanWignerMapper())
    bent = build_problem("H 0 0 0; H 0 0 0.9; H 0 1 1.7", spin=1)
    with pytest.raises(ValueError, match="does not have the symmetries"):
        qubit_hamiltonian(bent, mapper)


@pytest.mark.parametrize(
    ("name", "qubits", "terms", "energy"),
    [
        ("H2", 4, 15, -1.8572750),
        ("h2-631g", 8, 185, -1.8608606),
        ("LIH", 12, 631, -8.9082994),
        ("BeH2", 14, 666, -19.0450496),
        ("H2O", 14, 1086, -83.5994302),
        ("NH3", 16, 3057, -66.8812994),
    ],
)
def test_molecules_of_the_paper(name, qubits, terms, energy):
    problem = build_problem(name)
    operator = qubit_hamiltonian(problem, JordanWignerMapper())
    assert (operator.num_qubits, len(operator)) == (qubits, terms)
    integrals = read_integrals(problem)
    exact, _ = fci.direct_spin1.kernel(
        integrals.one_body[0], integrals.two_body[0, 0], qubits // 2, problem.num_particles
    )
    assert exact == pytest.approx(energy, abs=1e-6)


def test_frozen_core_of_a_triplet():
    atoms = "N 0 0 0; H 0 0 1.04"
    problem = build_problem(atoms, spin=2, frozen_core=True)
    assert problem.num_particles == (4, 2)
    matrix = qubit_hamiltonian(problem, JordanWignerMapper()).to_matrix()
    states = np.arange(len(matrix))
    sector = (np.bitwise_count(states % 32) == 4) & (np.bitwise_count(states // 32) == 2)
    lowest = np.linalg.eigvalsh(matrix[np.ix_(sector, sector)])[0]
    field = scf.ROHF(gto.M(atom=atoms, spin=2, verbose=0)).run(conv_tol=1e-11)
    expected = mcscf.CASCI(field, 5, (4, 2)).kernel()[0]
    assert lowest + sum(problem.hamiltonian.constants.values()) == pytest.approx(expected, abs=1e-7)


def test_orbitals_do_not_depend_on_the_eigensolver(monkeypatch):
    expected = qubit_hamiltonian(build_problem("N 0 0 0; N 0 0 1.1"), JordanWignerMapper())
    run, rng = scf.hf.RHF.run, np.random.default_rng(1)

    def run_and_scramble(field, **options):
        run(field, **options)
        for first in np.flatnonzero(np.diff(field.mo_energy) < 1e-9):
            field.mo_coeff[:, first : first + 2] @= np.linalg.qr(rng.normal(size=(2, 2)))[0]
        field.mo_coeff *= rng.choice([-1, 1], len(field.mo_energy))
        return field

    monkeypatch.setattr(scf.hf.RHF, "run", run_and_scramble)
    found = qubit_hamiltonian(build_problem("N 0 0 0; N 0 0 1.1"), JordanWignerMapper())
    assert np.abs((found - expected).simplify(atol=0).coeffs).max() < 1e-8


def test_dipole_matches_the_driver():
    ours, theirs = (
        problem.properties.electronic_dipole_moment
        for problem in (build_problem("LiH"), PySCFDriver(MOLECULES["LiH"].atoms).run())
    )
    assert ours.reverse_dipole_sign == theirs.reverse_dipole_sign
    np.testing.assert_allclose(ours.nuclear_dipole_moment, theirs.nuclear_dipole_moment, atol=1e-7)
    first, second = (np.diag(np.asarray(d.z_dipole.alpha["+-"])) for d in (ours, theirs))
    np.testing.assert_allclose(first, second, atol=1e-4)


@pytest.mark.parametrize(
    ("molecule", "options", "cause"),
    [
        ("water", {}, "neither a built-in"),
        ("", {}, "neither a built-in"),
        ("Qq 0 0 0", {}, "neither a built-in"),
        ("H 0 0 0; H 0 0 0.01", {}, "Atoms 1 and 2"),
        ("H2", {"basis": "sto-99"}, "no basis set 'sto-99' for H"),
        ("H2", {"basis": ""}, "no basis set"),
        ("Na 0 0 0; H 0 0 1.9", {"basis": "lanl2dz"}, "core potential for Na"),
        ("H2", {"charge": 2}, "no electrons"),
        ("H2", {"charge": 1}, "try 1"),
        ("H2", {"spin": -2}, "Spin -2"),
        ("H2", {"charge": -4}, "cannot hold"),
        ("Li 0 0 0", {"charge": 1, "frozen_core": True}, "frozen core"),
    ],
)
def test_bad_molecules(molecule, options, cause):
    with pytest.raises(ValueError, match=cause):
        build_problem(molecule, **options)


def test_unconverged_hartree_fock(monkeypatch):
    monkeypatch.setattr(scf.hf.SCF, "run", lambda field, **options: field)
    with pytest.raises(ValueError, match="did not converge"):
        mean_field.run_hartree_fock(mean_field.build_molecule("H2"))
