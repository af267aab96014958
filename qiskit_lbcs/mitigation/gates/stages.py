"""Gate mitigation once its stages are settled: the experiments, the estimate, and its file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qiskit_lbcs.mitigation.base import CIRCUIT, Estimates, Experiment, Mitigation, Samples
from qiskit_lbcs.mitigation.gates.anchoring import anchored
from qiskit_lbcs.mitigation.gates.anchors import Anchor
from qiskit_lbcs.mitigation.gates.linear import Linear
from qiskit_lbcs.mitigation.gates.parts import ANCHOR, ECHO, Corrected, Parts, name_of
from qiskit_lbcs.mitigation.gates.readings import Readings
from qiskit_lbcs.mitigation.gates.unanchored import intercept_weights, line_through, unanchored
from qiskit_lbcs.mitigation.gates.variants import Variant, echo
from qiskit_lbcs.mitigation.readout import BLANK, UNRESOLVED, ReadoutMitigation
from qiskit_lbcs.paulis import Observables, bits

_STAGES = ("symmetry", "anchor", "extrapolation")
_IN_Z = name_of(CIRCUIT, in_z=True)
_IN_Z_PART = 0.3
"""Before any shot, the deviation of a few fixed bases, as a part of that of the planned ones."""
_TOO_NOISY = (
    "the circuit is too noisy to mitigate with these shots: its gates leave about {:.0%} of the "
    "signal, and the value cannot be trusted. Use a shorter circuit, better qubits or more shots."
)


@dataclass(frozen=True, eq=False)
class Stages(ReadoutMitigation):
    """Removes gate noise as well as readout errors.

    Attributes:
        sector: Which bit strings of the measured qubits are accepted, if any are selected.
        factors: The noise factors, from 1 upward. With one alone nothing is extrapolated.
        rotated: Whether the planned bases are rotated orbitals, which measure all the terms.
            Otherwise the diagonal terms come from shots in Z alone.
        coherent: Whether coherent errors are allowed for, by the anchor or in the systematics.
        skipped: Why each stage that is not used was left out.
        cautions: What the user must be told of the stages that were insisted on.
    """

    kind = "gates"
    sector: np.ndarray | None = None
    anchor: Anchor | None = None
    factors: tuple[float, ...] = (1.0,)
    rotated: bool = False
    coherent: bool = False
    skipped: Mapping[str, str] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()

    @property
    def used(self) -> list[str]:
        """The names of the stages."""
        used = self.sector is not None, self.anchor is not None, len(self.factors) > 1
        return [stage for stage, is_used in zip(_STAGES, used, strict=True) if is_used]

    def experiments(self, observables: Observables) -> list[Experiment]:
        planned = observables if self.rotated else _off_diagonal(observables)
        experiments, weights = [], np.abs(intercept_weights(self.factors))
        for factor, weight in zip(self.factors, weights / weights[0], strict=True):
            for e in self._at_factor(planned, factor):
                experiments.append(replace(e, deviation=weight * e.deviation))
        gauge = [Experiment(ECHO, None, echo, deviation=0)] if self.anchor is None else []
        return [*experiments, *gauge, BLANK]

    def _at_factor(self, planned: Observables, factor: float) -> Iterator[Experiment]:
        has_terms, variant = len(planned.terms) > 0, Variant(factor) if factor != 1 else None
        if has_terms:
            yield Experiment(name_of(CIRCUIT, factor), planned, variant)
        yield Experiment(name_of(CIRCUIT, factor, in_z=True), None, variant, deviation=_IN_Z_PART)
        if (anchor := self.anchor) is None:
            return
        how = anchor.variant(factor), anchor.values[0], True
        if has_terms and self.coherent:
            yield Experiment(name_of(ANCHOR, factor), planned, *how)
        yield Experiment(name_of(ANCHOR, factor, in_z=True), None, *how, _IN_Z_PART)
        for k, name in enumerate(anchor.copy_names):
            how = anchor.variant(factor, 1 + k), anchor.values[1 + k], True
            z_part, part = (_IN_Z_PART * weights[k] for weights in anchor.copy_weights)
            if self.rotated:
                yield Experiment(name_of(name, factor), planned, *how, part / _IN_Z_PART)
            elif has_terms:  # Only the terms that join its two strings have a mean.
                own = planned.terms[planned.terms.x[:, 0] == anchor.partners[k] ^ anchor.string]
                bases = own.as_bases().unique()[0]
                yield Experiment(name_of(name, factor), None, *how, part, bases)
            yield Experiment(name_of(name, factor, in_z=True), None, *how, z_part)

    def estimate(self, observables: Observables, samples: Samples) -> Estimates:
        readings, count = Readings(samples, self.sector), len(observables)
        variances = {e.name: np.zeros(count) for e in self.experiments(observables)}
        values, raw, systematics = np.zeros((3, count))
        damping = 1.0
        for j in np.flatnonzero(observables.norms).tolist():
            parts = Parts(observables, j, readings, self.rotated)
            corrected = self._corrected(parts)
            values[j], systematics[j] = corrected.value.value, corrected.systematic
            raw[j], damping = sum(p.value for p in parts.raw()), min(damping, corrected.damping)
            for name, variance in readings.variances(corrected.value).items():
                variances[name][j] = variance
            # No sample rules out an outcome rarer than one in its shots.
            jump = 2 * np.abs(parts.diagonal[1]).max(initial=0) / samples[_IN_Z].shots
            variances[_IN_Z][j] = max(variances[_IN_Z][j], jump**2)
        warnings = list(self.cautions)
        if np.isinf(systematics).any():
            warnings.append(_TOO_NOISY.format(max(0, damping)))
            systematics = np.where(np.isinf(systematics), observables.norms, systematics)
        if readings.calibration.unresolved(observables.terms).any():
            warnings.append(UNRESOLVED)
        accepted = None if self.sector is None else readings.in_z(_IN_Z).accepted
        data = {"raw_evs": observables.constants + raw, "systematics": systematics}
        metadata = _report(self, accepted, damping)
        return Estimates(observables.constants + values, variances, data, metadata, tuple(warnings))

    def exact(self, values: np.ndarray) -> Estimates:
        return _without_stages(super().exact(values), "the observables are constants")

    def raw(self) -> Mitigation:
        return ReadoutMitigation() if self.rotated else _Raw()

    def _corrected(self, parts: Parts) -> Corrected:
        if self.anchor is None:
            return unanchored(parts, self.factors, coherent=self.coherent)
        points = [anchored(parts, self.anchor, f, coherent=self.coherent) for f in self.factors]
        return line_through(self.factors, points)

    def pack(self) -> dict[str, np.ndarray]:
        arrays = {
            "factors": np.array(self.factors),
            "rotated": np.array(self.rotated),
            "coherent": np.array(self.coherent),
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
                float(read("anchor/rounded", float)),
                read("anchor/values", float, 1 + len(turns), -1),
                read("anchor/offsets", float, 1 + len(turns), -1),
                read("anchor/partners", np.uint64, len(turns)),
                read("anchor/coherences", complex, len(turns)),
                turns,
                float(read("anchor/unexplained", float)),
            )
        flags = bool(read("rotated", bool)), bool(read("coherent", bool))
        sector = read("sector", bool, 2**width) if "sector" in arrays else None
        notes = (
            dict(read("skipped", str, -1, 2).tolist()),
            tuple(read("cautions", str, -1).tolist()),
        )
        return cls(sector, anchor, tuple(factors.tolist()), *flags, *notes)


class _Raw(Stages):
    """Reads the user's own circuit, without readout errors, and nothing else."""

    def experiments(self, observables: Observables) -> list[Experiment]:
        return [e for e in super().experiments(observables) if e.name != ECHO]

    def _corrected(self, parts: Parts) -> Corrected:
        return Corrected(sum(parts.raw(), Linear(0)), 0.0, 1.0)


class Noiseless(Mitigation):
    """Gate mitigation on a backend without noise: the plain estimate, with the same fields."""

    kind = "noiseless"

    def estimate(self, observables: Observables, samples: Samples) -> Estimates:
        return _without_stages(super().estimate(observables, samples), "the backend has no noise")

    def exact(self, values: np.ndarray) -> Estimates:
        return _without_stages(super().exact(values), "the backend has no noise")


def _without_stages(estimates: Estimates, reason: str) -> Estimates:
    data = {"raw_evs": estimates.values, "systematics": np.zeros(len(estimates.values))}
    report = _report(Stages(skipped=dict.fromkeys(_STAGES, reason)), None, 1.0)
    return replace(estimates, data=data, metadata=report)


def _report(stages: Stages, accepted: float | None, damping: float) -> dict[str, Any]:
    report = {
        "stages": stages.used,
        "skipped": dict(stages.skipped),
        "accepted": accepted,
        "damping": float(damping),
        "copies": len(stages.anchor.turns) if stages.anchor else 0,
        "coherent": stages.coherent,
        "noise_factors": stages.factors,
    }
    return {"mitigation": report}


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
