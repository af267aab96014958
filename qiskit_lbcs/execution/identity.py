"""A backend's identity: a digest of its options, its noise and its target."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit.transpiler.basepasses import BasePass

from qiskit_lbcs.states import digest


def backend_identity(backend: Any, *, calibration: bool = True) -> bytes:
    """Return a digest that changes when the backend would run circuits otherwise.

    Args:
        backend: Whatever ``LBCSEstimator`` takes as one.
        calibration: True gives a digest for caches, which is quick and holds in this process.
            False gives one for files, which is the same in any process, and leaves out the qubits,
            errors and durations of the target. Those of a device change every day, which calls
            for a new layout but does not spoil the shots of a checkpoint.
    """
    options = getattr(backend, "options", None)
    plain = [type(backend).__qualname__, _plain(options, _id_of if calibration else _terms_of)]
    if isinstance(backend, BackendV2):
        plain += [backend.name, _target(backend.target, calibration)]
    else:
        plain += [backend_identity(held, calibration=calibration) for held in held_by(backend)]
    return digest(plain)


def noise_identity(model: Any) -> bytes:
    """Return a digest that changes, in this process, when a noise model does."""
    return digest(_plain(model, _id_of))


def held_by(holder: Any) -> list[Any]:
    """Return the backends and Samplers inside a Sampler or Session.

    Aer's Sampler and Runtime's Session have no property that gives them, so this looks among the
    fields by type, whatever their names.
    """
    fields = getattr(holder, "__dict__", {}).values()
    return [field for field in fields if isinstance(field, BackendV2 | BaseSamplerV2)]


def _target(target: Target, calibration: bool) -> list:
    names = sorted(target.operation_names)
    plain: list = [target.num_qubits, target.dt, names]
    for name in names * calibration:
        figures = [(p.duration, p.error) for p in target[name].values() if p is not None]
        plain += [list(target[name]), np.array(figures, float).tobytes()]
    return plain + [list(target.build_coupling_map() or ())] * calibration


def _plain(value: Any, read_error: Callable[[Any], object]) -> object:
    """Return options as plain data. An object that is no setting, such as a pool, is its type."""
    from qiskit_aer.noise import NoiseModel, PauliError, PauliLindbladError, QuantumError
    from qiskit_aer.noise import ReadoutError as Misreading

    def plain(value: Any) -> object:
        if value is None or isinstance(value, str | numbers.Number):
            return value
        if isinstance(value, list | tuple):
            return [v if type(v) is int else plain(v) for v in value]
        if isinstance(value, QuantumError | PauliError | PauliLindbladError):
            return read_error(value)
        if isinstance(value, Misreading | np.ndarray):
            array = getattr(value, "probabilities", value)
            return array.tolist() if array.dtype == object else array.tobytes()
        if isinstance(value, BasePass):  # The relaxation of delays. Its other fields hold hashes.
            return plain([v for v in vars(value).values() if isinstance(v, np.ndarray | float)])
        if isinstance(value, Mapping):
            return sorted((repr(key), plain(v)) for key, v in value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        # A noise model's to_dict is too slow for every call, and leaves out the noise of delays.
        if isinstance(value, NoiseModel) or dataclasses.is_dataclass(value):
            return plain(getattr(value, "__dict__", None))
        return plain(dict(value)) if hasattr(value, "model_dump") else type(value).__qualname__

    return plain(value)


def _id_of(error: Any) -> str:
    """An error never changes, and Aer gives each a random id."""
    return error.id


def _terms_of(error: Any) -> bytes:
    terms = error.to_dict()
    steps = [
        [(step["name"], step["qubits"], np.array(step.get("params", 0)).tobytes()) for step in term]
        for term in terms["instructions"]
    ]
    return digest((steps, np.array(terms["probabilities"]).tobytes()))
