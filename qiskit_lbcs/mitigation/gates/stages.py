"""Gate mitigation once its stages are settled: the experiments, the estimate, and its file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qiskit_lbcs.mitigation.base import CIRCUIT, Estimates, Experiment, Mitigation, Samples
from qiskit_lbcs.mitigation.gates.corrections import (
    ANCHOR,
    ECHO,
    Corrected,
    Corrections,
    intercept_weights,
    line_through,
    name_of,
)
from qiskit_lbcs.mitigation.gates.ideal import Anchor
from qiskit_lbcs.mitigation.gates.readings import Readings
from qiskit_lbcs.mitigation.gates.variants import Variant, echo
from qiskit_lbcs.mitigation.readout import BLANK, UNRESOLVED, ReadoutMitigation
from qiskit_lbcs.paulis import Observables, bits

STAGES = ("symmetry", "anchor", "extrapolation")
_LEAST_ANCHORED, _LEAST_EXTRAPOLATED = 0.1, 0.3
"""The damping under which a value means nothing. Extrapolation needs the signal at factor 3, which
is then under a thirtieth."""
_TOO_NOISY = (
    "the gates leave only {:.0%} of the signal, which is too little to mitigate: the value cannot "
    "be trusted. Use a shorter circuit or better qubits, or more shots if they were few."
)


@dataclass(frozen=True, eq=False)
class Stages(ReadoutMitigation):
    """Removes gate noise as well as readout errors.

    Attributes:
        sector: Which bit strings of the measured qubits are accepted, if any are selected.
        factors: The noise factors, from 1 upward. With one alone nothing is extrapolated.
        split: Whether the diagonal terms come from shots in Z alone, and not from the plan.
        rotated: Whether the planned bases are rotated orbitals.
        gauged: Whether an echo measures the damping, as it must where there is no anchor.
        skipped: Why each stage that is not used was left out.
        cautions: What the user must be told of the stages that were insisted on.
    """

    kind = "gates"
    sector: np.ndarray | None = None
    anchor: Anchor | None = None
    factors: tuple[float, ...] = (1.0,)
    split: bool = False
    rotated: bool = False
    gauged: bool = False
    skipped: Mapping[str, str] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()

    def experiments(self, observables: Observables) -> list[Experiment]:
        planned = _off_diagonal(observables) if self.split else observables
        circuits: list[tuple[str, np.ndarray | None, float, float]] = [(CIRCUIT, None, 1.0, 1.0)]
        """Each one's name and values, and its weights in the planned bases and in Z."""
        if (anchor := self.anchor) is not None:
            rests, diagonals = np.abs(np.sin(anchor.turns)), 1 - np.cos(anchor.turns)
            circuits.append((ANCHOR, anchor.values[0], abs(1 - rests.sum()), 1.0))
            names = [f"copy {index}" for index in range(len(rests))]
            circuits += zip(names, anchor.values[1:], rests, diagonals, strict=True)
        experiments, weights = [], np.abs(intercept_weights(self.factors))
        for factor, weight in zip(self.factors, weights / weights[0], strict=True):
            for name, values, in_plan, in_z in circuits:
                is_own = values is None
                variant = Variant(factor, not is_own and anchor is not None and anchor.rounded)
                how = None if is_own and factor == 1 else variant, values, not is_own
                if len(planned.terms):
                    experiments.append(
                        Experiment(name_of(name, factor), planned, *how, weight * in_plan)
                    )
                if self.split or anchor is not None:
                    experiments.append(
                        Experiment(name_of(name, factor, in_z=True), None, *how, weight * in_z)
                    )
        return [*experiments, *[Experiment(ECHO, None, echo, deviation=0)] * self.gauged, BLANK]

    def estimate(self, observables: Observables, samples: Samples) -> Estimates:
        readings, count = Readings(samples, self.sector), len(observables)
        variances = {e.name: np.zeros(count) for e in self.experiments(observables)}
        values, raw, systematics, dampings = *np.zeros((3, count)), np.ones(count)
        least = _LEAST_EXTRAPOLATED if self.anchor is None else _LEAST_ANCHORED
        for j in np.flatnonzero(observables.norms).tolist():
            corrections = self.corrections(observables, j, readings)
            value, systematics[j], dampings[j] = self._corrected(corrections)
            values[j], raw[j] = value.value, corrections.plain(1).value
            for name, variance in readings.variances(value).items():
                variances[name][j] = variance
        if self.split:  # No sample rules out an outcome rarer than one in its shots.
            name = name_of(CIRCUIT, 1, in_z=True)
            jumps = (
                2
                * abs(observables.coefficients).max(axis=1).toarray().ravel()
                / samples[name].shots
            )
            variances[name] = np.maximum(variances[name], jumps**2)
        systematics = np.where(
            dampings < least, np.maximum(systematics, observables.norms), systematics
        )
        warnings = [
            *self.cautions,
            *[_TOO_NOISY.format(dampings.min())] * bool(dampings.min() < least),
        ]
        warnings += [UNRESOLVED] * bool(readings.calibration.unresolved(observables.terms).any())
        accepted = None
        if self.sector is not None:
            accepted = readings.in_z(name_of(CIRCUIT, 1, in_z=True)).accepted.value
        return Estimates(
            observables.constants + values,
            variances,
            {"raw_evs": observables.constants + raw, "systematics": systematics},
            self._report(accepted, float(dampings.min())),
            tuple(warnings),
        )

    def exact(self, values: np.ndarray) -> Estimates:
        return _without_stages(super().exact(values), "the observables are constants")

    def corrections(self, observables: Observables, j: int, readings: Readings) -> Corrections:
        """Return the arithmetic for one observable."""
        return Corrections(observables, j, readings, split=self.split, rotated=self.rotated)

    def raw(self) -> Mitigation:
        return Stages(split=True) if self.split else ReadoutMitigation()

    def _corrected(self, corrections: Corrections) -> Corrected:
        if (anchor := self.anchor) is not None:
            points = [corrections.anchored(anchor, factor) for factor in self.factors]
            return line_through(self.factors, points) if len(points) > 1 else points[0]
        damping = corrections.echoed() if self.gauged else 1.0
        if self.sector is not None:
            points = [corrections.selected(factor) for factor in self.factors]
            result = line_through(self.factors, points) if len(points) > 1 else points[0]
        elif len(values := [corrections.plain(factor) for factor in self.factors]) > 1:
            result = corrections.extrapolated(self.factors, values)
        else:
            lost = abs(1 / max(damping, _LEAST_EXTRAPOLATED) - 1)
            result = Corrected(values[0], lost * abs(values[0].value), damping)
        return result._replace(damping=damping)

    def _report(self, accepted: float | None, damping: float) -> dict[str, Any]:
        used = self.sector is not None, self.anchor is not None, len(self.factors) > 1
        report = {
            "stages": [stage for stage, is_used in zip(STAGES, used, strict=True) if is_used],
            "skipped": dict(self.skipped),
            "accepted": accepted,
            "damping": damping,
            "copies": 0 if self.anchor is None else len(self.anchor.turns),
            "noise_factors": self.factors,
        }
        return {"mitigation": report}

    def pack(self) -> dict[str, np.ndarray]:
        arrays = {
            "factors": np.array(self.factors),
            "flags": np.array([self.split, self.rotated, self.gauged]),
            "skipped": np.array(list(self.skipped.items()), str).reshape(-1, 2),
            "cautions": np.array(self.cautions, str),
        }
        if self.sector is not None:
            arrays["sector"] = self.sector
        if self.anchor is not None:
            arrays |= {f"anchor/{name}": np.asarray(v) for name, v in vars(self.anchor).items()}
        return arrays

    @classmethod
    def unpack(cls, arrays: Mapping[str, np.ndarray], width: int) -> Mitigation:
        def read(name: str, dtype: type, *shape: int) -> np.ndarray:
            array: np.ndarray = arrays[name].astype(dtype, casting="safe")
            fits = array.ndim == len(shape) and all(
                n in (-1, m) for n, m in zip(shape, array.shape, strict=True)
            )
            if not fits or (dtype is not str and not np.isfinite(array).all()):
                raise ValueError(f"the mitigation's {name} has a wrong shape or value")
            return array

        anchor, factors = None, read("factors", float, -1)
        if factors[:1].tolist() != [1] or (np.diff(factors) <= 0).any():
            raise ValueError("the noise factors do not rise from 1")
        if "anchor/string" in arrays:
            turns = read("anchor/turns", float, -1)
            anchor = Anchor(
                read("anchor/string", np.uint64, bits.num_words(width)),
                bool(read("anchor/rounded", bool)),
                read("anchor/values", float, 1 + len(turns), -1),
                read("anchor/partners", np.uint64, len(turns)),
                read("anchor/coherences", complex, len(turns)),
                turns,
                float(read("anchor/unexplained", float)),
            )
        split, rotated, gauged = read("flags", bool, 3).tolist()
        sector = read("sector", bool, 2**width) if "sector" in arrays else None
        notes = (
            dict(read("skipped", str, -1, 2).tolist()),
            tuple(read("cautions", str, -1).tolist()),
        )
        return cls(sector, anchor, tuple(factors.tolist()), split, rotated, gauged, *notes)


