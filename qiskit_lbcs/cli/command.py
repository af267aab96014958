"""Running the command, and turning its failures into one line each."""

from __future__ import annotations

import json
import sys
import warnings
from collections.abc import Sequence

from qiskit.exceptions import MissingOptionalLibraryError, QiskitError

from qiskit_lbcs.cli import compare, energy
from qiskit_lbcs.cli.arguments import PROGRAM, parse_arguments


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on ``argv``, by default the process's arguments. Return its exit status."""
    arguments = parse_arguments(argv)
    job = compare if arguments.compare else energy
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
            result = job.run(arguments)
    except MissingOptionalLibraryError as error:
        return _fail(error.message)
    except (ValueError, OSError) as error:
        return _fail(error)
    except QiskitError as error:
        return _fail(error.message)
    except MemoryError:
        return _fail("Out of memory. Use --active-space, a smaller basis set or fewer shots.")
    except KeyboardInterrupt:
        return 130
    print(json.dumps(result, indent=2) if arguments.json else job.describe(result))
    return 0


def _fail(message: object) -> int:
    _tell("error", message)
    return 1


def _tell(kind: str, message: object) -> None:
    print(f"{PROGRAM}: {kind}:", *str(message).split(), file=sys.stderr)
