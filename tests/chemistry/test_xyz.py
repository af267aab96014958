import gzip

import pytest

from qiskit_lbcs.chemistry.xyz import MAX_BYTES, read_xyz

CLEAN = "3\nwater\nO 0 0 0\nH 0.769 0 0.683\nH -0.769 0 0.683\n"
ATOMS = "O 0.0 0.0 0.0; H 0.769 0.0 0.683; H -0.769 0.0 0.683"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "molecule.xyz"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_xyz(path)

    return read


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp437"],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    text = CLEAN.replace("water", "eau à 0.96 Å").replace("\n", newline)
    assert read(text.encode(encoding)) == ATOMS


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" ", "\t"),
        (" ", "\N{NO-BREAK SPACE}"),
        ("-", "\N{MINUS SIGN}"),
        ("H", "h"),
        ("O", "8"),
        ("H 0.769", "H1 +.769"),
        ("0.683", "6.83D-01"),
        ("0.683", "0.683 0.41 tail"),
        ("\n", "\n\n"),
        ("3\nwater", "\n\n  3 atoms\nwater"),
        ("water", ""),
        ("water\n", ""),
        ("3\nwater", "water"),
        ("3\nwater\n", ""),
        ("H 0.769", "D 0.769"),
        ("H -", "T -"),
        ("0.683", "68.3*^-2"),
        (
            "-0.769 0 0.683\n",
            "-0.769 0 0.683\n1601.2 3811.0 3907.5 3999.1\nO O\nInChI=1S/H2O/h1H2\n",
        ),
        ("water", "3"),
        ("water", "He 1 2 3"),
        ("water", "page\x0cbreak\x85"),
        ("water", 'Properties=species:S:1:pos:R:3:forces:R:3 pbc="F F F"'),
        ("O 0 0 0\n", "O 0 0 0\n# hydrogens\n"),
    ],
)
def test_other_spellings(read, old, new):
    assert read(CLEAN.replace(old, new)) == ATOMS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n \n", "the file is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", "line 1: expected the number of atoms"),
        ("0\nnothing\n", "line 1: expected the number of atoms"),
        ("4" + CLEAN[1:], "line 1: the count is 4, but 3 atoms"),
        ("2" + CLEAN[1:], "line 5: .* beyond the 2 atoms"),
        (CLEAN * 2, "line 6: a second geometry"),
        (CLEAN.replace("O", "Qq"), "line 3: 'Qq' is not an element"),
        (CLEAN.replace("O", "0"), "line 3: '0' is not an element"),
        (CLEAN.replace("O", "X"), "line 3: 'X' is not an element"),
        (CLEAN.replace("O 0 0 0", "O 0 0"), "line 3: expected an element and x y z"),
        (CLEAN.replace("O 0", "1 O 0"), "line 3: the element must come first"),
        (CLEAN.replace(".", ","), "line 4: '0,769' is not a coordinate"),
        (CLEAN.replace("-0.769", "nan"), "line 5: 'nan' is not a coordinate"),
        (CLEAN.replace("-0.769", "1e999"), "line 5: '1e999' is not a coordinate"),
        (CLEAN.replace("-", ""), "line 5: this atom is within 0.1 angstrom of that on line 4"),
        (CLEAN.replace("O", "O 8.0").replace("H", "H 1.0"), "line 3: .* nuclear charge or x"),
        (CLEAN.replace("water", "r(OH) = 1.9 bohr"), "line 2: .* does not give the unit"),
        (CLEAN.replace("water", "bohr or angstrom"), "line 2: .* more than one unit"),
        (CLEAN.replace("H ", "HO "), "line 4: 'HO' is too near its neighbour for the element Ho"),
        ("2\n\nCA 0 0 0\nC 0 0 1.52\n", "line 3: 'CA' is too near"),
        (CLEAN.replace("O", "OW"), "line 3: 'OW' is not an element"),
        ("77\n\n\n  1  0  0  0  0  0  0  0  0  0999 V2000\n 0.0 0.0 0.0 O 0 0\nM  END\n", "an SDF"),
        ("HETATM    1  O   HOH A   1       0.000   0.000   0.000  1.00  0.00\nEND\n", "a PDB"),
        ("N\nH 1 r\nH 1 r 2 107.0\n\nr=1.01\n", "a Z-matrix"),
        ("%chk=a.chk\n#P HF/STO-3G\n\nneon\n\n0 1\nNe 0.0 0.0 0.0\n\n", "a Gaussian"),
        ("2 salt\n1 Na 0.0 0.0 0.0 7 2\n2 Cl 0.0 0.0 2.4 15 1\n", "a Tinker"),
        ("$coord\n 0.0 0.0 0.0 he\n$end\n", "a Turbomole"),
        (gzip.compress(CLEAN.encode(), mtime=0), "a compressed archive"),
        (CLEAN.replace("water", "Properties=species:S:1:vel:R:3:pos:R:3"), "line 2: the columns"),
        pytest.param(" " * (MAX_BYTES + 1), "over 1 MB", id="huge"),
    ],
)
def test_wrong_or_ambiguous_files(read, content, cause):
    with pytest.raises(ValueError, match=f"molecule.xyz.*{cause}") as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("water", 'Lattice="9 0 0 0 9 0 0 0 9"'),
        CLEAN.replace("water", 'pbc="F F T"'),
        CLEAN + "Tv 9 0 0\n",
    ],
)
def test_a_cell_is_ignored_with_a_warning(read, content):
    with pytest.warns(UserWarning, match="periodic cell"):
        assert read(content) == ATOMS


def test_an_atom_string_warns_of_the_charge_that_it_drops(read):
    with pytest.warns(UserWarning, match="'charge': 1"):
        assert read(CLEAN.replace("water", "water cation")) == ATOMS
