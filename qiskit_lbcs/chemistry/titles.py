"""What the count and title lines of an XYZ file say of its unit, charge, spin and cell.

Lines that can be read in two ways raise ``ValueError``. A value behind a key, such as ``charge=1``,
comes before a word of prose.
"""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

ANGSTROMS = {"angstrom": 1.0, "bohr": 0.52917721092, "nm": 10.0, "pm": 0.01}
"""The size of each unit of length. The bohr is PySCF's."""

_T = TypeVar("_T")

_UNITS = {
    "angstrom": r"[aå]ngs?(?:tr(?:o|ö|oe)ms?)?|[åÅ]",
    "bohr": r"(?<!niels )bohrs?|a_?0",
    "au": r"a\.? ?u\.?|atomic[ _-]?units?",
    "nm": r"nm|nanomet(?:er|re)s?",
    "pm": r"pm|picomet(?:er|re)s?",
}
_UNIT = re.compile(
    r"(?<![^\W\d_])(?:" + "|".join(f"(?P<{n}>{p})" for n, p in _UNITS.items()) + r")(?![^\W_])",
    re.I,
)
_SUBJECT = re.compile(
    r"(?P<length>coord|geom|\bpos(ition|\b|_)|x_centroid|\bxyz|\blength|distance|bond|\b[rd]e?\b"
    r"|(?<![\w-])units? ?[=:])|energ|\be(tot|_\w+)?\b|scf|force|grad|dipole|time|veloc|freq|field"
    r"|wavelength|cell|lattice",
    re.I,
)
"""What a title talks about. The last subject before a unit decides if that is the coordinates'."""
_CONTEXT = 80  # characters before a unit, in which its subject is sought
_CHARGES = {"neutral": 0, "cation": 1, "anion": -1, "dication": 2, "dianion": -2}
_SPINS = {"singlet": 0, "doublet": 1, "triplet": 2, "quartet": 3, "quintet": 4, "sextet": 5}
PAIR = re.compile(r"[#!( ]*([+-]?\d)[ ,;]+([1-9])\)?(?: +[^\d\s.+-].*)?")
"""A bare charge and multiplicity, such as ``0 3``."""
_ION = re.compile(r"(?<!\S)\[?([A-Z][A-Za-z\d]{0,20})\]?[ ^(]{0,2}(\d?)([+-]{1,3})\)?(?![^\s,;])")


