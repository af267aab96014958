"""A plan in the estimator's terms: Z and ZZ terms, read after a suffix of Givens rotations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.bias.design import TableDesign
from qiskit_lbcs.bias.orbital.frames import Frames, recentre, unpack
from qiskit_lbcs.bias.orbital.givens import Givens
from qiskit_lbcs.bias.orbital.model import Model
from qiskit_lbcs.bias.orbital.modes import Operators, read_operators
from qiskit_lbcs.bias.orbital.plan import Plan
from qiskit_lbcs.bias.tables import Tables
from qiskit_lbcs.paulis import Observables, PauliStrings, bits

_LEAST_OCCUPATION = 0.01
"""A record keeps too little of its model to call any orbital surely empty, or full."""


def design_of_plan(
    plan: Plan, observables: Observables, operators: Operators, weights: np.ndarray | None = None
) -> TableDesign:
    """Return the design with these weights for the operators, by default the best.

    Each basis has its own copy of the terms: Z on each pair of qubits, and on each alone.

    Raises:
        ValueError: If the bases do not span the operators.
    """
    weights = plan.weights(operators.vectors) if weights is None else weights
    count, width, suffix = len(plan.frames), len(observables.qubits), Givens(operators.modes)
    # The diagonal of x, and then 1, from the Z of each qubit, and then 1.
    from_z = np.zeros((width // 2 + 1, width + 1))
    from_z[np.arange(width // 2), operators.modes.qubits], from_z[-1, -1] = -0.5, 1
    plain, constants = recentre(weights, -plan.centres)
    forms = from_z.T @ unpack(plain) @ from_z
    offsets = operators.offsets + recentre(operators.vectors, plan.centre)[1]
    offsets += np.sum(constants + np.trace(forms, axis1=2, axis2=3), axis=1)

    first, second = np.triu_indices(width + 1, 1)
    single = np.eye(width + 1, width, dtype=bool)
    masks = np.tile(bits.pack(single[first] | single[second]), (count, 1))
    entries, size = 2 * forms[..., first, second].reshape(len(forms), -1), len(masks)
    coefficients = _rows(entries.ravel(), np.tile(np.arange(size), len(forms)), len(forms))
    terms = PauliStrings(0 * masks, masks, width)
    return TableDesign(
        replace(observables, terms=terms, coefficients=coefficients),
        PauliStrings.all_z(width)[np.zeros(count, int)],
        plan.shares,
        Tables.split(_rows(np.ones(size), np.arange(size), count), coefficients),
        stratified=True,
        means=_z_moments(plan, from_z)[:, first, second].ravel(),
        spreads=plan.spreads(weights).T.ravel(),
        suffix=suffix,
        angles=suffix.angles(plan.frames.rotations),
        offsets=offsets,
    )


def redesign(design: TableDesign, wanted: Observables) -> TableDesign:
    """Return a design of the same bases for other observables on the same qubits.

    The weights come from the occupations that the design expected, and never from its outcomes.

    Raises:
        ValueError: With the reason, if the bases cannot measure them.
    """
    suffix, width = design.suffix, len(wanted.qubits)
    if not isinstance(suffix, Givens) or design.angles is None:
        raise ValueError("The design does not rotate orbitals.")
    operators = read_operators(wanted, suffix.modes)
    frames, z_means = Frames(suffix.rotations(design.angles)), np.zeros(width)
    if len(design.means):
        z_means = design.means[np.flatnonzero(np.triu_indices(width + 1, 1)[1] == width)]
    filled = np.clip(
        (1 - z_means[suffix.modes.qubits]) / 2, _LEAST_OCCUPATION, 1 - _LEAST_OCCUPATION
    )
    model = Model.independent((frames.rotations[0] * filled[:, None]) @ frames.rotations[0].T)
    return design_of_plan(Plan.of(frames, design.shares, model), wanted, operators)


def _rows(entries: np.ndarray, columns: np.ndarray, count: int) -> csr_array:
    """Return a table of equally long rows, which keeps entries that are 0."""
    return csr_array(
        (entries, columns, np.linspace(0, len(entries), count + 1).round().astype(int))
    )


def _z_moments(plan: Plan, from_z: np.ndarray) -> np.ndarray:
    """Return the means of the products of each qubit's Z and 1, taking both spins to be alike."""
    moments = unpack(np.column_stack([plan.means, np.ones(len(plan.means))]))
    shift = np.tile(np.eye(len(from_z)), (len(moments), 1, 1))
    shift[:, :-1, -1] = plan.centres
    signs = np.sign(from_z)
    moments = signs.T @ shift @ moments @ shift.mT @ signs
    return np.where(signs.T @ signs > 0, 2 * moments - 1, moments)
