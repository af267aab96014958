"""Each way to remove noise: the experiments that it needs, and the estimate that they give."""

from qiskit_lbcs.mitigation.base import CIRCUIT, Estimates, Experiment, Mitigation, Samples
from qiskit_lbcs.mitigation.readout import BLANK, ReadoutMitigation

KINDS = {mitigation.kind: mitigation for mitigation in (Mitigation, ReadoutMitigation)}
"""Every mitigation, by its name in a file."""

__all__ = [
    "BLANK",
    "CIRCUIT",
    "KINDS",
    "Estimates",
    "Experiment",
    "Mitigation",
    "ReadoutMitigation",
    "Samples",
]
