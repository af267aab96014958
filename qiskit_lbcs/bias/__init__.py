"""Ways of measuring: bases, shares and weights, and the optimiser that fits them."""

from qiskit_lbcs.bias.base import Bias, design_of
from qiskit_lbcs.bias.design import Design, ProductDesign, Suffix, TableDesign, cover_chances
from qiskit_lbcs.bias.joint import JointBias
from qiskit_lbcs.bias.local import LocalBias
from qiskit_lbcs.bias.optimizer import METHODS, BiasOptimizer, fit_bias, model_of
from qiskit_lbcs.bias.orbital import OrbitalBias
from qiskit_lbcs.bias.planner import Planner, depends_on_state
from qiskit_lbcs.bias.search import greedy_cover
from qiskit_lbcs.bias.shares import shift_importance
from qiskit_lbcs.bias.tables import Tables
from qiskit_lbcs.bias.variance import exact_variance

__all__ = [
    "METHODS",
    "Bias",
    "BiasOptimizer",
    "Design",
    "JointBias",
    "LocalBias",
    "OrbitalBias",
    "Planner",
    "ProductDesign",
    "Suffix",
    "TableDesign",
    "Tables",
    "cover_chances",
    "depends_on_state",
    "design_of",
    "exact_variance",
    "fit_bias",
    "greedy_cover",
    "model_of",
    "shift_importance",
]
