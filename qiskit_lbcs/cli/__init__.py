"""The ``qiskit-lbcs`` command: what is this molecule's energy, and what would it cost?"""

from qiskit_lbcs.cli.command import main

__all__ = ["main"]
