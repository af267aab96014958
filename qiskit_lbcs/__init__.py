"""A Qiskit Estimator that chooses its measurement bases to need few shots."""

from qiskit_lbcs.bias import Bias, BiasOptimizer, JointBias, LocalBias, OrbitalBias
from qiskit_lbcs.mitigation import GateMitigation
from qiskit_lbcs.primitive import LBCSEstimator, MeasurementError
from qiskit_lbcs.records import Record
from qiskit_lbcs.states import Reference

__version__ = "0.2.0"

__all__ = [
    "Bias",
    "BiasOptimizer",
    "GateMitigation",
    "JointBias",
    "LBCSEstimator",
    "LocalBias",
    "MeasurementError",
    "OrbitalBias",
    "Record",
    "Reference",
    "__version__",
]
