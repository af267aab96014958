"""The paper's two baselines that draw one group of terms for each shot."""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.bias.base import Bias
from qiskit_lbcs.bias.design import TableDesign, require_covered
from qiskit_lbcs.paulis import Observables, PauliStrings, group_terms, membership


class GroupedBias(Bias):
    """Each shot measures one group, drawn in proportion to the l1 norm of its coefficients.

    The groups are single terms for ``"l1"``, and largest-degree-first groups for ``"ldf"``.
    """

    def __init__(self, observables: Observables, method: str) -> None:
        terms = observables.terms
        if method == "l1" or not len(terms):
            bases, groups = terms.as_bases(), np.arange(len(terms))
        else:
            bases, groups = group_terms(terms)
        norms = np.bincount(groups, observables.sizes)
        self._method = method
        self._terms = observables.widen(terms)
        self._bases = observables.widen(bases).as_bases()
        self._groups = groups
        self._shares = norms / norms.sum()

    @property
    def num_qubits(self) -> int:
        return self._terms.num_qubits

    def _design(self, observables: Observables, columns: np.ndarray) -> TableDesign:
        own_columns = np.full(self.num_qubits, -1)
        own_columns[columns] = np.arange(len(columns))
        both = PauliStrings.join([self._terms, observables.terms.on_qubits(own_columns)])
        _, places = both.unique()
        group_of = np.full(len(both), -1)
        group_of[places[: len(self._terms)]] = self._groups
        groups = group_of[places[len(self._terms) :]]
        require_covered(observables, groups >= 0)
        return TableDesign.by_share(
            observables,
            self._bases.on_qubits(columns),
            self._shares,
            membership(groups, len(self._bases)),
            stratified=False,
        )

    def __repr__(self) -> str:
        return f"<Bias {self._method!r}: {self.num_qubits} qubits, {len(self._bases)} groups>"
