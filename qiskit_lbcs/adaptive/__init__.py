"""Deciding what to measure next from what has been measured, without biasing the result."""

from qiskit_lbcs.adaptive.budget import Budget
from qiskit_lbcs.adaptive.learner import Learner
from qiskit_lbcs.adaptive.methods import new_learner, readings
from qiskit_lbcs.adaptive.parameter_set import ParameterSet
from qiskit_lbcs.adaptive.pool import Pool
from qiskit_lbcs.adaptive.rounds import Step, by_owner, require_round_fits, rounds, take_round

__all__ = [
    "Budget",
    "Learner",
    "ParameterSet",
    "Pool",
    "Step",
    "by_owner",
    "new_learner",
    "readings",
    "require_round_fits",
    "rounds",
    "take_round",
]