@dataclass(frozen=True)
class Title:
    """The lines above a file's atoms, without the count.

    Attributes:
        lines: Their text.
        symbols: The elements of the atoms below.
        place: The file and line, for messages.

    >>> Title(["E = -1.17 au, coordinates in bohr"], ["H", "H"], "").unit()
    'bohr'
    >>> Title(["triplet hydroxide, OH+"], ["O", "H"], "").electrons()
    {'charge': 1, 'spin': 2}
    """

    lines: list[str]
    symbols: list[str]
    place: str

    def unit(self) -> str | None:
        """Return the unit of the coordinates, as a key of ``ANGSTROMS``."""
        found = [unit for line in self.lines for unit in _units(line, "Au" in self.symbols)]
        declared = {unit for unit, is_quoted in found if not is_quoted}
        if found and not declared and ("angstrom", True) not in found:
            raise ValueError(
                f"{self.place}: the title quotes a length in {found[0][0]}, and does not give the "
                "unit of the coordinates. Write 'unit=bohr' or 'unit=angstrom' in it."
            )
        return self._only(declared, "unit")

    def electrons(self, charge: int | None = None, spin: int | None = None) -> dict[str, int]:
        """Return the ``charge`` and the ``spin``, 2S, where they are stated and not given.

        A stated charge that leaves an odd number of electrons implies a doublet.
        """
        from pyscf.data import elements

        protons = sum(elements.charge(symbol) for symbol in self.symbols)
        pair = self._pair(protons, is_needed=charge is None and spin is None)
        found = {}
        if charge is None and (stated := pair[0] if pair else self._charge()) is not None:
            found["charge"] = stated
        electrons = protons - found.get("charge", charge or 0)
        if spin is None:
            stated = pair[1] if pair else self._spin(electrons)
            if stated is not None and 0 <= stated <= electrons and (electrons - stated) % 2 == 0:
                found["spin"] = stated
            elif stated is not None and charge is None:
                raise ValueError(
                    f"{self.place}: the title gives multiplicity {stated + 1}, which {electrons} "
                    "electrons cannot have. Correct it, or pass the charge and the spin."
                )
            elif "charge" in found and electrons % 2:
                found["spin"] = 1
        return found

    def is_periodic(self) -> bool:
        """Tell whether the lines give a periodic cell."""
        text = " ".join(self.lines).lower()
        if flags := re.search(r"\bpbc ?= ?[\"'\[]?((?:(?:true|false|[tf01])\b[ ,]*){1,3})", text):
            return bool(re.search("[t1]", flags[1]))
        return bool(re.search(r"\b(lattice|cell|box)(\(\w+\)|\{\w+\})?[ =:\"'\[]+-?\d", text))

    def _pair(self, protons: int, *, is_needed: bool) -> tuple[int, int] | None:
        match = next(filter(None, map(PAIR.fullmatch, self.lines)), None)
        if match and (protons - int(match[1]) - int(match[2])) % 2:
            return int(match[1]), int(match[2]) - 1
        if match and is_needed:
            warnings.warn(
                f"{self.place}: these atoms cannot have charge {match[1]} and multiplicity "
                f"{match[2]}, so the two numbers are ignored.",
                stacklevel=1,
            )
        return None

    def _charge(self) -> int | None:
        stated = self._values(r"(?:(?:total|net|mol\w*|formal)_?)?(?:charge|chrg|chg)", "q")
        ions = {charge for line in self.lines for charge in _ion_charges(line, self.symbols)}
        return self._whole(stated or ions or self._words(_CHARGES), "charge")

    def _spin(self, electrons: int) -> int | None:
        """Programs write ``spin`` for both 2S and 2S + 1. Only one of them fits the electrons."""
        multiplicity = r"(?:spin_?|molecular_)?mult(?:i|ip|iplicity)?|2s ?\+ ?1"
        stated = {value - 1 for value in self._values(multiplicity, "m")}
        stated |= self._values(r"n?_?unpaired(?: electrons)?", "uhf|2s")
        stated |= {2 * value for value in self._values("total[ _]spin", "(?-i:S)")}
        for value in self._values("(?<!total )spin"):
            stated.add(2 * value if value % 1 else value - (electrons - value) % 2)
        return self._whole(stated or self._words(_SPINS), "spin")

    def _values(self, key: str, short_key: str = "(?!)") -> set[float]:
        """Return the numbers after a key. A short key, as it may be anything else, needs a sign."""
        number = r"\d/2|\d[+-](?![\w.])|[+-]?\d{1,3}(?:\.\d*)?"
        start = rf"(?<![\w.+-])(?:(?:{key})[\"']? ?(?:[=:]|is|of)?|(?:{short_key}) ?=) ?[\"']?"
        pattern = re.compile(rf"{start}({number})(?![\w/]|\.\d)", re.I)
        return {_number(text) for line in self.lines for text in pattern.findall(line)}

    def _words(self, meanings: dict[str, int]) -> set[float]:
        words = re.findall("[a-z]+", " ".join(self.lines).lower())
        return {meanings[word] for word in words if word in meanings}

    def _whole(self, values: set[float], name: str) -> int | None:
        value = self._only(values, name)
        if value is not None and value % 1:
            raise ValueError(f"{self.place}: the title's {name} is not whole. Pass the {name}.")
        return None if value is None else int(value)

    def _only(self, values: set[_T], name: str) -> _T | None:
        if len(values) > 1:
            raise ValueError(f"{self.place}: the title gives more than one {name}. Keep one.")
        return next(iter(values), None)


def _units(line: str, has_gold: bool) -> Iterator[tuple[str, bool]]:
    """Yield each unit of length, and whether it only follows a number, as in ``R = 1.4 bohr``."""
    for match in _UNIT.finditer(line):
        before = line[max(0, match.start() - _CONTEXT) : match.start()]
        after = line[match.end() : match.end() + _CONTEXT]
        subjects = [bool(subject["length"]) for subject in _SUBJECT.finditer(before)]
        is_length = bool(subjects) and subjects[-1]
        is_quoted = bool(re.search(r"[ =.]\d+ ?$", before))
        if re.search(r"\b(from|not)( in)? $", before, re.I) or re.match(" ?(to |->)", after):
            continue
        if before.endswith("{") and not is_length:  # i-PI writes "cell{...} positions{...}"
            continue
        if match.lastgroup not in ("angstrom", "bohr") and not is_length:
            # These also stand for energies, wavelengths, times of day and gold.
            is_gold = has_gold and match[0].lower() == "au"
            is_quantity = re.search(r"(\.\d+|[ =:]\d+)[ (\[]*$", before)
            if subjects or is_gold or is_quantity or after[:1].isdigit():
                continue
        yield str(match.lastgroup).replace("au", "bohr"), is_quoted


def _number(text: str) -> float:
    """Read ``-1``, ``1-`` or ``1/2``."""
    if "/" in text:
        return float(text[0]) / 2
    return float(text[-1] + text[:-1] if text[-1] in "+-" else text)


def _ion_charges(line: str, symbols: list[str]) -> Iterator[float]:
    """Yield the charge on each formula of these very atoms, such as ``NH4+`` or ``Be2+``."""
    atoms = Counter(symbols)
    for formula, size, signs in _ION.findall(line):
        readings = [(formula, int(size or len(signs)))]
        if not size and formula[-1].isdigit():
            readings.append((formula[:-1], int(formula[-1])))
        for body, charge in readings:
            counts: Counter[str] = Counter()
            for symbol, count in re.findall(r"([A-Z][a-z]*)(\d*)", body):
                counts[symbol] += int(count or 1)
            if counts == atoms:
                yield charge if signs[0] == "+" else -charge
