"""A backend's identity: a digest of its options, its noise and its target."""

from __future__ import annotations

import dataclasses
import functools
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit.transpiler.basepasses import BasePass

from qiskit_lbcs.states.identity import digest

_ERRORS_KEPT = 8192
"""Enough for the noise models of a few of the largest devices."""


def backend_identity(backend: Any, *, calibration: bool = True) -> bytes:
    """Return a digest that changes, in any process, when the backend would run circuits otherwise.

    Args:
        backend: Whatever ``LBCSEstimator`` takes as one.
        calibration: Whether the errors and durations in its target count. Those of a device change
            every day, which calls for a new layout but does not spoil the shots of a checkpoint.
    """
    plain: list = [type(backend).__qualname__, _plain(getattr(backend, "options", None))]
    if isinstance(backend, BackendV2):
        plain += [backend.name, _target(backend.target, calibration)]
    else:
        plain += [backend_identity(held, calibration=calibration) for held in held_by(backend)]
    return digest(plain)


def held_by(holder: Any) -> list[Any]:
    """Return the backends and Samplers inside a Sampler or Session.

    Aer's Sampler and Runtime's Session have no property that gives them, so this looks among the
    fields by type, whatever their names.
    """
    fields = getattr(holder, "__dict__", {}).values()
    return [field for field in fields if isinstance(field, BackendV2 | BaseSamplerV2)]


def _target(target: Target, calibration: bool) -> list:
    plain: list = [target.num_qubits, target.dt]
    for name in sorted(target.operation_names):
        plain += [name, list(target[name])]
        if calibration:
            figures = [(p.duration, p.error) for p in target[name].values() if p is not None]
            plain.append(np.array(figures, float).tobytes())
    return plain


def _plain(value: Any) -> object:
    """Return options as plain data. An object that is no setting, such as a pool, is its type."""
    from qiskit_aer.noise import NoiseModel, PauliError, PauliLindbladError, QuantumError
    from qiskit_aer.noise import ReadoutError as Misreading

    def plain(value: Any) -> object:
        if isinstance(value, QuantumError | PauliError | PauliLindbladError):
            return _error(_ById(value.id, value))
        if isinstance(value, list | tuple):
            return [v if type(v) is int else plain(v) for v in value]
        if value is None or isinstance(value, str | numbers.Number):
            return value
        if isinstance(value, Misreading | np.ndarray):
            return getattr(value, "probabilities", value).tolist()
        if isinstance(value, Mapping):
            return sorted((repr(key), plain(v)) for key, v in value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        # A noise model's to_dict takes a second for a device, and leaves out the noise of delays.
        if isinstance(value, NoiseModel | BasePass) or dataclasses.is_dataclass(value):
            return plain(getattr(value, "__dict__", None))
        return plain(dict(value)) if hasattr(value, "model_dump") else type(value).__qualname__

    return plain(value)


@dataclasses.dataclass(frozen=True)
class _ById:
    """An error as a key. It never changes, and Aer gives each a random id."""

    id: str
    error: Any = dataclasses.field(compare=False)


@functools.lru_cache(_ERRORS_KEPT)
def _error(key: _ById) -> bytes:
    terms = key.error.to_dict()
    steps = [
        [(step["name"], step["qubits"], np.array(step.get("params", 0)).tobytes()) for step in term]
        for term in terms["instructions"]
    ]
    return digest((steps, np.array(terms["probabilities"]).tobytes()))
