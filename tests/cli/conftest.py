import json

import pytest

from qiskit_lbcs.cli import main


@pytest.fixture
def run(capsys):
    """Run the command, and return its exit status, its output and its errors."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def run_json(run):
    def run_json(*arguments):
        status, output, errors = run(*arguments, "--json")
        assert (status, errors) == (0, "")
        return json.loads(output)

    return run_json
