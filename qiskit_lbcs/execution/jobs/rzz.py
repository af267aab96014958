"""Folding the angles of ``rzz`` into the range from 0 to pi / 2, which is all that IBM runs.

With ``theta = k pi + r`` and ``|r| <= pi / 2``, ``rzz(theta)`` is ``rzz(r)`` after ``k`` times Z on
both qubits. For a negative ``r``, that is ``rzz(-r)`` between two X on one qubit.
"""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression, Qubit
from qiskit.transpiler import Target

Columns = dict[Parameter, np.ndarray]


def with_bounded_rzz(
    circuit: QuantumCircuit, table: np.ndarray, target: Target
) -> tuple[QuantumCircuit, np.ndarray]:
    """Return a PUB with the same outcomes whose ``rzz`` angles are all in the target's range."""
    if "rzz" not in target or not target.gate_has_angle_bounds("rzz"):
        return circuit, table
    columns = dict(zip(circuit.parameters, table.T, strict=True))
    folded = _folded(circuit, columns, "rx" in target)
    values = [columns[parameter] for parameter in folded.parameters]
    return folded, np.reshape(values, (len(values), len(table))).T


def _folded(circuit: QuantumCircuit, columns: Columns, has_rx: bool) -> QuantumCircuit:
    """Return a copy with the gates replaced that need it. New parameters join the columns."""
    folded = circuit.copy_empty_like()
    for item in circuit.data:
        angles = _values(item.params[0], columns) if item.name == "rzz" else np.zeros(0)
        if item.is_control_flow():
            blocks = [_folded(block, columns, has_rx) for block in item.operation.blocks]
            folded.append(item.replace(operation=item.operation.replace_blocks(blocks)))
        elif ((angles < 0) | (angles > np.pi / 2)).any():
            _append_folded(folded, item.qubits, angles, columns, has_rx)
        else:
            folded.append(item, copy=False)
    return folded


def _append_folded(
    circuit: QuantumCircuit,
    qubits: tuple[Qubit, Qubit],
    angles: np.ndarray,
    columns: Columns,
    has_rx: bool,
) -> None:
    def argument(values: np.ndarray) -> float | Parameter:
        if np.ptp(values) == 0:
            return float(values[0])
        columns[parameter := Parameter(f"lbcs_rzz_{len(columns)}")] = values
        return parameter

    turns = np.rint(angles / np.pi)
    rest = angles - np.pi * turns
    flip = QuantumCircuit(1)
    if (rest < 0).any():
        angle = argument(np.pi * (rest < 0))
        if has_rx:
            flip.rx(angle, 0)
        else:  # X, or else Z, which commutes with the gate.
            flip.sx(0), flip.rz(np.pi - angle, 0), flip.sx(0)
    circuit.rz(argument(np.pi * (turns % 2)), qubits)
    circuit.compose(flip, qubits[:1], inplace=True)
    circuit.rzz(argument(np.minimum(abs(rest), np.pi / 2)), *qubits)
    circuit.compose(flip, qubits[:1], inplace=True)


def _values(angle: float | ParameterExpression, columns: Columns) -> np.ndarray:
    """Return an angle's value in each row. That of a loop's variable is left to the service."""
    names = list(getattr(angle, "parameters", ()))
    if not names or any(name not in columns for name in names):
        return np.array([0.0 if names else float(angle)])
    rows, places = np.unique([columns[name] for name in names], axis=1, return_inverse=True)
    bind = angle.bind  # type: ignore[union-attr]
    return np.array([float(bind(dict(zip(names, row, strict=True)))) for row in rows.T])[places]
