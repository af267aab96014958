"""The orbital bias: a distribution over rotations of the orbitals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_lbcs.bias.base import Bias
from qiskit_lbcs.bias.design import TableDesign
from qiskit_lbcs.bias.orbital.design import design_of_plan
from qiskit_lbcs.bias.orbital.determinants import Determinants
from qiskit_lbcs.bias.orbital.frames import Frames, recentre, unpack
from qiskit_lbcs.bias.orbital.givens import Givens
from qiskit_lbcs.bias.orbital.model import model_of_reference
from qiskit_lbcs.bias.orbital.modes import Modes, Operators, find_operators, read_operators
from qiskit_lbcs.bias.orbital.plan import Plan
from qiskit_lbcs.bias.orbital.search import find_plan
from qiskit_lbcs.bias.orbital.sectors import Sectors
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.states import Reference


class OrbitalBias(Bias):
    """A list of real rotations of the orbitals, each with a share of the shots.

    Get one from :meth:`BiasOptimizer.optimize`. Every qubit is read in Z after a rotation. It can
    measure any real, spin-free one- and two-body operator that its bases span.

    >>> from qiskit_lbcs import BiasOptimizer
    >>> hopping = {"IIXX": 0.5, "IIYY": 0.5, "XXII": 0.5, "YYII": 0.5}
    >>> bias = BiasOptimizer(method="orbital").optimize(hopping)
    >>> (bias.rotations**2).round(2).tolist(), bias.shares.tolist()
    ([[[0.5, 0.5], [0.5, 0.5]]], [1.0])
    """

    def __init__(self, plan: Plan, modes: Modes, qubits: np.ndarray, num_qubits: int) -> None:
        """Qubit ``i`` of the modes is ``qubits[i]`` of the ``num_qubits``."""
        self._plan, self._modes, self._qubits, self._num_qubits = plan, modes, qubits, num_qubits

    @property
    def rotations(self) -> np.ndarray:
        """Of shape ``(bases, orbitals, orbitals)``. The columns are each basis's orbitals."""
        return self._plan.frames.rotations.copy()

    @property
    def shares(self) -> np.ndarray:
        """The part of the shots that each basis gets. They sum to 1."""
        return self._plan.shares.copy()

    @property
    def num_qubits(self) -> int:
        return self._num_qubits

    def _design(self, observables: Observables, columns: np.ndarray) -> TableDesign:
        return design_of_plan(self._plan, observables, self._read(observables, columns))

    def _variance(self, observables: Observables, state: Any) -> float:
        plan, qubits = self._plan, np.union1d(observables.qubits, self._qubits)
        terms = observables.terms.on_qubits(observables.columns_of(qubits))
        operators = self._read(replace(observables, terms=terms, qubits=qubits), qubits)
        exact = Determinants.read(state, self._num_qubits, qubits, operators.modes)
        weights = recentre(plan.weights(operators.vectors)[0], -plan.centres)[0]
        return float(np.sum(_variances(plan.frames, weights, exact) / plan.shares))

    def _read(self, observables: Observables, columns: np.ndarray) -> Operators:
        if not np.array_equal(np.sort(columns), self._qubits):
            raise ValueError(
                "This bias rotates other qubits than those on which the observable acts. Optimise "
                "the bias for this observable, or give the estimator a BiasOptimizer in its place."
            )
        order = np.argsort(columns)[list(self._modes.order)]
        return read_operators(observables, replace(self._modes, order=tuple(order.tolist())))

    def __repr__(self) -> str:
        count, n, _ = self._plan.frames.rotations.shape
        return f"<OrbitalBias: {self.num_qubits} qubits, {n} orbitals, {count:,} bases>"


def fit_orbital(
    observables: Observables, reference: Reference | None, columns: np.ndarray | None
) -> OrbitalBias:
    """Return the best orbital bias for a reference whose ``columns`` are the observables' qubits.

    Raises:
        ValueError: With the reason, if rotated orbitals cannot measure the observables.
    """
    operators = find_operators(observables)
    plan = find_plan(operators.vectors, model_of_reference(operators, reference, columns))
    return OrbitalBias(plan, operators.modes, observables.qubits, observables.num_qubits)


def _variances(frames: Frames, weights: np.ndarray, state: Determinants) -> np.ndarray:
    """Return the exact variance of what each basis measures, by the way that takes less work."""
    if Sectors.size_of(state) > len(state.strings) * state.modes.num_orbitals**4:
        return state.variances(frames.operators(weights))
    suffix, sectors, variances = Givens(state.modes), Sectors(state), []
    up, down = (np.column_stack([x - 0.5, np.full(len(x), 0.5)]) for x in sectors.occupied)
    for angles, form in zip(suffix.angles(frames.rotations), unpack(weights), strict=True):
        chances = sectors.probabilities(suffix.pairs, angles)
        values = np.add.outer(np.vecdot(up @ form, up), np.vecdot(down @ form, down))
        values += 2 * up @ form @ down.T
        variances.append(np.sum(chances * (values - np.sum(chances * values)) ** 2))
    return np.array(variances)
