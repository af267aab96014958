"""The joint bias: a distribution over whole bases."""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.bias.base import Bias
from qiskit_lbcs.bias.design import TableDesign
from qiskit_lbcs.bias.planner import Planner
from qiskit_lbcs.paulis import Observables, PauliStrings
from qiskit_lbcs.states import Mixture


class JointBias(Bias):
    """A list of whole bases, each with a share of the shots.

    Get one from :meth:`BiasOptimizer.optimize`. It can measure any observable whose terms its
    bases cover, and finds the weights for each from the reference that it was made with.

    >>> from qiskit_lbcs import BiasOptimizer
    >>> bias = BiasOptimizer().optimize({"XX": 1.0, "ZZ": 3.0})
    >>> bias.bases, bias.shares.round(2).tolist()
    (('ZZ', 'XX'), [0.75, 0.25])
    """

    def __init__(self, bases: PauliStrings, shares: np.ndarray, model: Mixture | None) -> None:
        order = np.argsort(-shares, kind="stable")
        self._bases = bases[order]
        self._shares = shares[order]
        self._model = model

    @property
    def bases(self) -> tuple[str, ...]:
        """The bases as labels, with qubit 0 on the right, from the largest share down."""
        return tuple(self._bases.labels())

    @property
    def shares(self) -> np.ndarray:
        """The part of the shots that each basis gets. They sum to 1."""
        return self._shares.copy()

    @property
    def num_qubits(self) -> int:
        return self._bases.num_qubits

    def _design(self, observables: Observables, columns: np.ndarray) -> TableDesign:
        model = None if self._model is None else self._model.on_qubits(columns)
        return Planner(observables, model).design(self._bases.on_qubits(columns), self._shares)

    def __repr__(self) -> str:
        return (
            f"<JointBias: {self.num_qubits} qubits, {len(self._bases):,} bases, "
            f"{self._shares[0]:.1%} in {self._bases[:1].labels()[0]}>"
        )


def fit_joint(observables: Observables, model: Mixture | None) -> JointBias:
    """Return the best joint bias for a model of the observables' qubits."""
    if not len(observables.terms):
        return JointBias(PauliStrings.all_z(observables.num_qubits), np.ones(1), None)
    bases, shares = Planner(observables, model).search()
    if model is not None:
        model = model.on_qubits(observables.columns_of(np.arange(observables.num_qubits)))
    return JointBias(observables.widen(bases).as_bases(), shares, model)
