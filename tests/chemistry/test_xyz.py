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
        (CLEAN.partition("water\n")[2], "line 1: expected the number of atoms"),
        ("8 0 0 0\n1 0 0 1\n", "line 1: expected the number of atoms"),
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
        (CLEAN.replace("water", "water, in Bohr"), "line 2: the title mentions bohr"),
        (CLEAN.replace("water", "Properties=species:S:1:vel:R:3:pos:R:3"), "line 2: the columns"),
        pytest.param(" " * (MAX_BYTES + 1), "over 1 MB", id="huge"),
    ],
)
def test_wrong_or_ambiguous_files(read, content, cause):
    with pytest.raises(ValueError, match=f"molecule.xyz.*{cause}") as caught:
        read(content)
    assert "\n" not in str(caught.value)
