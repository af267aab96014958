"""Keeping a call on disk, so that another process can finish it."""

from qiskit_lbcs.primitive.checkpoint.recovery import recover
from qiskit_lbcs.primitive.checkpoint.writer import AlreadyMeasured, Checkpoint

__all__ = ["AlreadyMeasured", "Checkpoint", "recover"]
