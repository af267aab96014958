"""Reading one geometry from an XYZ file, as editors and chemistry programs save it."""

from __future__ import annotations

import codecs
import math
import re
import unicodedata
from os import PathLike

import numpy as np

from qiskit_lbcs.chemistry.mean_field import MIN_DISTANCE, find_overlap
from qiskit_lbcs.chemistry.optionals import HAS_PYSCF

MAX_BYTES = 1 << 20

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
_COUNT = re.compile(r"\d{1,9}", re.ASCII)
_ELEMENT = re.compile(r"([a-z]{1,2})\d*", re.ASCII | re.IGNORECASE)  # "H", or the label "H12"


class _LineError(ValueError):
    def __init__(self, number: int, cause: str) -> None:
        super().__init__(f"line {number}: {cause}")


def read_xyz(path: str | PathLike[str]) -> str:
    """Return the atoms of an XYZ file as a PySCF atom string, in angstrom.

    Raises:
        OSError: If the file cannot be read.
        ValueError: If it is not exactly one geometry. The message gives the line and the cause.
    """
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} is over 1 MB. Give an XYZ file with a single geometry.")
    try:
        return parse_xyz(_decode(data))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def parse_xyz(text: str) -> str:
    r"""Turn the text of an XYZ file into a PySCF atom string.

    >>> parse_xyz("2\nhydrogen\nh 0 0 0\n1 0 0 7.35D-1\n")
    'H 0.0 0.0 0.0; H 0.0 0.0 0.735'
    """
    # Not splitlines(), which also breaks a title at form feeds and the like.
    lines = [_fields(line) for line in re.split(r"\r*\n|\r", text)]
    rows = [(number, fields) for number, fields in enumerate(lines, 1) if fields]
    if not rows:
        raise ValueError("the file is empty. Give a count of atoms, a title and a line for each.")
    (top, head), *rows = rows
    if not _COUNT.fullmatch(head[0]) or not int(head[0]) or _is_atom(head):
        raise _LineError(top, f"expected the number of atoms, but found {_quote(head)}.")
    count = int(head[0])
    title = rows.pop(0)[1] if rows and rows[0][0] == top + 1 else []
    rows = [(number, fields) for number, fields in rows if not fields[0].startswith("#")]
    if len(rows) == count - 1 and _is_atom(title):  # the title line was left out
        rows.insert(0, (top + 1, title))
    elif not title and rows[count:] and _is_text(rows[0][1]):  # blank lines came before it
        title = rows.pop(0)[1]
    _check_title(title, top + 1)

    atoms = [_read_atom(number, fields) for number, fields in rows[:count]]
    if len(rows) < count:
        raise _LineError(top, f"the count is {count}, but {len(rows)} atoms follow the title.")
    if len(rows) > count:
        number, fields = rows[count]
        if _COUNT.fullmatch(fields[0]) and not _is_atom(fields):
            raise _LineError(number, "a second geometry starts here. Keep only one in the file.")
        raise _LineError(
            number, f"{_quote(fields)} is beyond the {count} atoms that line {top} announces."
        )
    if all(_has_charge_column(atom[0], row[1]) for atom, row in zip(atoms, rows, strict=True)):
        raise _LineError(
            rows[0][0],
            "the second column could be the nuclear charge or x. Keep only the element and x y z.",
        )
    if pair := find_overlap(np.array([position for _, position in atoms])):
        raise _LineError(
            rows[pair[1]][0],
            f"this atom is within {MIN_DISTANCE} angstrom of that on line {rows[pair[0]][0]}. "
            "Remove the duplicate, or give the coordinates in angstrom.",
        )
    return "; ".join(f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in atoms)


def _decode(data: bytes) -> str:
    """Decode by the byte-order mark or the pattern of zero bytes, and otherwise as UTF-8.

    Only the title can hold anything but ASCII, so a legacy code page need not be identified.
    """
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    return data.decode(encoding, errors="replace").rstrip("\x1a\0")  # DOS ends files with ^Z


def _fields(line: str) -> list[str]:
    """Split a line at spaces, after undoing what word processors and web pages put in."""
    line = line.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    return "".join(c for c in line if unicodedata.category(c) != "Cf").split()


def _is_atom(fields: list[str]) -> bool:
    return len(fields) >= 4 and all(_NUMBER.fullmatch(field) for field in fields[1:4])


def _is_text(fields: list[str]) -> bool:
    return not _is_atom(fields) and _find_element(fields[0]) is None


def _check_title(title: list[str], number: int) -> None:
    """Refuse a title that gives the numbers below it another meaning."""
    text = " ".join(title)
    if re.search(r"\bbohrs?\b", text, re.IGNORECASE) and not re.search("angs", text, re.IGNORECASE):
        raise _LineError(
            number,
            "the title mentions bohr, but XYZ coordinates are in angstrom. Convert them if "
            "need be, and take the word out.",
        )
    columns = re.search(r"\bProperties=\"?(\w+:\w:\d[^\s\"]*)", text, re.IGNORECASE)
    if columns and not re.match(r"\w+:[SI]:1:pos:R:3", columns[1], re.IGNORECASE):
        raise _LineError(number, "the columns must start with the element and its position.")


def _read_atom(number: int, fields: list[str]) -> tuple[str, list[float]]:
    if len(fields) < 4:
        raise _LineError(
            number, f"expected an element and x y z between spaces, but found {_quote(fields)}."
        )
    symbol = _find_element(fields[0])
    if symbol is None:
        raise _LineError(
            number, f"{_quote(fields[:1])} is not an element. Give a symbol or an atomic number."
        )
    if _COUNT.fullmatch(fields[0]) and fields[1].isalpha():
        raise _LineError(number, "the element must come first. Remove the column before it.")
    position = []
    for field in fields[1:4]:
        value = float(field.lower().replace("d", "e")) if _NUMBER.fullmatch(field) else math.nan
        if not abs(value) < 1e6:
            raise _LineError(
                number, f"{_quote([field])} is not a coordinate. Write a number such as -0.735."
            )
        position.append(value + 0.0)
    return symbol, position


def _has_charge_column(symbol: str, fields: list[str]) -> bool:
    """Spot ``O 8.0 x y z``, as GAMESS writes it, which also reads as x y z and an extra column."""
    whole = re.fullmatch(r"(\d+)\.?0*", fields[1])
    return whole is not None and _find_element(whole[1]) == symbol and _is_atom(fields[1:])


def _find_element(field: str) -> str | None:
    HAS_PYSCF.require_now("reading a molecule")
    from pyscf.data.elements import ELEMENTS

    if _COUNT.fullmatch(field):
        return ELEMENTS[int(field)] if 0 < int(field) < len(ELEMENTS) else None
    match = _ELEMENT.fullmatch(field)
    return match[1].capitalize() if match and match[1].capitalize() in ELEMENTS[1:] else None


def _quote(fields: list[str]) -> str:
    text = " ".join(fields)
    return ascii(text if len(text) <= 40 else text[:40] + "...")
