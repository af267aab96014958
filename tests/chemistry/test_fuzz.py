"""Any bytes in a molecule file give a molecule or a ``ValueError`` of one line."""

import warnings

import numpy as np
import pytest

from qiskit_lbcs.chemistry.fcidump import is_fcidump, read_fcidump
from qiskit_lbcs.chemistry.xyz import MAX_BYTES, read_geometry

SAMPLES = [
    b"3\ncharge=1 multiplicity=2 unit=bohr\nO 0 0 0\nH 1.4 0 1.1\nH -1.4 0 1.1\n",
    b'2 au\n0 3 Properties=species:S:1:pos:R:3 pbc="T T T"\nN 0 0 0 1\n1 0 0 2D0 1\nTv 9 0 0\n',
    b"1\nHe+ gdb 7\nHe 1*^-6 0. 0. 0.\n12.5\n[He] [He]\nInChI=1S/He\n",
    b"&FCI NORB=2,NELEC=2,MS2=0,\n/\n.6 1 1 1 1\n.2 2 1 2 1\n-1 1 1 0 0\n-1 2 0 0 0\n.7 0 0 0 0\n",
]
PIECES = [
    *rb"0 1 -1 7 999 1e999 1e300 nan . , / # = + - *^ Tv InChI= X H0 HO &FCI &END nm S=1/2".split(),
    *(b"", b" ", b"\n", b"\r", b"\0", b"\xff\xfe", b"9" * 5000, "²٣\x85".encode()),
]


def mutate(data, rng):
    for _ in range(rng.integers(1, 4)):
        start, other = rng.integers(len(data) + 1, size=2)
        piece = [rng.choice(np.array(PIECES, object)), rng.bytes(1), data[other : other + 20]]
        data = data[:start] + piece[rng.integers(3)] + data[start + rng.choice([0, 1, 3, 30]) :]
    return data


def check(path, data):
    """Return whether the file was read."""
    path.write_bytes(data)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            if is_fcidump(path):
                numbers = [read_fcidump(path).energy]
            else:
                atoms, _, title = read_geometry(path)
                numbers = [float(x) for atom in atoms.split(";") for x in atom.split()[1:]]
                numbers += title.electrons().values()
    except ValueError as error:
        assert str(error).startswith(str(path)), data
        assert str(error).isprintable() and len(str(error)) < len(str(path)) + 300, data
        return False
    assert numbers and np.isfinite(numbers).all(), data
    return True


@pytest.mark.parametrize("sample", range(len(SAMPLES)))
def test_mutated_files(tmp_path, sample):
    path, rng = tmp_path / "molecule", np.random.default_rng(sample)
    assert check(path, SAMPLES[sample])
    assert 0 < sum(check(path, mutate(SAMPLES[sample], rng)) for _ in range(500)) < 500


@pytest.mark.parametrize("start", [b"", b"1\n", b"1\n\nH ", b"&FCI ", b"&FCI NORB=1,NELEC=1 /\n"])
@pytest.mark.parametrize("piece", [b"1", b"1 ", b"a", b"au ", b" ", b"\r"])
def test_long_repeats_end(tmp_path, start, piece):
    """A pattern that backtracks would take hours on these."""
    assert not check(tmp_path / "molecule", start + piece * (MAX_BYTES // 10))
