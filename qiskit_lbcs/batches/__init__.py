"""Random draws of rows from a design, and the means and variances of their outcomes."""

from qiskit_lbcs.batches.batch import Batch
from qiskit_lbcs.batches.draw import draw_batch, fewest_rows
from qiskit_lbcs.batches.moments import Gains, Moments, moments_of, shared_noise
from qiskit_lbcs.batches.sample import Sample

__all__ = [
    "Batch",
    "Gains",
    "Moments",
    "Sample",
    "draw_batch",
    "fewest_rows",
    "moments_of",
    "shared_noise",
]
