"""Values that carry their own errors through arithmetic, to first order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, eq=False)
class Linear:
    """A function of the means of experiments, with its error as a sum over them.

    ``errors`` has, by the experiment's name, what each of its shots in Z adds to the value. For an
    experiment in planned bases, which gives one mean, it has that mean's standard error times the
    derivative.
    """

    value: float
    errors: Mapping[str, Any] = field(default_factory=dict)

    def through(self, value: float, slope: float) -> Linear:
        """Return a function of it, given the function's value and slope."""
        return Linear(value, {name: slope * error for name, error in self.errors.items()})

    def __add__(self, other: Linear | float) -> Linear:
        other, errors = _lifted(other), dict(self.errors)
        for name, error in other.errors.items():
            errors[name] = errors[name] + error if name in errors else error
        return Linear(self.value + other.value, errors)

    def __sub__(self, other: Linear | float) -> Linear:
        return self + other * -1.0

    def __mul__(self, other: Linear | float) -> Linear:
        other = _lifted(other)
        return self.through(self.value * other.value, other.value) + other.through(0, self.value)

    def __truediv__(self, other: Linear | float) -> Linear:
        other = _lifted(other)
        return self * other.through(1 / other.value, -1 / other.value**2)


def weighted_sum(values: Iterable[Linear], weights: Iterable[float]) -> Linear:
    """Return the sum of the values, each times its weight."""
    pairs = zip(values, weights, strict=True)
    return sum((value.through(weight * value.value, weight) for value, weight in pairs), Linear(0))


def _lifted(value: Linear | float) -> Linear:
    return value if isinstance(value, Linear) else Linear(float(value))
