import json
import math
import shutil
import subprocess
import sys
import sysconfig

import pytest
from pyscf import fci, gto, mcscf, scf
from pyscf.tools import fcidump
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_lbcs import BiasOptimizer, Record, __version__
from qiskit_lbcs.chemistry import build_problem, qubit_hamiltonian
from qiskit_lbcs.cli import compare

METHODS = ["joint", "orbital", "local", "uniform", "l1", "ldf"]


def assert_measured(result, atoms, **options):
    """The state is between full CI and Hartree-Fock, and the estimate within 4.5 errors of it."""
    field = scf.RHF(gto.M(atom=atoms, verbose=0, **options)).run()
    assert result["hartree_fock"] == pytest.approx(field.e_tot, abs=1e-7)
    lowest = fci.FCI(field).kernel()[0]
    assert lowest - 1e-8 < result["exact"] < (lowest + field.e_tot) / 2
    assert abs(result["energy"] - result["exact"]) < 4.5 * result["std"]
    assert 0 < result["std"] < 1.1 * result["precision"]


@pytest.mark.parametrize("method", METHODS)
def test_energy_by_each_method(run_json, method):
    result = run_json("h2", "--method", method, "--precision", 0.005, "--seed", 1)
    assert_measured(result, "H 0 0 0; H 0 0 0.735")


@pytest.mark.parametrize(("mapper", "qubits"), [("jw", 10), ("parity", 8), ("Bravyi-Kitaev", 10)])
def test_frozen_core_with_each_mapper(run_json, mapper, qubits):
    result = run_json("LiH", "--frozen-core", "--mapper", mapper, "--seed", 2)
    assert result["qubits"] == qubits
    assert_measured(result, "Li 0 0 0; H 0 0 1.548")


@pytest.mark.parametrize(("charge", "spin"), [(1, 0), (0, 1)])
def test_xyz_file(run_json, tmp_path, charge, spin):
    path = tmp_path / "h3.xyz"
    path.write_text("3\n\nH 0 0 0\nH 0 0 0.9\nH 0 0 1.8\n", encoding="utf-16")
    result = run_json(path, "--charge", charge, "--spin", spin, "--seed", 3)
    assert_measured(result, "H 0 0 0; H 0 0 0.9; H 0 0 1.8", charge=charge, spin=spin)


def test_what_a_file_says_is_shown_and_can_be_overridden(run, run_json, tmp_path):
    path = tmp_path / "h3.xyz"
    path.write_text("3 bohr\n1 3\nH 0 0 0\nH 0 0 1.7\nH 0 0 3.4\n")
    assert "file: unit bohr, charge 1, spin 2 (multiplicity 3)." in run(path, "--shots", 100)[1]
    result = run_json(path, "--spin", 0, "--unit", "Angstrom", "--precision", 0.005, "--seed", 3)
    assert result["from_file"] == {"charge": 1}
    assert_measured(result, "H 0 0 0; H 0 0 1.7; H 0 0 3.4", charge=1)


def test_active_space_of_an_fcidump_file_and_saved_shots(run_json, tmp_path):
    field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0)).run()
    path, saved = str(tmp_path / "FCIDUMP"), tmp_path / "shots.npz"
    fcidump.from_scf(field, path)
    result = run_json(path, "--active-space", "2,2", "--shots", "2e4", "--save", saved, "--seed", 1)
    assert (result["qubits"], result["shots"]) == (4, 20_000)
    assert mcscf.CASCI(field, 2, 2).kernel()[0] < result["exact"] < field.e_tot
    assert abs(result["energy"] - result["exact"]) < 4.5 * result["std"]
    problem = build_problem(path, active_space=(2, 2))
    again = Record.load(saved).estimate(qubit_hamiltonian(problem, JordanWignerMapper()))
    assert again + sum(problem.hamiltonian.constants.values()) == pytest.approx(result["energy"])


