"""What an estimator keeps between calls on one backend: programs, learners and pooled shots."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.adaptive import Learner, Pool, new_learner, readings
from qiskit_lbcs.bias import Bias, BiasOptimizer
from qiskit_lbcs.execution import Channel, Program, backend_identity
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.states import circuits

_MAX_ENTRIES = 128
_MAX_GATES, _MAX_LEARNER_BYTES = 500_000, 2**28
"""About 256 MB of each, so that a long loop does not grow."""


class Memory:
    """The least recently used entries go first. The latest always stays, whatever its size."""

    def __init__(self) -> None:
        self.pool = Pool()
        self._backend: Hashable = None
        self._programs: OrderedDict[bytes, Program] = OrderedDict()
        self._learners: OrderedDict[tuple, Learner] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_programs": OrderedDict()}

    def refresh(self, backend: Any) -> None:
        """Before a call, forget what is past the bounds, or everything if the backend changed."""
        if (identity := backend_identity(backend)) != self._backend:
            self.__dict__.update(vars(Memory()), _backend=identity)
        _trim(self._learners, lambda learner: learner.size(), _MAX_LEARNER_BYTES)

    def program(self, circuit: QuantumCircuit, identity: bytes, channel: Channel) -> Program:
        """Return the circuit of this identity, made ready."""
        if identity not in self._programs:
            self._programs[identity] = channel.prepare(circuits.clean_copy(circuit))
            _trim(self._programs, lambda program: len(program.circuit), _MAX_GATES)
        self._programs.move_to_end(identity)
        return self._programs[identity]

    def learner(
        self,
        bias: Bias | BiasOptimizer,
        observables: Observables,
        circuit: QuantumCircuit,
        max_rows: int | None,
    ) -> Learner:
        """Return the learner for these observables.

        Raises:
            ValueError: If a fixed bias does not fit them.
        """
        key = observables.key, *(way.tobytes() for way in readings(bias, observables, circuit))
        if key not in self._learners:
            self._learners[key] = new_learner(bias, observables, circuit, max_rows)
        self._learners.move_to_end(key)
        return self._learners[key]


def _trim(entries: OrderedDict, size: Callable[[Any], int], bound: int) -> None:
    sizes = np.cumsum([size(entry) for entry in reversed(entries.values())])
    while len(entries) > min(_MAX_ENTRIES, max(1, int(np.sum(sizes <= bound)))):
        entries.popitem(last=False)
