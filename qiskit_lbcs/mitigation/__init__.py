"""Each way to remove noise: the experiments that it needs, and the estimate that they give."""

from qiskit_lbcs.mitigation.base import CIRCUIT, Estimates, Experiment, Mitigation, Samples
from qiskit_lbcs.mitigation.gates import (
    Anchors,
    GateMitigation,
    IdealCircuit,
    Noiseless,
    Stages,
    choose_stages,
)
from qiskit_lbcs.mitigation.readout import BLANK, ReadoutMitigation

KINDS = {each.kind: each for each in (Mitigation, ReadoutMitigation, Stages, Noiseless)}
"""Every mitigation, by its name in a file."""

__all__ = [
    "BLANK",
    "CIRCUIT",
    "KINDS",
    "Anchors",
    "Estimates",
    "Experiment",
    "GateMitigation",
    "IdealCircuit",
    "Mitigation",
    "Noiseless",
    "ReadoutMitigation",
    "Samples",
    "choose_stages",
]
