"""Measuring electronic operators in rotated orbitals.

``modes`` reads a qubit operator as a vector of ``frames``. ``search`` finds the rotations, under a
``model`` that ``determinants`` and ``gaussian`` supply, and ``plan`` their weights and shares.
``design`` puts those in the estimator's terms, with ``givens`` as the suffix.
"""

from qiskit_lbcs.bias.orbital.bias import OrbitalBias, fit_orbital
from qiskit_lbcs.bias.orbital.design import design_of_plan, redesign
from qiskit_lbcs.bias.orbital.givens import Givens
from qiskit_lbcs.bias.orbital.model import Model, model_of_reference, model_of_shots
from qiskit_lbcs.bias.orbital.modes import Modes, Operators, find_operators
from qiskit_lbcs.bias.orbital.plan import Plan
from qiskit_lbcs.bias.orbital.search import find_plan

__all__ = [
    "Givens",
    "Model",
    "Modes",
    "Operators",
    "OrbitalBias",
    "Plan",
    "design_of_plan",
    "find_operators",
    "find_plan",
    "fit_orbital",
    "model_of_reference",
    "model_of_shots",
    "redesign",
]