class Noiseless(Mitigation):
    """Gate mitigation on a backend without noise: the plain estimate, with the same fields."""

    kind = "noiseless"

    def estimate(self, observables: Observables, samples: Samples) -> Estimates:
        return _without_stages(super().estimate(observables, samples), "the backend has no noise")

    def exact(self, values: np.ndarray) -> Estimates:
        return _without_stages(super().exact(values), "the backend has no noise")


def _without_stages(estimates: Estimates, reason: str) -> Estimates:
    data = {"raw_evs": estimates.values, "systematics": np.zeros(len(estimates.values))}
    report = Stages(skipped=dict.fromkeys(STAGES, reason))._report(None, 1.0)
    return replace(estimates, data=data, metadata=report)


_OFF_DIAGONAL: WeakKeyDictionary[Observables, Observables] = WeakKeyDictionary()


def _off_diagonal(observables: Observables) -> Observables:
    """Return the observables without their diagonal terms, on the same qubits."""
    if observables not in _OFF_DIAGONAL:
        rest = np.flatnonzero(~observables.terms.is_diagonal)
        _OFF_DIAGONAL[observables] = replace(
            observables,
            terms=observables.terms[rest],
            coefficients=observables.coefficients[:, rest],
            constants=np.zeros(len(observables)),
        )
    return _OFF_DIAGONAL[observables]
