"""The command's options."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Sequence
from typing import NoReturn

from qiskit_lbcs import __version__
from qiskit_lbcs.bias.optimizer import METHODS
from qiskit_lbcs.chemistry.molecules import MOLECULES
from qiskit_lbcs.machine.limits import MAX_SHOTS

PROGRAM = "qiskit-lbcs"
CHEMICAL_ACCURACY = 1.6e-3  # hartree

_FINEST_PRECISION = 1e-9  # hartree; smaller than any term that the Hamiltonian keeps
_COARSEST_PRECISION = 1000
_MAPPER_ALIASES = {"jw": "jordan-wigner", "bk": "bravyi-kitaev"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the options, or exit with status 2 and one line."""
    parser = _Parser(
        prog=PROGRAM,
        description="Measure a molecule's energy on the Aer simulator, in a UCCSD state at the "
        "MP2 amplitudes, or compare what each method would cost on a QPU.",
    )
    add = parser.add_argument_group("the molecule").add_argument
    add("molecule", metavar="MOLECULE", help=f"an XYZ file, or one of {', '.join(MOLECULES)}")
    add("--basis", help="a basis set that PySCF knows (default: sto-3g; 6-31g for H2-631G)")
    add("--charge", type=int, default=0, help="the net charge (default: 0)")
    add("--spin", type=int, default=0, help="the number of unpaired electrons (default: 0)")
    add("--frozen-core", action="store_true", help="leave out the atoms' inner shells")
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
    add(
        "--max-shots",
        type=_whole_number(1, MAX_SHOTS),
        default=10_000_000,
        help="stop here with a warning, short of the precision (default: %(default)s)",
    )
    add("--seed", type=_whole_number(0, 2**64 - 1), help="makes a run repeatable")
    add(
        "--compare",
        action="store_true",
        help="measure nothing, and print the shots and QPU time that each method needs",
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    return parser.parse_args(argv)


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
        if not text.isdecimal() or not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(text)

    return read
