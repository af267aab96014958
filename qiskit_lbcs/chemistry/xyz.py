"""Reading one geometry from an XYZ file, as editors and chemistry programs save it."""

from __future__ import annotations

import math
import re
import warnings
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from qiskit_lbcs.chemistry.formats import explain_format
from qiskit_lbcs.chemistry.mean_field import MIN_DISTANCE, find_overlap
from qiskit_lbcs.chemistry.optionals import HAS_PYSCF
from qiskit_lbcs.chemistry.text import LineError, decode, quote, split_lines
from qiskit_lbcs.chemistry.titles import ANGSTROMS, PAIR, Title

MAX_BYTES = 1 << 20
MAX_ATOMS = 10_000
MAX_TITLE = 10_000  # characters

_FARTHEST = 1e6  # angstrom; a larger coordinate is a fault, and would overflow the integrals
_SHORTEST_BOND = 0.7  # of two covalent radii; a triple bond has 0.77
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(([ed]|\*\^)[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_COUNT = re.compile(r"\d{1,9}", re.ASCII)
_ELEMENT = re.compile(r"([a-z]{1,2})\d*", re.ASCII | re.IGNORECASE)  # "H", or the label "H12"
_CELL_VECTOR = re.compile(r"tv|vec[123]", re.IGNORECASE)
_ISOTOPES = {"D": "H", "T": "H"}


class Geometry(NamedTuple):
    """A molecule from a file.

    Attributes:
        atoms: A PySCF atom string, in angstrom.
        unit: The unit of the file's coordinates, if it came from the file.
        title: What its first lines say.
    """

    atoms: str
    unit: str | None
    title: Title


class _Row(NamedTuple):
    number: int
    fields: list[str]


def read_xyz(path: str | PathLike[str], *, unit: str | None = None) -> str:
    """Return the atoms of an XYZ file as a PySCF atom string, in angstrom.

    The string cannot hold a charge or a spin, so a file that gives one gets a warning.

    Args:
        path: The file.
        unit: That of its coordinates, such as ``"bohr"``. By default what it says, or angstrom.

    Raises:
        OSError: If the file cannot be read.
        ValueError: If it is not exactly one geometry. The message gives the line and the cause.
    """
    geometry = read_geometry(path, unit=unit)
    with suppress(ValueError):  # The atoms are clear, even if their charge is not.
        if any((stated := geometry.title.electrons()).values()):
            warnings.warn(
                f"{path} gives {stated}, which an atom string does not hold. Pass that on, or "
                "give build_problem the path.",
                stacklevel=2,
            )
    return geometry.atoms


def read_geometry(path: str | PathLike[str], *, unit: str | None = None) -> Geometry:
    """Read an XYZ file as :func:`read_xyz` does, and keep its title."""
    if unit is not None and unit not in ANGSTROMS:
        raise ValueError(f"{unit!r} is not a unit. Give one of {', '.join(ANGSTROMS)}.")
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    lines = split_lines(decode(data))
    try:
        if len(data) > MAX_BYTES:
            raise ValueError("the file is over 1 MB. Give an XYZ file with a single geometry.")
        header, rows, has_cell = _split(lines)
        symbols, positions = _read_atoms(rows)
    except ValueError as error:
        raise ValueError(f"{path}: {explain_format(Path(path), data, lines) or error}") from None

    place = f"{path}: line {max((row.number for row in header if row.fields), default=1)}"
    title = Title([" ".join(row.fields)[:MAX_TITLE] for row in header], symbols, place)
    stated = None if unit else title.unit()
    positions = positions * ANGSTROMS[unit or stated or "angstrom"]
    try:
        _check_distances(rows, symbols, positions)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if has_cell or title.is_periodic():
        warnings.warn(
            f"{path} has a periodic cell, which is ignored. Its atoms are taken as one molecule.",
            stacklevel=3,
        )
    atoms = [f"{s} {x} {y} {z}" for s, (x, y, z) in zip(symbols, positions.tolist(), strict=True)]
    return Geometry("; ".join(atoms), stated, title)


def _split(lines: list[str]) -> tuple[list[_Row], list[_Row], bool]:
    """Return the header without the count, the atoms' rows, and whether cell vectors follow."""
    rows = [_Row(n, fields) for n, line in enumerate(lines, 1) if (fields := line.split())]
    if not rows:
        raise ValueError("the file is empty. Give an XYZ or FCIDUMP file.")
    atoms = [r for r in rows if not (_is_atom(r) and _CELL_VECTOR.fullmatch(r.fields[0]))]
    has_cell, rows = len(atoms) < len(rows), atoms or rows
    if rows[-1].fields[0].startswith("InChI="):  # QM9 ends with frequencies, SMILES and InChI.
        while len(rows) > 1 and not (_is_atom(rows[-1]) and _find_element(rows[-1].fields[0])):
            rows.pop()
    body = [row for row in rows if not _is_comment(row)] or rows
    top, *rest = body
    is_count = _COUNT.fullmatch(top.fields[0]) and int(top.fields[0]) and not _is_atom(top)
    if is_count and rest and PAIR.fullmatch(" ".join(top.fields)):  # A count, or a charge?
        is_count = not all(map(_is_atom, rest)) or len(rest) == int(top.fields[0])
    if is_count:
        header, atoms = _split_counted(top, [row for row in rows if row.number > top.number])
        header = [row for row in rows if row.number < top.number] + header
    else:
        atoms = rest if _is_text(top) else body
        if not atoms or not _is_atom(atoms[0]):
            found = quote(" ".join(top.fields))
            raise LineError(top.number, f"expected the number of atoms, but found {found}.")
        header = [row for row in rows if row.number < atoms[0].number]
    return header, atoms, has_cell


def _split_counted(top: _Row, rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    count = int(top.fields[0])
    title = [rows.pop(0)] if rows and rows[0].number == top.number + 1 else []
    rows = [row for row in rows if not _is_comment(row)]
    if len(rows) == count - 1 and title and _is_atom(title[0]):  # the title was left out
        rows, title = title + rows, []
    elif not title and rows[count:] and _is_text(rows[0]):  # blank lines came before it
        title = [rows.pop(0)]
    if len(rows) != count:
        _read_atoms(rows[:count])  # A broken line is the likelier cause.
    if len(rows) < count:
        raise LineError(
            top.number, f"the count is {count}, but {len(rows)} atoms follow the title."
        )
    if len(rows) > count:
        extra = rows[count]
        if _COUNT.fullmatch(extra.fields[0]) and not _is_atom(extra):
            raise LineError(extra.number, "a second geometry starts here. Keep only one.")
        raise LineError(
            extra.number,
            f"{quote(' '.join(extra.fields))} is beyond the {count} atoms that line {top.number} "
            "announces.",
        )
    for number, fields in title:
        columns = re.search(r"\bProperties=\"?(\w+:\w:\d[^\s\"]*)", " ".join(fields), re.I)
        if columns and not re.match(r"\w+:[SI]:1:pos:R:3", columns[1], re.I):
            raise LineError(number, "the columns must start with the element and its position.")
    return [_Row(top.number, top.fields[1:]), *title], rows


def _read_atoms(rows: list[_Row]) -> tuple[list[str], np.ndarray]:
    if len(rows) > MAX_ATOMS:
        raise ValueError(f"the file has over {MAX_ATOMS:,} atoms. Give a single small molecule.")
    atoms = [_read_atom(*row) for row in rows]
    symbols = [symbol for symbol, _ in atoms]
    if rows and all(map(_has_charge_column, symbols, rows)):
        raise LineError(
            rows[0].number,
            "the second column could be the nuclear charge or x. Keep only the element and x y z.",
        )
    return symbols, np.array([position for _, position in atoms])


def _read_atom(number: int, fields: list[str]) -> tuple[str, list[float]]:
    if len(fields) < 4:
        found = quote(" ".join(fields))
        raise LineError(number, f"expected an element and x y z between spaces, but found {found}.")
    symbol = _find_element(fields[0])
    if symbol is None:
        raise LineError(
            number, f"{quote(fields[0])} is not an element. Give a symbol or an atomic number."
        )
    if _COUNT.fullmatch(fields[0]) and fields[1].isalpha():
        raise LineError(number, "the element must come first. Remove the column before it.")
    position = []
    for field in fields[1:4]:
        text = field.lower().replace("d", "e").replace("*^", "e")
        value = float(text) if _NUMBER.fullmatch(field) else math.nan
        if not abs(value) < _FARTHEST:
            raise LineError(
                number, f"{quote(field)} is not a coordinate. Write a number such as -0.735."
            )
        position.append(value + 0.0)
    return symbol, position


def _check_distances(rows: list[_Row], symbols: list[str], positions: np.ndarray) -> None:
    """Refuse duplicates, and a force field's name such as ``HO`` or ``CA`` read as an element."""
    from pyscf.data import elements, radii

    if pair := find_overlap(positions):
        raise LineError(
            rows[pair[1]].number,
            f"this atom is within {MIN_DISTANCE} angstrom of that on line {rows[pair[0]].number}. "
            "Remove the duplicate, or correct the unit.",
        )
    sizes = radii.COVALENT.take([elements.charge(s) for s in symbols], mode="clip") * radii.BOHR
    distances, neighbours = KDTree(positions).query(positions, [2])
    for i, ((number, fields), symbol) in enumerate(zip(rows, symbols, strict=True)):
        is_name = len(symbol) == 2 and symbol[0] in "HCNOPS" and fields[0][:2] != symbol
        if is_name and not fields[0].isdigit() and len(rows) > 1:
            bond = distances[i, 0] / (sizes[i] + sizes[neighbours[i, 0]])
            if bond < _SHORTEST_BOND:
                raise LineError(
                    number,
                    f"{quote(fields[0])} is too near its neighbour for the element {symbol}, and "
                    f"may be a name for {symbol[0]}. Write {symbol[0]} or {symbol}.",
                )


def _is_comment(row: _Row) -> bool:
    return row.fields[0].startswith("#")


def _is_atom(row: _Row) -> bool:
    return len(row.fields) >= 4 and all(_NUMBER.fullmatch(field) for field in row.fields[1:4])


def _is_text(row: _Row) -> bool:
    """Tell a title from an atom's line, even a broken one."""
    first, *rest = row.fields
    return not _is_atom(row) and not (
        _find_element(first) and len(rest) >= 2 and _NUMBER.match(rest[0])
    )


def _has_charge_column(symbol: str, row: _Row) -> bool:
    """Spot ``O 8.0 x y z``, as GAMESS writes it, which also reads as x y z and an extra column."""
    whole = re.fullmatch(r"(\d{1,3})(\.0*)?", row.fields[1])
    shifted = _Row(row.number, row.fields[1:])
    return whole is not None and _find_element(whole[1]) == symbol and _is_atom(shifted)


def _find_element(field: str) -> str | None:
    HAS_PYSCF.require_now("reading a molecule")
    from pyscf.data.elements import ELEMENTS

    if _COUNT.fullmatch(field):
        return ELEMENTS[int(field)] if 0 < int(field) < len(ELEMENTS) else None
    match = _ELEMENT.fullmatch(field)
    symbol = match[1].capitalize() if match else ""
    return symbol if symbol in ELEMENTS[1:] else _ISOTOPES.get(symbol)
