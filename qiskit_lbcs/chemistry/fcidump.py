"""Reading an FCIDUMP file, as PySCF, Molpro and Psi4 write it.

PySCF's reader takes an orbital energy for the constant, stops at a blank line and knows few
spellings. So the lines are checked first, and it is given them in its own dialect.
"""

from __future__ import annotations

import re
import tempfile
from os import PathLike
from pathlib import Path

import numpy as np

from qiskit_lbcs.chemistry.active_space import Partition, aufbau_order
from qiskit_lbcs.chemistry.electrons import NUCLEI, Electrons
from qiskit_lbcs.chemistry.integrals import Integrals, require_integrals_fit
from qiskit_lbcs.chemistry.optionals import HAS_PYSCF
from qiskit_lbcs.chemistry.text import LineError, decode, quote, split_lines

_START_BYTES = 4096  # within which the header begins
_ROUNDING = 1e-6  # hartree; two copies of one integral may differ by this much
_START = re.compile(r"^[ \t]*[&$]FCI\b", re.I | re.M)
_END = re.compile(r"[&$]END\b|/|[&$][ \t]*$", re.I | re.M)
_ROW = re.compile(
    r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[edq]|(?=[+-]))([+-]?\d{1,3}))?" + r"[\s,]+(\d{1,6})" * 4,
    re.I | re.ASCII,
)
"""A value and four indices. Fortran leaves out the E of an exponent with three digits."""
_OTHER_KINDS = {
    "unrestricted": ("UHF", "IUHF"),
    "relativistic or complex": ("TREL", "COMPLEX"),
    "not symmetric": ("IGENERAL", "ITGENERAL", "ST"),
}


def is_fcidump(path: str | PathLike[str]) -> bool:
    """Tell by its first lines whether a file is an FCIDUMP."""
    with open(path, "rb") as file:
        return bool(_START.search("\n".join(split_lines(decode(file.read(_START_BYTES))))))


def read_fcidump(path: str | PathLike[str], *, spin: int | None = None) -> Electrons:
    """Return the file's Hamiltonian. If its occupied orbitals are not the first, they are sorted.

    Args:
        path: The file.
        spin: The number of unpaired electrons, in place of the file's ``MS2``.

    Raises:
        ValueError: If the file is damaged, or not of real orbitals that both spins share.
    """
    HAS_PYSCF.require_now("reading an FCIDUMP file")
    text = "\n".join(split_lines(decode(Path(path).read_bytes())))
    try:
        start = _START.search(text)
        end = start and _END.search(text, start.end())
        if not start or not end:
            raise ValueError("the header must run from '&FCI' to '&END' or '/'.")
        size, counts = _read_header(text[start.end() : end.start()], spin)
        first = text.count("\n", 0, end.end()) + 1
        integrals, constant = _unpack(_read_rows(text[end.end() :], first, size), size)
        electrons = Electrons.lowest(integrals, counts, {NUCLEI: constant})
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if (np.diff(electrons.occupied.sum(axis=0)) <= 0).all():
        return electrons
    order = aufbau_order(electrons.occupied, electrons.levels)
    return electrons.restricted_to(Partition(order[:0], order))


def _read_header(header: str, spin: int | None) -> tuple[int, tuple[int, int]]:
    """Return the number of orbitals, and that of the electrons of each spin."""
    values = dict(re.findall(r"\b(\w+)\s*=\s*([^\s,]*)", header.upper()))
    for kind, keys in _OTHER_KINDS.items():
        if any(re.match(r"\.?T|[1-9]", values.get(key, "")) for key in keys):
            raise ValueError(
                f"the integrals are {kind}, which is not read. Write them in real RHF or ROHF "
                "orbitals."
            )
    for key in ("NORB", "NELEC", "MS2"):
        if not re.fullmatch(r"[+-]?[0-9]{1,6}", values.get(key, "0" if key == "MS2" else "")):
            raise ValueError(f"the header must give a whole number as {key}.")
    size, total = int(values["NORB"]), int(values["NELEC"])
    spin = int(values.get("MS2", total % 2)) if spin is None else spin
    if total < 1 or (total + spin) % 2 or not abs(spin) <= min(total, 2 * size - total):
        raise ValueError(
            f"{size} orbitals cannot hold {total} electrons with {spin} unpaired. Check NORB, "
            "NELEC and MS2."
        )
    require_integrals_fit(size)
    return size, ((total + spin) // 2, (total - spin) // 2)


def _read_rows(body: str, first: int, size: int) -> dict[tuple[int, ...], float]:
    """Return each integral by its indices, in the one order that stands for all equal ones."""
    rows: dict[tuple[int, ...], float] = {}
    for number, line in enumerate(body.split("\n"), first):
        if not (line := re.split("[!#]", line)[0].strip(" \t,")):
            continue
        if not (match := _ROW.fullmatch(line)):
            raise LineError(number, f"expected a real value and four indices, not {quote(line)}.")
        value, (p, q, r, s) = float(f"{match[1]}e{match[2] or 0}"), map(int, match.groups()[2:])
        if max(p, q, r, s) > size or (not p and q + r + s) or ((r or s) and not (q and r and s)):
            raise LineError(number, f"these are not the indices of an integral in {size} orbitals.")
        if p and not q:  # an orbital energy
            continue
        left, right = (max(p, q), min(p, q)), (max(r, s), min(r, s))
        if not abs(rows.setdefault(max(left + right, right + left), value) - value) < _ROUNDING:
            raise LineError(
                number,
                "this integral is infinite, or had another value before. Write real RHF or ROHF "
                "integrals, in chemists' order.",
            )
    if (0, 0, 0, 0) not in rows or not any(key[0] and not key[2] for key in rows):
        raise ValueError(
            "the file seems cut off, as it lacks the one-electron integrals or the constant. If "
            "there is no constant, add the line '0.0 0 0 0 0'."
        )
    return rows


def _unpack(rows: dict[tuple[int, ...], float], size: int) -> tuple[Integrals, float]:
    from pyscf.tools import fcidump

    lines = [f"{value!r} {p} {q} {r} {s}\n" for (p, q, r, s), value in rows.items()]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "FCIDUMP")
        path.write_text(f"&FCI NORB={size} &END\n" + "".join(lines))
        found = fcidump.read(str(path), verbose=False)
    lower = np.tril(found["H1"])
    return Integrals.restricted(lower + np.tril(lower, -1).T, found["H2"]), found["ECORE"]
