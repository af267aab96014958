"""Choosing the learner for a bias, or for an optimizer's method."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.adaptive.belief import Belief
from qiskit_lbcs.adaptive.joint import JointLearner
from qiskit_lbcs.adaptive.learner import Learner
from qiskit_lbcs.adaptive.orbital import OrbitalLearner
from qiskit_lbcs.bias import Bias, BiasOptimizer, Design, ProductDesign, design_of
from qiskit_lbcs.bias.orbital import find_operators
from qiskit_lbcs.paulis import Observables


def new_learner(
    source: Bias | BiasOptimizer,
    observables: Observables,
    circuit: QuantumCircuit,
    max_rows: int | None,
) -> Learner:
    """Return a learner that knows nothing yet.

    Raises:
        ValueError: If a fixed bias does not fit the observables.
    """
    ways = readings(source, observables, circuit)
    if isinstance(source, Bias):
        return Learner(observables, _fixed_design(observables, source, ways), None, max_rows)
    setting = observables, source, next(iter(ways), None), max_rows
    if source.method != "orbital":
        return (JointLearner if source.method == "joint" else Learner)(*setting)
    reason = "The observables are diagonal, so no rotation would help."
    if not observables.terms.is_diagonal.all():
        try:
            operators = find_operators(observables, *_chains(observables, circuit))
        except ValueError as error:
            reason = str(error)
        else:
            return OrbitalLearner(*setting, operators)
    learner = JointLearner(*setting)
    learner.metadata |= {"method": "joint", "fallback": reason}
    return learner


def readings(
    source: Bias | BiasOptimizer, observables: Observables, circuit: QuantumCircuit
) -> list[np.ndarray]:
    """Return the ways to find the observables' qubits in a bias, or an optimizer's reference.

    It may be as wide as the circuit before its layout, or after. An ancilla is at -1.
    """
    state = source.reference if isinstance(source, BiasOptimizer) else source
    width, readings = state and state.num_qubits, []
    if circuit.layout is not None and len(final := circuit.layout.final_index_layout()) == width:
        logical = np.full(circuit.num_qubits, -1)
        logical[final] = np.arange(len(final))
        readings.append(logical[observables.qubits])
    if width == circuit.num_qubits:
        readings.append(observables.qubits)
    return readings


def _chains(observables: Observables, circuit: QuantumCircuit) -> list[np.ndarray]:
    """Return the orders of the observables' qubits before the circuit's layout, and after it."""
    chains = [np.arange(len(observables.qubits))]
    if circuit.layout is not None:
        columns = observables.columns_of(np.array(circuit.layout.final_index_layout(False)))
        chains.insert(0, columns[columns >= 0])
    return chains


def _fixed_design(observables: Observables, bias: Bias, readings: list[np.ndarray]) -> Design:
    """Return the bias's design, under the reading of its qubits that suits the observables best."""
    if not len(observables.terms):
        return ProductDesign(observables, np.zeros((0, 3)))
    designs, errors = [], []
    for columns in readings:
        if (columns >= 0).all():
            try:
                designs.append(design_of(bias, observables, columns))
            except ValueError as error:
                errors.append(error)
    if errors and not designs:
        raise errors[0]
    if not designs:
        raise ValueError(
            f"The bias has {bias.num_qubits} qubits and the circuit has {observables.num_qubits}. "
            "Make the bias for this observable as it was before apply_layout, or give the "
            "estimator a BiasOptimizer."
        )
    return min(designs, key=lambda design: Belief.of(design, adaptive=False).variances.max())
