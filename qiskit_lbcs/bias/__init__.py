"""Ways to choose measurement bases, and the optimiser that fits them to an observable."""

from qiskit_lbcs.bias.base import Bias
from qiskit_lbcs.bias.joint import JointBias
from qiskit_lbcs.bias.local import LocalBias
from qiskit_lbcs.bias.optimizer import BiasOptimizer

__all__ = ["Bias", "BiasOptimizer", "JointBias", "LocalBias"]
