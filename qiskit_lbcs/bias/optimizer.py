"""Choosing a bias for an observable."""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_lbcs.bias.base import Bias
from qiskit_lbcs.bias.grouped import GroupedBias
from qiskit_lbcs.bias.joint import fit_joint
from qiskit_lbcs.bias.local import LocalBias, fit_probabilities
from qiskit_lbcs.bias.orbital import fit_orbital
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.states import ExactState, Mixture, Reference

METHODS = ("joint", "orbital", "local", "uniform", "l1", "ldf")


class BiasOptimizer:
    """Chooses measurement bases from an observable and, if there is one, a reference state.

    Args:
        reference: A :class:`Reference`, or anything that one can be made from.
        method: ``"joint"`` is a distribution over whole bases, and adds no two-qubit gate.
            ``"orbital"`` rotates the orbitals of a Jordan-Wigner Hamiltonian before it measures,
            and needs the fewest shots.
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
            ValueError: If the observable is not finite and Hermitian, the reference has another
                width, or the method is ``"orbital"`` and the observable is not of its kind.
        """
        observables = Observables.read(observable)
        reference = self._reference
        if reference is not None and reference.num_qubits != observables.num_qubits:
            raise ValueError(
                f"The reference has {reference.num_qubits} qubits and the observable has "
                f"{observables.num_qubits}. Build both with one mapper, and optimise before "
                "apply_layout: the bias follows a circuit's layout."
            )
        return fit_bias(self, observables, observables.qubits)

    def __repr__(self) -> str:
        return f"BiasOptimizer({self._reference!r}, method={self._method!r})"


def fit_bias(
    optimizer: BiasOptimizer, observables: Observables, columns: np.ndarray | None
) -> Bias:
    """Optimise for observables whose qubit ``i`` is the reference's ``columns[i]``.

    With no columns the reference does not fit, and is not used.
    """
    method, reference = optimizer.method, optimizer.reference
    if method in ("l1", "ldf"):
        return GroupedBias(observables, method)
    if method == "joint":
        return fit_joint(observables, model_of(reference, columns))
    if method == "orbital":
        return fit_orbital(observables, reference, columns)
    probabilities = np.full((observables.num_qubits, 3), 1 / 3)
    if method == "local" and len(observables.terms):
        state = None
        if reference is not None and columns is not None:
            state = ExactState.read(reference, reference.num_qubits, columns)
        probabilities[observables.qubits] = fit_probabilities(observables, state)
    return LocalBias(probabilities)


def model_of(reference: Reference | None, columns: np.ndarray | None) -> Mixture | None:
    """Return the reference's outcomes in Z on these of its qubits, if there is one that fits."""
    if reference is None or columns is None:
        return None
    return Mixture.from_reference(reference).on_qubits(columns)