def test_no_extra_is_needed_until_an_option_says_so():
    script = """
import sys
sys.modules.update(dict.fromkeys(["qiskit_ibm_runtime", "matplotlib", "ffsim", "jax"]))
from qiskit_lbcs.cli import main
print(main(["H2", "--mitigate", "gates", "--shots", "5000"]), main(["H2", "--backend", "fake_fez"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.endswith("0 1\n")
    assert "qiskit-lbcs[ibm]" in done.stderr


def test_seed_repeats_and_text_agrees_with_json(run, run_json):
    first, other = run_json("H2", "--seed", 4), run_json("H2", "--seed", 5)
    assert first["energy"] != other["energy"]
    _, text, _ = run("H2", "--seed", 4)
    for key in ("energy", "std", "exact"):
        assert f"{first[key]:.6f}" in text
    assert f"{first['shots']:,}" in text


def test_too_few_shots_give_a_warning_and_the_true_error(run):
    status, output, errors = run("H2", "--max-shots", 2000, "--json", "--seed", 6)
    result = json.loads(output)
    assert status == 0
    assert result["shots"] <= 2000
    assert result["std"] > result["precision"]
    assert "short of the precision" in errors
    assert all(line.startswith("qiskit-lbcs: warning:") for line in errors.splitlines())


def test_compare_gives_the_papers_variances(run_json):
    result = run_json("H2", "--compare", "--precision", 0.001)
    assert result["state"] == "uccsd"
    assert list(result["methods"]) == METHODS
    # The paper's figures are for the ground state, which this state is close to.
    for method, variance in {"l1": 2.49, "uniform": 1.97, "local": 1.86}.items():
        assert result["methods"][method]["variance"] == pytest.approx(variance, rel=0.02)
    for cost in result["methods"].values():
        assert math.isclose(cost["shots"], cost["variance"] * 1e6, abs_tol=1)
        assert cost["qpu_seconds"] == pytest.approx(2 + 0.35e-3 * cost["shots"])


@pytest.mark.parametrize(("terms", "state"), [(15, "the MP2"), (14, "the Hartree-Fock")])
def test_compare_says_which_reference_it_used(run, monkeypatch, terms, state):
    monkeypatch.setattr(compare, "MAX_UCCSD_QUBITS", 3)
    monkeypatch.setattr(compare, "MAX_MP2_TERMS", terms)
    status, text, _ = run("H2", "--compare")
    assert status == 0
    assert f"State: {state} reference" in text
    assert [line.split()[0] for line in text.splitlines()[-6:]] == METHODS


def test_compare_survives_a_refused_method(run, monkeypatch):
    def refuse_ldf(reference, method):
        if method == "ldf":
            raise ValueError("Too large.")
        return BiasOptimizer(reference, method=method)

    monkeypatch.setattr(compare, "BiasOptimizer", refuse_ldf)
    status, text, errors = run("H2", "--compare")
    assert (status, errors) == (0, "qiskit-lbcs: warning: ldf is left out. Too large.\n")
    assert text.split()[-3:] == ["ldf", "-", "-"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "MOLECULE"),
        ("water", "one of H2, "),
        (".", "Cannot read '.'"),
        ("bad.xyz", "line 4: 'Qq' is not an element"),
        ("H2 --basis nonsense", "no basis set 'nonsense'"),
        ("H2 --charge 1", "Spin 0 is impossible"),
        ("H2 --charge half", "--charge"),
        ("H2 --mapper ternary", "--mapper"),
        ("H2 --method best", "--method"),
        ("H2 --precision 0", "not a standard error"),
        ("H2 --precision -1", "not a standard error"),
        ("H2 --precision nan", "not a standard error"),
        ("H2 --precision inf", "not a standard error"),
        ("H2 --precision 1e300", "not a standard error"),
        ("H2 --seed -1", "--seed"),
        ("H2 --max-shots 0", "--max-shots"),
        ("H2O --basis 6-31g", "26 qubits, and the command simulates at most 20. Use --compare"),
        ("H2O --basis cc-pvtz --compare", "58 orbitals"),
        ("NH3 --basis 6-31g", "--active-space"),
        ("LiH --active-space 3,3", "give an even number from 2 to 4"),
        ("LiH --active-space 2,99", "Give from 1 to 5"),
        ("LiH --active-space 2", "ELECTRONS,ORBITALS"),
        ("H2 --excitations -1", "--excitations"),
        ("H2 --unit bohr", "only to an XYZ file"),
        ("H2 --mitigate all", "--mitigate"),
        ("H2 --mitigate readout --shots 3", "shots is 3"),
        ("H2 --save nowhere/shots.npz", "Cannot write"),
        ("H2 --checkpoint bad.xyz", "Cannot use the checkpoint"),
        ("H2 --compare --shots 100", "leave out --shots"),
        ("H2 --backend fake_atlantis", "fake_torino"),
        ("LiH --backend fake_manila", "fake_manila has 5"),
        (
            "H2O --backend fake_guadalupe --excitations 0 --method orbital",
            "simulates noise on at most 12",
        ),
    ],
)
def test_bad_input_gets_one_line(run, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.xyz").write_text("2\n\nH 0 0 0\nQq 0 0 1\n")
    status, output, errors = run(*arguments.split())
    assert status != 0
    assert output == ""
    assert errors.count("\n") == 1
    assert cause in errors


def test_installed_command():
    command = shutil.which("qiskit-lbcs", path=sysconfig.get_path("scripts"))
    done = subprocess.run([command, "--version"], capture_output=True, text=True, check=True)
    assert done.stdout == f"qiskit-lbcs {__version__}\n"
