"""Simulating on Aer: from one state where that is exact, and row by row where it is not."""

from qiskit_lbcs.execution.aer.channel import AerChannel
from qiskit_lbcs.execution.aer.workarounds import check_width, fit_to_simulator, safe_copy

__all__ = ["AerChannel", "check_width", "fit_to_simulator", "safe_copy"]
