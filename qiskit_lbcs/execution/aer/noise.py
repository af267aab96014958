"""What a noise model does to each instruction, as Pauli transfer matrices.

A matrix acts on the means of all Pauli strings, each in the order I, X, Y, Z, with its first qubit
as the lowest digit. The channels are not read from the model. Aer is run on halves of Bell pairs,
so that its own rules on labels, qubits and delays decide.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterable, Set
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import PTM, Choi

from qiskit_lbcs.execution.identity import noise_identity
from qiskit_lbcs.states import default_simulator

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

Site = tuple[str, tuple[int, ...], tuple]
"""Where noise may strike: a label or name, qubits, and the duration and unit of a delay."""

_MODELS_KEPT = 4
_SITES_KEPT = 20_000
"""A sweep of delays makes new sites without end. This many take a few megabytes."""
_BELL = np.array([[1, 1, 0, 0], [0, 0, 1, -1], [0, 0, 1, 1], [1, -1, 0, 0]]) / np.sqrt(2)


class Noise:
    """The channels of a noise model, or of None. They are found when first needed, and kept."""

    def __init__(self, model: NoiseModel | None) -> None:
        self._model = model
        self._labels = frozenset(() if model is None else (*model.noise_instructions, "delay"))

    def site(self, item: CircuitInstruction, qubits: tuple[int, ...]) -> Site | None:
        """Return the site of a bound instruction, or None if it is surely free of noise."""
        if self._model is not None and item.name == "delay":
            return item.label or "delay", qubits, (item.params[0], item.operation.unit)
        label = item.name if item.name in ("measure", "reset") else item.label or item.name
        return (label, qubits, ()) if label in self._labels else None

    def strikes(self, circuit: QuantumCircuit) -> bool:
        """Return whether any instruction may be noisy."""
        return bool(self._labels) and any(
            item.name == "delay" or self.site(item, ()) for item in circuit.data
        )

    def channels(self, sites: Set[Site]) -> dict[Site, np.ndarray]:
        """Return the channel at each site."""
        if not sites:
            return {}
        known = self._known
        found = {site: channel for site in sites if (channel := known.get(site)) is not None}
        if missing := sorted(sites - found.keys()):
            found.update(zip(missing, _probe(self._model, missing), strict=True))
            if len(known) > _SITES_KEPT:
                known.clear()
            known.update(found)
        return found

    def confusions(self, qubits: list[int]) -> np.ndarray:
        """Return the chance of each reading, by qubit, true bit and reading."""
        tables: dict[tuple | None, Any] = {None: np.eye(2)}
        if self._model is not None:
            for error in narrowed(self._model, set(qubits), size=1).to_dict()["errors"]:
                if error["type"] == "roerror":
                    tables[error.get("gate_qubits", [None])[0]] = error["probabilities"]
        return np.array([tables.get((qubit,), tables[None]) for qubit in qubits])

    @functools.cached_property
    def _known(self) -> dict[Site, np.ndarray]:
        return _channels_of(noise_identity(self._model))


def narrowed(model: NoiseModel, qubits: Set[int], size: float = np.inf) -> NoiseModel:
    """Return the model without errors that are tied to other qubits, or to more than ``size``.

    Aer has no method for this, so entries are known by their keys, which are tuples of qubits. If
    Aer came to keep them otherwise, nothing would be left out.
    """

    def cut(field: Any) -> Any:
        if not isinstance(field, dict):
            return field
        return {
            key: cut(entry)
            for key, entry in field.items()
            if not isinstance(key, tuple) or (len(key) <= size and set(key) <= qubits)
        }

    twin = copy.copy(model)
    vars(twin).update(cut(vars(model)))
    return twin


@functools.lru_cache(_MODELS_KEPT)
def _channels_of(identity: bytes) -> dict[Site, np.ndarray]:
    """Return the store that all calls with one noise model share."""
    return {}


def _probe(model: NoiseModel, sites: list[Site]) -> Iterable[np.ndarray]:
    simulator, probes = default_simulator(), []
    bell = UnitaryGate(_BELL, label="qiskit_lbcs probe")
    for label, qubits, time in sites:
        probe = QuantumCircuit(max(qubits) + 1 + len(qubits))
        partners = range(max(qubits) + 1, probe.num_qubits)
        for pair in zip(qubits, partners, strict=True):
            probe.append(bell, pair)
        idle = Delay(*time) if time else UnitaryGate(np.eye(2 ** len(qubits)))
        idle.label = label
        probe.append(idle, qubits)
        probe.save_density_matrix([*qubits, *partners])
        probes.append(probe)
    model = narrowed(model, {qubit for _, qubits, _ in sites for qubit in qubits})
    options = {"method": "density_matrix", "fusion_enable": False, "zero_threshold": 0.0}
    result = simulator.run(probes, shots=1, noise_model=model, **options).result()
    if not result.success:
        raise RuntimeError(f"Aer could not apply the noise model: {result.status}")
    for index, (_, qubits, _) in enumerate(sites):
        state = np.asarray(result.data(index)["density_matrix"])
        yield PTM(Choi(state * 2 ** len(qubits))).data.real
