"""Choosing a bias for an observable."""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_lbcs.bias.base import Bias
from qiskit_lbcs.bias.grouped import GroupedBias
from qiskit_lbcs.bias.joint import JointBias
from qiskit_lbcs.bias.local import LocalBias, fit_probabilities
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.states import ExactState, Mixture, Reference

METHODS = ("joint", "local", "uniform", "l1", "ldf")


class BiasOptimizer:
    """Chooses measurement bases from an observable and, if there is one, a reference state.

    Args:
        reference: A :class:`Reference`, or anything that one can be made from.
        method: ``"joint"`` is a distribution over whole bases, and needs the fewest shots.
            ``"local"`` is the method of Hadfield et al.: their diagonal cost with no reference,
            the single-reference cost with one bit string, and the multi-reference cost with
            several. ``"uniform"``, ``"l1"`` and ``"ldf"`` are their baselines, and ignore the
            reference.

    Raises:
        ValueError: If the method is unknown.

    >>> bias = BiasOptimizer(method="local").optimize({"X": 1.0, "Z": 3.0})
    >>> bias.probabilities.round(3).tolist()
    [[0.25, 0.0, 0.75]]
    """

    def __init__(self, reference: Any = None, *, method: str = "joint") -> None:
        if method not in METHODS:
            raise ValueError(f"The method {method!r} is unknown. Choose one of {METHODS}.")
        if reference is not None and not isinstance(reference, Reference):
            reference = Reference(reference)
        self._reference = reference
        self._method = method

    @property
    def reference(self) -> Reference | None:
        """The reference state, if any."""
        return self._reference

    @property
    def method(self) -> str:
        """The name of the method."""
        return self._method

    def optimize(self, observable: Any) -> Bias:
        """Return the bias for one observable. Equal inputs give equal biases.

        Raises:
            ValueError: If the observable is not finite and Hermitian, or the reference has
                another width.
        """
        observables = Observables.read(observable)
        reference = self._reference
        if reference is not None and reference.num_qubits != observables.num_qubits:
            raise ValueError(
                f"The reference has {reference.num_qubits} qubits and the observable has "
                f"{observables.num_qubits}. Build both with one mapper, and optimise before "
                "apply_layout: the bias follows a circuit's layout."
            )
        return self._optimize(observables, observables.qubits)

    def _optimize(self, observables: Observables, columns: np.ndarray | None) -> Bias:
        """Optimise for observables whose qubit ``i`` is the reference's ``columns[i]``.

        With no columns the reference does not fit, and is not used.
        """
        if self._method in ("l1", "ldf"):
            return GroupedBias(observables, self._method)
        if self._method == "joint":
            return JointBias._fit(observables, self._model(columns))
        probabilities = np.full((observables.num_qubits, 3), 1 / 3)
        if self._method == "local" and len(observables.terms):
            state = None
            if self._reference is not None and columns is not None:
                state = ExactState.read(self._reference, self._reference.num_qubits, columns)
            probabilities[observables.qubits] = fit_probabilities(observables, state)
        return LocalBias(probabilities)

    def _model(self, columns: np.ndarray | None) -> Mixture | None:
        if self._reference is None or columns is None:
            return None
        return Mixture.from_reference(self._reference).on_qubits(columns)

    def __repr__(self) -> str:
        return f"BiasOptimizer({self._reference!r}, method={self._method!r})"
