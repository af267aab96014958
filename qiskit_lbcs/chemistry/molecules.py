"""The molecules of Hadfield, Bravyi, Raymond and Mezzacapo (2020), by name."""

from __future__ import annotations

from typing import NamedTuple


class Molecule(NamedTuple):
    """A PySCF atom string, in angstrom, and the basis set that goes with it."""

    atoms: str
    basis: str = "sto-3g"


MOLECULES = {
    "H2": Molecule("H 0 0 0; H 0 0 0.735"),
    "H2-631G": Molecule("H 0 0 0; H 0 0 0.7462", "6-31g"),
    "LiH": Molecule("Li 0 0 0; H 0 0 1.548"),
    "BeH2": Molecule("Be 0 0 0; H 0 0 1.3038; H 0 0 -1.3038"),
    "H2O": Molecule("O 0 0 0; H 0.769 0 0.683; H -0.769 0 0.683"),
    "NH3": Molecule("N 0 0 0.149; H 0 0.947 -0.349; H 0.820 -0.474 -0.349; H -0.820 -0.474 -0.349"),
}


def find_molecule(name: str) -> Molecule | None:
    """Return the built-in molecule of this name, in any letter case, or ``None``.

    >>> find_molecule("lih")
    Molecule(atoms='Li 0 0 0; H 0 0 1.548', basis='sto-3g')
    """
    return {key.lower(): value for key, value in MOLECULES.items()}.get(name.strip().lower())
