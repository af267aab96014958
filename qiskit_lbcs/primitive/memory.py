"""What an estimator keeps between calls: transpiled circuits and plans, in bounded memory."""

from __future__ import annotations

from collections import OrderedDict
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.adaptive.belief import Belief
from qiskit_lbcs.adaptive.learner import JointLearner, Learner
from qiskit_lbcs.bias import Bias, BiasOptimizer
from qiskit_lbcs.bias.design import Design, ProductDesign
from qiskit_lbcs.execution.calibrations import Calibrations
from qiskit_lbcs.execution.channel import Channel
from qiskit_lbcs.execution.program import Program
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.states import circuits

_MAX_PROGRAMS, _MAX_GATES = 128, 500_000
_MAX_LEARNERS, _MAX_LEARNER_BYTES = 128, 2**28


class Memory:
    """The least recently used entries go first. The latest always stays, whatever its size."""

    def __init__(self) -> None:
        self.calibrations = Calibrations()
        self._programs: list[tuple[QuantumCircuit, Program]] = []
        self._learners: OrderedDict[tuple, Learner] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_programs": []}

    def program(self, circuit: QuantumCircuit, channel: Channel) -> Program:
        """Return the circuit made ready. Circuits are compared by value, since they can change."""
        programs = self._programs
        for index, (known, _) in enumerate(programs):
            if circuits.are_same(known, circuit):
                programs.insert(0, programs.pop(index))
                break
        else:
            programs.insert(0, (circuit.copy(), channel.prepare(circuits.clean_copy(circuit))))
            sizes = np.cumsum([len(program.circuit) for _, program in programs])
            del programs[min(_MAX_PROGRAMS, max(1, int(np.sum(sizes <= _MAX_GATES)))) :]
        return programs[0][1]

    def learner(
        self,
        observables: Observables,
        circuit: QuantumCircuit,
        bias: Bias | BiasOptimizer,
        max_rows: int | None,
    ) -> Learner:
        """Return the learner for these observables.

        Raises:
            ValueError: If a fixed bias does not fit them.
        """
        source = bias.reference if isinstance(bias, BiasOptimizer) else bias
        readings = [] if source is None else _readings(source.num_qubits, observables, circuit)
        key = observables.key, *(columns.tobytes() for columns in readings)
        learners = self._learners
        if key not in learners:
            columns = next(iter(readings), None)
            if isinstance(bias, BiasOptimizer) and bias.method == "joint":
                learners[key] = JointLearner(observables, bias, columns, max_rows)
            elif isinstance(bias, BiasOptimizer):
                learners[key] = Learner(observables, bias, columns, max_rows)
            else:
                design = _fixed_design(observables, bias, readings)
                learners[key] = Learner(observables, design, None, max_rows)
        learners.move_to_end(key)
        return learners[key]

    def trim(self) -> None:
        """Forget the plans that are past the bounds."""
        learners = self._learners
        sizes = np.cumsum([learner.size() for learner in reversed(learners.values())])
        kept = min(_MAX_LEARNERS, max(1, int(np.sum(sizes <= _MAX_LEARNER_BYTES))))
        while len(learners) > kept:
            learners.popitem(last=False)


def _readings(width: int, observables: Observables, circuit: QuantumCircuit) -> list[np.ndarray]:
    """Return the ways to find the observables' qubits in a reference or bias of this width.

    It may be as wide as the circuit before its layout, or after. An ancilla is at -1.
    """
    readings = []
    if circuit.layout is not None and len(final := circuit.layout.final_index_layout()) == width:
        logical = np.full(circuit.num_qubits, -1)
        logical[final] = np.arange(width)
        readings.append(logical[observables.qubits])
    if width == circuit.num_qubits:
        readings.append(observables.qubits)
    return readings


def _fixed_design(observables: Observables, bias: Bias, readings: list[np.ndarray]) -> Design:
    """Return the bias's design, under the reading of its qubits that suits the observables best."""
    if not len(observables.terms):
        return ProductDesign(observables, np.zeros((0, 3)))
    designs, errors = [], []
    for columns in readings:
        if (columns >= 0).all():
            try:
                designs.append(bias._design(observables, columns))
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
