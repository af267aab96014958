import pytest

from qiskit_lbcs.chemistry.titles import Title


def title(line):
    return Title([line], ["N", "H", "H"], "file: line 2")  # nine protons


@pytest.mark.parametrize(
    ("line", "charge", "spin"),
    [
        ("1 3", 1, 2),
        ("-1, 1  amide", -1, 0),
        ("charge=1 multiplicity=3", 1, 2),
        ("Charge: -1  Mult: 1", -1, 0),
        ('{"charge": 1, "spin_multiplicity": 1}', 1, 0),
        ("charge 1+ spin 3", 1, 2),
        ("q=+1 2S=2", 1, 2),
        ("chrg=0 uhf=3", 0, 3),
        ("total_charge=1.0 spin=2", 1, 2),
        ("triplet nitrenium cation", 1, 2),
        ("NH2- at its minimum", -1, None),
        ("[NH2]2+", 2, 1),
        ("S = 1/2", None, 1),
        ("quartet", None, 3),
        ("Properties=species:S:1:pos:R:3:charge:R:1 energy=-55.8", None, None),
        ("step 12, E = -55.1, from NH3+", None, None),
        ("10 20 30", None, None),
    ],
)
def test_charge_and_spin(line, charge, spin):
    found = title(line).electrons()
    assert (found.get("charge"), found.get("spin")) == (charge, spin)


def test_arguments_override():
    assert title("1 3").electrons(spin=0) == {"charge": 1}
    assert title("1 3").electrons(charge=-1) == {"spin": 2}
    assert title("cation or anion, singlet or triplet").electrons(1, 0) == {}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("charge=1 q=2", "more than one charge"),
        ("cation, singlet-triplet gap", "more than one spin"),
        ("charge=0.5", "not whole"),
        ("charge=0 multiplicity=3", "9 electrons cannot have"),
    ],
)
def test_what_is_ambiguous_is_refused(line, cause):
    with pytest.raises(ValueError, match=f"line 2: .*{cause}"):
        title(line).electrons()


def test_two_numbers_that_cannot_be_charge_and_multiplicity():
    with pytest.warns(UserWarning, match="ignored"):
        assert title("0 1").electrons() == {}


@pytest.mark.parametrize(
    ("line", "unit"),
    [
        ("amidogen, in Bohr", "bohr"),
        ("a.u.", "bohr"),
        ("units=au", "bohr"),
        ("geometry in atomic units", "bohr"),
        ("cell{angstrom} positions{atomic_unit}", "bohr"),
        ("positions{angstrom} cell{atomic_unit}", "angstrom"),
        ("converted from bohr to angstrom", "angstrom"),
        ("Ångström; energy in a.u.", "angstrom"),
        ("coordinates in nm", "nm"),
        ("E = -55.87 au", None),
        ("Energy (a.u.): -55.87", None),
        ("absorbs at 630 nm", None),
        ("saved 3:15 PM", None),
        ("PM6 geometry", None),
        ("Niels Bohr Institute", None),
    ],
)
def test_unit(line, unit):
    assert title(line).unit() == unit
