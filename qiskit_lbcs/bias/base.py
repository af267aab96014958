"""What all biases have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from qiskit_lbcs.bias.design import Design
from qiskit_lbcs.bias.variance import exact_variance
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.states import ExactState


class Bias(ABC):
    """A distribution over measurement bases. Get one from :meth:`BiasOptimizer.optimize`."""

    @property
    @abstractmethod
    def num_qubits(self) -> int:
        """The width of the observables that this bias measures."""

    @abstractmethod
    def _design(self, observables: Observables, columns: np.ndarray) -> Design:
        """Do the work of :func:`design_of`."""

    def variance(self, observable: Any, state: Any) -> float:
        """Return the exact number of shots times the variance of the estimate.

        The shots for a standard error ``e`` are this figure divided by ``e ** 2``.

        Args:
            observable: One observable, of any type that an Estimator accepts.
            state: A ``Statevector``, ``DensityMatrix``, ``QuantumCircuit`` or ``Reference``.

        Raises:
            ValueError: If the widths differ, or this bias can never measure some term.

        >>> from qiskit_lbcs import LocalBias, Reference
        >>> LocalBias([[0.25, 0.25, 0.5]]).variance("Z", Reference("0"))
        1.0
        """
        observables = Observables.read(observable)
        if observables.num_qubits != self.num_qubits:
            raise ValueError(
                f"The observable has {observables.num_qubits} qubits and the bias has "
                f"{self.num_qubits}. Give the observable as it was before apply_layout."
            )
        if not len(observables.terms):
            return 0.0
        return self._variance(observables, state)

    def _variance(self, observables: Observables, state: Any) -> float:
        exact = ExactState.read(state, observables.num_qubits, observables.qubits)
        return exact_variance(self._design(observables, observables.qubits), exact)


def design_of(bias: Bias, observables: Observables, columns: np.ndarray | None = None) -> Design:
    """Return the design for observables whose qubit ``i`` is the bias's ``columns[i]``.

    By default, the bias is as wide as their circuit.

    Raises:
        ValueError: If some term can never be measured.
    """
    return bias._design(observables, observables.qubits if columns is None else columns)
