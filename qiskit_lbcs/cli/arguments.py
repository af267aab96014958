"""The command's options."""

from __future__ import annotations

import argparse
import math
import re
import sys
from collections.abc import Callable, Sequence
from typing import NoReturn

from qiskit_lbcs import __version__
from qiskit_lbcs.bias import METHODS
from qiskit_lbcs.chemistry.molecules import MOLECULES
from qiskit_lbcs.chemistry.titles import ANGSTROMS
from qiskit_lbcs.machine import MAX_SHOTS

PROGRAM = "qiskit-lbcs"
CHEMICAL_ACCURACY = 1.6e-3  # hartree
AER = "aer"
DEFAULT_MAX_SHOTS = 10_000_000
DEFAULT_CHECKPOINT = "qiskit-lbcs-checkpoint"

_FINEST_PRECISION = 1e-9  # hartree; smaller than any term that the Hamiltonian keeps
_COARSEST_PRECISION = 1000
_MAPPER_ALIASES = {"jw": "jordan-wigner", "bk": "bravyi-kitaev"}
_UNIT_ALIASES = {"au": "bohr", "a.u.": "bohr", "ang": "angstrom"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the options, or exit with status 2 and one line."""
    parser = _Parser(
        prog=PROGRAM,
        description="Measure a molecule's energy in a UCCSD state at the MP2 amplitudes, on a "
        "simulator or a device, or compare what each method would cost.",
    )
    add = parser.add_argument_group("the molecule").add_argument
    add(
        "molecule",
        metavar="MOLECULE",
        help=f"an XYZ or FCIDUMP file, an atom string, or one of {', '.join(MOLECULES)}",
    )
    add("--basis", help="a basis set that PySCF knows (default: sto-3g; 6-31g for H2-631G)")
    add("--charge", type=int, help="the net charge (default: the file's, or 0)")
    add("--spin", type=int, help="the unpaired electrons, 2S (default: the file's, or 0)")
    add(
        "--unit",
        type=_unit_name,
        choices=ANGSTROMS,
        help="of an XYZ file (default: its own, or angstrom)",
    )
    add("--frozen-core", action="store_true", help="leave out the atoms' inner shells")
    add(
        "--active-space",
        type=_active_space,
        metavar="ELECTRONS,ORBITALS",
        help="keep only these, from around the highest occupied orbital",
    )
    add(
        "--excitations",
        type=_whole_number(0, sys.maxsize),
        metavar="N",
        help="keep the N that gain most, for a short circuit (default: all)",
    )
    add(
        "--mapper",
        type=_mapper_name,
        choices=("jordan-wigner", "parity", "bravyi-kitaev"),
        default="jordan-wigner",
        help="from fermions to qubits; parity saves two qubits (default: %(default)s)",
    )
    add = parser.add_argument_group("the measurement").add_argument
    add(
        "--method",
        type=str.lower,
        choices=METHODS,
        default="joint",
        help="how bases are chosen (default: %(default)s)",
    )
    add(
        "--precision",
        type=_precision,
        default=CHEMICAL_ACCURACY,
        help="the standard error to reach, in hartree (default: %(default)s)",
    )
    shots = _whole_number(1, MAX_SHOTS)
    add("--shots", type=shots, metavar="N", help="spend this many in all, whatever the precision")
    add(
        "--max-shots",
        type=shots,
        metavar="N",
        help=f"stop here with a warning, short of the precision (default: {DEFAULT_MAX_SHOTS})",
    )
    add("--seed", type=_whole_number(0, 2**64 - 1), help="makes a run repeatable")
    add(
        "--compare",
        action="store_true",
        help="measure nothing, and print the shots and QPU time that each method needs",
    )
    add = parser.add_argument_group("the device").add_argument
    add(
        "--backend",
        metavar="NAME",
        default=AER,
        help="aer, which has no noise; a fake device such as fake_torino; or a real one of your "
        "saved IBM Quantum account (default: %(default)s)",
    )
    add(
        "--mitigate",
        type=str.lower,
        choices=("readout", "gates"),
        help="remove readout errors, or those and the gates' noise (default: neither)",
    )
    add(
        "--checkpoint",
        metavar="FOLDER",
        help="keep the run here, so that the same command carries on after a fault (default for "
        f"a real device: {DEFAULT_CHECKPOINT})",
    )
    add("--save", metavar="FILE", help="write the shots to this file, for Record.load")
    add("--yes", action="store_true", help="spend on a real device without asking")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    arguments = parser.parse_args(argv)
    for name in ("backend", "mitigate", "shots", "checkpoint", "save"):
        if arguments.compare and getattr(arguments, name) != parser.get_default(name):
            parser.error(f"--compare measures nothing, so leave out --{name}")
    return arguments


def _active_space(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\(?(\d{1,9})e?[, ]+(\d{1,9})o?\)?", text.strip())):
        raise argparse.ArgumentTypeError(f"{text!r} is not ELECTRONS,ORBITALS, such as 4,4")
    return int(match[1]), int(match[2])


def _unit_name(text: str) -> str:
    return _UNIT_ALIASES.get(text.lower(), text.lower())


def _mapper_name(text: str) -> str:
    name = text.lower().replace("_", "-")
    return _MAPPER_ALIASES.get(name, name)


def _precision(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not _FINEST_PRECISION <= value <= _COARSEST_PRECISION:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a standard error in hartree. Give a number such as "
            f"{CHEMICAL_ACCURACY}, from {_FINEST_PRECISION} to {_COARSEST_PRECISION}"
        )
    return value


def _whole_number(low: int, high: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        match = re.fullmatch(r"(\d{1,20}|\d{1,3}(?:[,_]\d{3}){1,6})(?:[eE](\d))?", text)
        value = int(match[1].replace(",", "")) * 10 ** int(match[2] or 0) if match else low - 1
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return value

    return read
