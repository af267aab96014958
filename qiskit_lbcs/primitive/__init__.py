"""PUBs in and results out: the estimator, its jobs, caches, cost and recovery."""

from qiskit_lbcs.primitive.estimator import LBCSEstimator
from qiskit_lbcs.primitive.job import MeasurementError

__all__ = ["LBCSEstimator", "MeasurementError"]
