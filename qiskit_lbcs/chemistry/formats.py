"""Naming the format of a molecule file that is not XYZ, so that the error can say what to do."""

from __future__ import annotations

import re
from pathlib import Path

_NUMBER = r"[+-]?\d+\.\d*"
_FORMATS = [  # The name, a line that only this format has, and its suffixes.
    ("an SDF or MOL file", r"^M END|V[23]000$", ".sdf .sd .mol"),
    ("a MOL2 file", r"^@<TRIPOS>", ".mol2"),
    ("a CIF file", r"^_(atom_site|cell)[_.]", ".cif .mmcif"),
    ("a PDB file", r"^(ATOM|HETATM) ?\d+ ", ".pdb .ent .pdbqt .pqr"),
    (
        "a Gaussian file",
        r"^%(chk|mem|nproc\w*) ?=|^#[pnt]? ?\S{0,30} ?[\w()-]{1,20}/[\w*+(),-]{3}"
        r"|Entering Gaussian",
        ".gjf .com .gau .fchk .cube",
    ),
    ("an ORCA input", r"^\* ?(xyz|int|gzmt)", ""),
    ("a Turbomole file", r"^\$coord", ".tmol"),
    ("a Molden file", r"^\[Molden Format\]", ".molden"),
    ("a Z-matrix", r"^[a-z]{1,2}\d*\n[a-z]{1,2}\d*[ ,]+\w{1,4}[ ,]+[\w.]+$", ".zmat .gzmat .zmt"),
    ("a Tinker file", rf"^1 [a-z]\S{{0,5}}( {_NUMBER}){{3}} \d+( \d+)*$", ".txyz .arc"),
]
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ")


def explain_format(path: Path, data: bytes, lines: list[str]) -> str | None:
    """Say what a file is and how to convert it, by its content or else by its suffix."""
    if data.startswith(_ARCHIVES):
        return "this is a compressed archive. Unpack it, and give the XYZ or FCIDUMP file in it."
    text = "\n".join(" ".join(line[:200].split()) for line in lines)
    names = [name for name, mark, _ in _FORMATS if re.search(mark, text, re.I | re.M)]
    names += [name for name, _, suffixes in _FORMATS if path.suffix.lower() in suffixes.split()]
    if not names:
        return None
    return (
        f"this looks like {names[0]}, which is not read. Convert it to plain XYZ, as Open Babel "
        "does with 'obabel FILE -O molecule.xyz'."
    )
