"""PUBs in and results out: checking, broadcasting, and grouping observables by parameter set."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import PauliList

from qiskit_lbcs.paulis import Observables, read_sum
from qiskit_lbcs.records import Measurement, Record
from qiskit_lbcs.states import identity

Item = TypeVar("Item")


class LBCSPubResult(PubResult):
    """A ``PubResult`` with ``records``: a :class:`Record` for each parameter set, in C order."""

    def __init__(self, data: DataBin, metadata: dict[str, Any], records: Sequence[Record]) -> None:
        super().__init__(data, metadata)
        self.records = list(records)


@dataclass(frozen=True, eq=False)
class Broadcast:
    """Where a PUB's results come from: for each, a parameter set and an observable of that set."""

    sets: np.ndarray
    slots: np.ndarray
    precision: float
    circuit_metadata: dict[str, Any]

    @property
    def num_sets(self) -> int:
        """The number of parameter sets that are measured."""
        return int(self.sets.max(initial=-1)) + 1

    def result(self, measurements: Sequence[Measurement]) -> LBCSPubResult:
        """Return the PUB's result, given its parameter sets."""
        estimates = [measurement.estimates for measurement in measurements]
        starts = np.cumsum([0] + [len(item.values) for item in estimates])
        fields = [{"evs": item.values, "stds": item.stds, **item.data} for item in estimates]
        data = {}
        for name in dict.fromkeys(["evs", "stds", *(name for own in fields for name in own)]):
            parts = [own.get(name, np.full(len(own["evs"]), np.nan)) for own in fields]
            data[name] = np.asarray(np.concatenate([[], *parts])[starts[self.sets] + self.slots])
        metadata = {
            "target_precision": self.precision,
            "shots": sum(measurement.shots for measurement in measurements),
            "circuits": sum(measurement.rows for measurement in measurements),
            "stds": data["stds"].copy(),
            "circuit_metadata": self.circuit_metadata,
        }
        notes = [{**m.metadata, **m.estimates.metadata} for m in measurements]
        for name in dict.fromkeys(name for own in notes for name in own):
            entries = [own.get(name) for own in notes]
            metadata[name] = entries if any(x != entries[0] for x in entries[1:]) else entries[0]
        records = [Record(measurement) for measurement in measurements]
        return LBCSPubResult(DataBin(**data, shape=self.sets.shape), metadata, records)


def by_pub(broadcasts: Sequence[Broadcast], items: Sequence[Item]) -> list[Sequence[Item]]:
    """Split something of each parameter set of a call, in order, among its PUBs."""
    ends = np.cumsum([broadcast.num_sets for broadcast in broadcasts], dtype=int)
    return [items[end - b.num_sets : end] for b, end in zip(broadcasts, ends, strict=True)]


def results_of(
    broadcasts: Sequence[Broadcast], measurements: Sequence[Measurement]
) -> PrimitiveResult:
    """Return the result of a call, given the measurements of all its PUBs in order."""
    split = zip(broadcasts, by_pub(broadcasts, measurements), strict=True)
    return PrimitiveResult([b.result(own) for b, own in split], metadata={"version": 2})


@dataclass(frozen=True, eq=False)
class Pub:
    """A checked PUB. Parameter set ``i`` has ``values[i]`` and the observables ``groups[i]``."""

    circuit: QuantumCircuit
    values: np.ndarray
    groups: list[Observables]
    broadcast: Broadcast
    identity: bytes


def read_precision(precision: Any, name: str = "precision") -> float:
    """Return a precision as a float, or raise if it is not positive and finite."""
    if not isinstance(precision, Real) or isinstance(precision, bool):
        raise TypeError(f"{name} must be a real number, not {type(precision).__name__}.")
    if not 0 < float(precision) < math.inf:
        raise ValueError(
            f"{name} is {precision}, and must be positive and finite: it is the standard error to "
            "reach. For exact values use StatevectorEstimator."
        )
    return float(precision)


def read_pub(pub: Any, precision: float) -> Pub:
    """Check a PUB. ``precision`` applies if it has none of its own."""
    if isinstance(pub, EstimatorPub):
        pub = pub.circuit, pub.observables, pub.parameter_values, pub.precision
    if isinstance(pub, QuantumCircuit) or not isinstance(pub, Sequence) or not 2 <= len(pub) <= 4:
        raise ValueError(
            "A PUB is (circuit, observables), with optional parameter values and precision. Pass "
            "a list of them, as in estimator.run([(circuit, observable)])."
        )
    circuit, observables, values, own_precision = (*pub, None, None)[:4]
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"A PUB must start with a QuantumCircuit, not {type(circuit).__name__}.")
    if own_precision is not None:
        precision = read_precision(own_precision)
    shape, flat = _flatten(observables)
    sums = [read_sum(observable) for observable in flat]
    for strings, _ in sums:
        if strings.num_qubits != circuit.num_qubits:
            raise ValueError(
                f"The circuit has {circuit.num_qubits} qubits and an observable has "
                f"{strings.num_qubits}. If the circuit was transpiled, use "
                "observable.apply_layout(circuit.layout)."
            )
    table = _read_values(values, circuit)
    count = math.prod(table.shape[:-1])
    try:
        sets, which = np.broadcast_arrays(
            np.arange(count).reshape(table.shape[:-1]), np.arange(len(flat)).reshape(shape)
        )
    except ValueError as error:
        raise ValueError(
            f"The observables' shape {shape} and the parameter values' shape {table.shape[:-1]} "
            "are not broadcastable. To pair all with all, give the observables the shape (n, 1)."
        ) from error

    slots = np.zeros(sets.size, int)
    known: dict[bytes, Observables] = {}
    groups = []
    for places in (
        np.argsort(sets, axis=None, kind="stable").reshape(count, -1) if sets.size else ()
    ):
        members, slots[places] = np.unique(which.flat[places], return_inverse=True)
        if (key := members.tobytes()) not in known:
            known[key] = Observables.from_sums([sums[member] for member in members])
        groups.append(known[key])
    broadcast = Broadcast(
        sets.copy(), slots.reshape(sets.shape), precision, copy.copy(circuit.metadata)
    )
    return Pub(
        circuit,
        table.reshape(count, circuit.num_parameters),
        groups,
        broadcast,
        identity(circuit),
    )


def _flatten(observables: Any) -> tuple[tuple[int, ...], list[Any]]:
    if isinstance(observables, ObservablesArray):
        observables = observables.sparse_observables_array()
    if isinstance(observables, np.ndarray):
        return observables.shape, list(observables.flat)
    if not isinstance(observables, list | tuple | PauliList):
        return (), [observables]
    parts = [_flatten(item) for item in observables]
    shapes = {shape for shape, _ in parts} or {()}
    if len(shapes) > 1:
        raise ValueError("The nested lists of observables are ragged. Give rows of equal length.")
    return (len(parts), *shapes.pop()), [item for _, flat in parts for item in flat]


def _read_values(values: Any, circuit: QuantumCircuit) -> np.ndarray:
    """Return a new array whose last axis follows ``circuit.parameters``."""
    remedy = f"Give one real value for each of the circuit's {circuit.num_parameters} parameters."
    try:
        if not isinstance(values, BindingsArray | Mapping):
            values = {} if values is None else {tuple(circuit.parameters): values}
        table = np.array(BindingsArray.coerce(values).as_array(circuit.parameters), dtype=float)
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(f"The parameter values do not fit: {error} {remedy}") from error
    if not np.isfinite(table).all():
        raise ValueError(f"A parameter value is not finite. {remedy}")
    return table
