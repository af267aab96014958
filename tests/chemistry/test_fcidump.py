"""The files of Molpro and Psi4 are imitated here, with PySCF's integrals."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, mcscf, scf
from pyscf.tools import fcidump

from qiskit_lbcs.chemistry import build_problem
from tests.chemistry.energies import determinant_energy, lowest_energy

H2 = """&FCI NORB=2,NELEC=2,MS2=0,
 ORBSYM=1,5, ISYM=1,
&END
0.67 1 1 1 1
0.18 2 1 2 1
0.66 2 2 1 1
0.70 2 2 2 2
-1.25 1 1 0 0
-0.47 2 2 0 0
0.72 0 0 0 0
"""


@cache
def solve(atoms="H 0 0 0; H 0 0 0.8; H 0 0 1.9; H 0 0 2.7", spin=0):
    return scf.RHF(gto.M(atom=atoms, spin=spin, symmetry=True, verbose=0)).run(conv_tol=1e-11)


def rows(field):
    """The integrals, with the orbitals sorted by symmetry, and the orbital energies."""
    order = np.argsort(field.get_orbsym(), kind="stable")
    orbitals, size = field.mo_coeff[:, order], len(order)
    one = orbitals.T @ field.get_hcore() @ orbitals
    two = ao2mo.restore(1, ao2mo.full(field.mol, orbitals), size)
    pairs = [(p, q) for p in range(size) for q in range(p + 1)]
    found = [(two[a + b], *np.add(a + b, 1)) for a, b in product(pairs, pairs)]
    found += [(one[p, q], p + 1, q + 1, 0, 0) for p, q in pairs]
    levels = [(energy, p + 1, 0, 0, 0) for p, energy in enumerate(field.mo_energy[order])]
    return [row for row in found if abs(row[0]) > 1e-12], levels, (field.energy_nuc(), 0, 0, 0, 0)


def table(lines):
    return "".join("{:28.20E}{:4}{:4}{:4}{:4}\n".format(*line) for line in lines)


def write_molpro(field, path):
    mol, (found, levels, constant) = field.mol, rows(field)
    header = f" &FCI NORB={mol.nao:3},NELEC={mol.nelectron:3},MS2={mol.spin:2},\n"
    header += f"  ORBSYM={mol.nao}*1\n  ISYM=1\n /\n"
    path.write_text(header + table([*found, constant, *levels]).replace("E", "D"))


def write_psi4(field, path):
    mol, (found, levels, constant) = field.mol, rows(field)
    header = f"&FCI\nNORB={mol.nao},\nNELEC={mol.nelectron},\nMS2={mol.spin},\nUHF=.FALSE.,\n"
    header += f"ORBSYM={'1,' * mol.nao}\nISYM=1,\nPNTGRP=D2H,\n&END\n"
    path.write_text(header + table([*found, *levels, constant]))


def write_pyscf(field, path):
    fcidump.from_scf(field, str(path))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "FCIDUMP").write_bytes(text.encode(encoding))
        return build_problem(tmp_path / "FCIDUMP", **options)

    return read


@pytest.mark.parametrize("write", [write_pyscf, write_molpro, write_psi4])
@pytest.mark.parametrize("spin", [0, 2])
def test_dialects(tmp_path, write, spin):
    field, path = solve(spin=spin), tmp_path / "integrals.dat"
    write(field, path)
    problem = build_problem(str(path))
    assert lowest_energy(problem) == pytest.approx(fci.FCI(field).set(wfnsym=None).kernel()[0])
    assert determinant_energy(problem) == pytest.approx(field.e_tot, abs=1e-8)
    assert list(problem.orbital_occupations) == sorted(problem.orbital_occupations, reverse=True)


@pytest.mark.parametrize(
    ("atoms", "spin", "electrons"),
    [("O 0 0 0; H 0.76 0 0.6; H -0.76 0 0.6", 0, 4), ("N 0 0 0; H 0.8 0 0.6; H -0.8 0 0.6", 1, 3)],
)
def test_active_space_of_orbitals_sorted_by_symmetry(tmp_path, atoms, spin, electrons):
    field = solve(atoms, spin)
    write_molpro(field, tmp_path / "FCIDUMP")
    problem = build_problem(tmp_path / "FCIDUMP", active_space=(electrons, 3))
    assert problem.reference_energy == pytest.approx(field.e_tot, abs=1e-8)
    assert lowest_energy(problem) == pytest.approx(mcscf.CASCI(field, 3, electrons).kernel()[0])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("\n", "\n\n"),
        ("&FCI NORB=2,NELEC=2,MS2=0,", "! hydrogen\n $fci nelec = 2 norb = 2"),
        ("&END", "$END"),
        ("1,\n&END", "1 /"),
        ("0.18 2 1 2 1", "1.8-001, 1, 2, 2, 1 ! exchange"),
        ("0.66 2 2 1 1", "0.66\t1\t1\t2\t2\n0.66 2 2 1 1"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_other_spellings(read, old, new, encoding):
    expected = np.linalg.eigvalsh([[-2.5 + 0.67, 0.18], [0.18, -0.94 + 0.70]])[0] + 0.72
    assert lowest_energy(read(H2.replace(old, new), encoding)) == pytest.approx(expected)


def test_options(read):
    assert lowest_energy(read(H2, spin=2)) == pytest.approx(-1.25 - 0.47 + 0.66 - 0.18 + 0.72)
    for options in ({"basis": "6-31g"}, {"charge": 1}, {"frozen_core": True}):
        with pytest.raises(ValueError, match="its own"):
            read(H2, **options)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("&END\n", "", "the header must run"),
        ("NORB=2,", "", "whole number as NORB"),
        ("NELEC=2", "NELEC=5", "2 orbitals cannot hold 5"),
        ("MS2=0", "MS2=1", "with 1 unpaired"),
        ("NORB=2", "NORB=99999", "GiB"),
        ("ISYM=1", "IUHF=1", "unrestricted"),
        ("ISYM=1", "UHF=.TRUE.", "unrestricted"),
        ("ISYM=1", "TREL=.TRUE.", "complex"),
        ("0.18", "(0.18,0.01)", "line 5: expected a real value"),
        ("0.18", "0,18", "line 5: expected a real value"),
        ("0.18", "nan", "line 5: expected a real value"),
        ("0.18", "1e999", "line 5: this integral is infinite"),
        ("2 1 2 1", "2 1 3 1", "line 5: these are not the indices"),
        ("2 1 2 1", "1 0 1 0", "line 5: these are not the indices"),
        ("0.70", "0.11 1 2 2 1\n0.70", "line 7: .* another value"),
        ("0.72 0 0 0 0\n", "", "cut off"),
    ],
)
def test_wrong_files(read, old, new, cause):
    with pytest.raises(ValueError, match=f"FCIDUMP: .*{cause}"):
        read(H2.replace(old, new))


def test_a_file_cut_anywhere_is_refused(read):
    for end in range(len("&FCI"), len(H2) - 1):
        with pytest.raises(ValueError, match="FCIDUMP"):
            read(H2[:end])
