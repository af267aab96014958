"""What a user may decide of gate mitigation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

_MAX_FACTOR = 100
"""Bounds the size of a folded circuit. No device leaves a signal so far out."""


@dataclass(frozen=True, kw_only=True)
class GateMitigation:
    """Decides the stages of ``LBCSEstimator(gate_mitigation=...)``.

    None leaves a stage to the estimator, False turns it off, and True insists on it.

    Args:
        symmetry: Keep only the shots in Z that have the right conserved quantities.
        anchor: Also run the same gates at angles whose result is known, and undo the damping seen.
        noise_factors: Repeat every gate, and extrapolate to no noise. Factors such as ``(1, 3)``
            insist on it. They rise from 1, and odd ones repeat all gates alike.

    Raises:
        TypeError: If a choice is not None, a bool or, for ``noise_factors``, numbers.
        ValueError: If the factors do not rise from 1.

    >>> GateMitigation(anchor=False, noise_factors=[1, 3])
    GateMitigation(symmetry=None, anchor=False, noise_factors=(1.0, 3.0))
    """

    symmetry: bool | None = None
    anchor: bool | None = None
    noise_factors: bool | Sequence[float] | None = None

    def __post_init__(self) -> None:
        for name in ("symmetry", "anchor", "noise_factors"):
            value = getattr(self, name)
            if isinstance(value, bool | np.bool_):
                object.__setattr__(self, name, bool(value))
            elif value is not None and name == "noise_factors":
                object.__setattr__(self, name, _read_factors(value))
            elif value is not None:
                raise TypeError(f"{name} must be None, False or True, not {value!r}.")


def _read_factors(value: object) -> tuple[float, ...]:
    factors: list = list(value) if isinstance(value, Iterable) else [None]
    if not all(isinstance(factor, Real) for factor in factors):
        raise TypeError(
            f"noise_factors must be None, a bool or numbers such as (1, 3), not {value!r}."
        )
    rises = (np.diff(factors) > 0).all()
    if len(factors) < 2 or factors[0] != 1 or not rises or factors[-1] > _MAX_FACTOR:
        raise ValueError(
            f"noise_factors is {value!r}. Give two or more that rise from 1 to at most "
            f"{_MAX_FACTOR}, such as (1, 3), or False for no extrapolation."
        )
    return tuple(map(float, factors))
