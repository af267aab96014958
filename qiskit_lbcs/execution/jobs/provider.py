"""Running on any provider's ``BackendV2``, whether it gives counts or memory, hex or binary.

Qiskit's ``BackendSamplerV2`` will not do. It reads only memory in hex, is silently wrong on
anything else, and hides the jobs into which it splits a run.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator

from qiskit_lbcs.execution.aer import safe_copy
from qiskit_lbcs.execution.channel import fresh_seed
from qiskit_lbcs.execution.jobs.channel import JobChannel
from qiskit_lbcs.execution.orders import Outcomes
from qiskit_lbcs.execution.program import register_of
from qiskit_lbcs.execution.retries import may_pass
from qiskit_lbcs.execution.submissions import Pubs
from qiskit_lbcs.paulis import bits

_SEEDS = 2**31
"""Every simulator takes a seed under this. Only Aer needs more room between its seeds."""
_CLASSIFIED = 2
"""The ``meas_level`` that gives bits."""


class ProviderChannel(JobChannel):
    """Binds each row, and sends the circuits through ``backend.run`` with these options.

    Raises:
        ValueError: If the backend is set to return something other than bits.
    """

    binds_rows = True

    def __init__(self, backend: BackendV2, run_options: Mapping[str, Any] | None = None) -> None:
        super().__init__(backend)
        self._options = dict(run_options or {})
        self._runs_on_aer = hasattr(backend.options, "fusion_enable")  # As GenericBackendV2 does.
        self.is_local = self._runs_on_aer or isinstance(backend, BasicSimulator)
        if self._runs_on_aer:
            self._options["fusion_enable"] = False
        level = self._options.get("meas_level", getattr(backend.options, "meas_level", None))
        if level not in (None, _CLASSIFIED):
            raise ValueError(f"meas_level is {level}, which gives no bits. Set it to 2.")
        if hasattr(backend.options, "memory"):
            self._options["memory"] = True
        validators = getattr(backend.options, "validator", {})
        self._takes_seed = hasattr(backend.options, "seed_simulator") and validators.get(
            "seed_simulator"
        ) is not type(None)

    def submit(self, pubs: Pubs, shots: int, rng: np.random.Generator, tag: str) -> Any:
        backend: Any = self.backend
        options = self._options | {"shots": shots}
        if self.simulator is not None:
            backend = safe_copy(self.simulator, [circuit for circuit, _ in pubs])
        if self._takes_seed:
            options["seed_simulator"] = (
                fresh_seed(rng) if self._runs_on_aer else int(rng.integers(1, _SEEDS))
            )
        circuits = [circuit.assign_parameters(row) for circuit, table in pubs for row in table]
        for number, circuit in enumerate(circuits):  # Some providers file results by name.
            circuit.name = f"{tag}-{number}"
        return backend.run(circuits, **options)

    def read(self, result: Any, pubs: Pubs, rng: np.random.Generator) -> list[Outcomes]:
        if len(result.results) != sum(len(table) for _, table in pubs):
            raise ValueError("the backend did not return a result for every circuit.")
        numbers, outcomes = itertools.count(), []
        for circuit, table in pubs:
            rows = [_shots(result.data(next(numbers)), circuit, rng) for _ in table]
            outcomes.append(Outcomes(np.array([*map(len, rows)]), np.concatenate(rows), len(rows)))
        return outcomes

    def find_job(self, job_id: str | None, tag: str) -> Any:
        if job_id is not None and (retrieve := getattr(self.backend, "retrieve_job", None)):
            try:
                return retrieve(job_id)
            except Exception as error:
                if may_pass(error):
                    raise
        return None


def _shots(
    data: Mapping[str, Any], circuit: QuantumCircuit, rng: np.random.Generator
) -> np.ndarray:
    """Return the bits of the circuit's own register for each shot. Counts get a random order."""
    keys: Iterable
    if len(data.get("memory", ())):
        keys, places = np.unique(data["memory"], return_inverse=True)
    else:
        counts = data.get("counts", {})
        if any(count != int(count) or count < 0 for count in counts.values()):
            raise ValueError("the backend returned probabilities, and not the counts of shots.")
        sizes = np.array(list(counts.values()), int)
        keys, places = list(counts), rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    register = register_of(circuit)
    start, words = circuit.find_bit(register[0]).index, bits.num_words(register.size)
    values = (_number(key, circuit.num_clbits) >> start & 2**register.size - 1 for key in keys)
    octets = b"".join(value.to_bytes(8 * words, "little") for value in values)
    return np.frombuffer(octets, "<u8").reshape(-1, words)[places]


def _number(key: Any, width: int) -> int:
    """Read an outcome such as ``"0x5"``, ``"101"``, ``"1 01"``, ``"0b101"`` or 5."""
    text = hex(key) if isinstance(key, Integral) else str(key).replace(" ", "").lower()
    with contextlib.suppress(ValueError):
        if 0 <= (number := int(text, 16 if text.startswith("0x") else 2)) < 2**width:
            return number
    raise ValueError(f"the backend's outcome {key!r} is not {width} bits in hex or binary.")
