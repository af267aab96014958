"""Ways of measuring: bases, shares and weights, and the optimiser that fits them."""

from qiskit_lbcs.bias.base import Bias, design_of
from qiskit_lbcs.bias.design import Design, ProductDesign, Suffix, TableDesign
from qiskit_lbcs.bias.joint import JointBias
from qiskit_lbcs.bias.local import LocalBias
from qiskit_lbcs.bias.optimizer import BiasOptimizer, fit_bias, model_of
from qiskit_lbcs.bias.orbital import OrbitalBias
from qiskit_lbcs.bias.tables import Tables

__all__ = [
    "Bias",
    "BiasOptimizer",
    "Design",
    "JointBias",
    "LocalBias",
    "OrbitalBias",
    "ProductDesign",
    "Suffix",
    "TableDesign",
    "Tables",
    "design_of",
    "fit_bias",
    "model_of",
]
