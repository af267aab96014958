"""Choosing among valid sets of stages, on a short round of the experiments of them all."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from qiskit_lbcs.mitigation.base import Estimates, Experiment, Mitigation, Samples
from qiskit_lbcs.mitigation.gates.anchoring import is_near
from qiskit_lbcs.mitigation.gates.coherence import find_coherence, probe
from qiskit_lbcs.mitigation.gates.readings import Readings
from qiskit_lbcs.mitigation.gates.stages import Stages
from qiskit_lbcs.mitigation.readout import RESOLVED, ReadoutMitigation
from qiskit_lbcs.paulis import Observables

_SAME_CHOICE = 0.2
"""The change of a parameter, in radians, up to which a choice is kept."""
_CAUTION = 2.0
"""After any stage, the systematic is about this many times the bias."""
_SMALL_BIAS = 0.5
"""A bias under this part of the precision adds a tenth to the error, and is not worth shots."""
_RIVAL_PART = 0.3
"""The shots of an experiment that only a rival needs, as a part of what it would ask for."""
_NEAR_FACTORS = 1.0, 3.0, 5.0
_THIRD_FACTOR_COST = 3.0
"""By about this much a third noise factor multiplies the standard error."""
_COHERENT = (
    "the gates have coherent errors, and no anchor is in use to remove them, so the bias may pass "
    "systematics. Run through a Sampler that twirls gates."
)
_FAR = "the state is far from the anchor's bit string"


@dataclass(frozen=True, eq=False)
class Chosen(Stages):
    """Stages that a survey chose, with the parameter values and the aim that it had."""

    values: np.ndarray = field(default_factory=lambda: np.zeros(0))
    aim: Hashable = None


@dataclass(frozen=True, eq=False)
class Survey(ReadoutMitigation):
    """An open choice. Its shots also show how to split the rest between the experiments.

    Attributes:
        candidates: The likeliest comes first. It stands in for the choice in a file or a forecast.
        may_be_far: Whether the anchor is to be given up if the state proves far from it.
        may_extend: Whether the noise factors may be changed, against coherent errors.
        values: The user's parameter values.
        aim: Equal for calls that ask for the same precision or shots.
    """

    kind = Stages.kind
    candidates: tuple[Stages, ...]
    may_be_far: bool
    may_extend: bool
    values: np.ndarray
    aim: Hashable

    @property
    def is_open(self) -> bool:
        return True

    def experiments(self, observables: Observables) -> list[Experiment]:
        union = {e.name: e for e in self.candidates[0].experiments(observables)}
        for rival in self.candidates[1:]:
            for e in rival.experiments(observables):
                union.setdefault(e.name, replace(e, deviation=_RIVAL_PART * e.deviation))
        return [*union.values(), probe(len(observables.qubits))]

    def estimate(self, observables: Observables, samples: Samples) -> Estimates:
        estimates = self.candidates[0].estimate(observables, samples)
        unused = {e.name: np.zeros(len(observables)) for e in self.experiments(observables)}
        return replace(estimates, variances={**unused, **estimates.variances})

    def raw(self) -> Mitigation:
        return self.candidates[0].raw()

    def pack(self) -> dict[str, np.ndarray]:
        return self.candidates[0].pack()

    def chosen(
        self, observables: Observables, samples: Samples, shots: int, precision: float | None
    ) -> Mitigation:
        """Take the least expected error, or the fewest shots among those that meet a precision."""
        coherent, is_sure = find_coherence(samples)
        candidates = self._narrowed(observables, samples, coherent)
        estimates = {c: c.estimate(observables, samples) for c in candidates}
        thorough = estimates[max(estimates, key=lambda c: (c.anchor is not None, len(c.factors)))]

        def cost(candidate: Stages) -> tuple[float, float]:
            own, floor = estimates[candidate], precision or 0.0
            spreads = [variance * samples[name].shots for name, variance in own.variances.items()]
            error = np.sqrt(spreads).sum(axis=0) / np.sqrt(max(1, shots))
            is_rough = candidate.used == [] or (is_sure and candidate.used == ["symmetry"])
            # Noise that flips no bit is seen by extrapolation alone.
            gap = np.abs(own.values - thorough.values) - thorough.data["systematics"]
            gap -= RESOLVED * np.hypot(own.stds, thorough.stds)
            bias = np.maximum(own.data["systematics"] / (1 if is_rough else _CAUTION), gap)
            total = np.hypot(np.maximum(error, floor), np.maximum(bias, _SMALL_BIAS * floor))
            return total.max(), error.max()

        best = min(estimates, key=cost)
        total, error = cost(best)
        is_fitted = best.anchor is None and len(best.factors) == 2
        if is_fitted and best.coherent and self.may_extend:  # They grow as the factor squared.
            best = replace(best, factors=_NEAR_FACTORS[: 2 + (total > _THIRD_FACTOR_COST * error)])
        if is_sure and best.anchor is None:
            best = replace(best, cautions=(*best.cautions, _COHERENT))
        return Chosen(**vars(best), values=self.values, aim=self.aim)

    def following(self, earlier: Mitigation) -> Mitigation:
        if not isinstance(earlier, Chosen) or earlier.aim != self.aim:
            return self
        same = [c for c in self.candidates if c.used == earlier.used]
        if not same or np.abs(self.values - earlier.values).max(initial=0) > _SAME_CHOICE:
            return self
        return replace(earlier, anchor=same[0].anchor)

    def _narrowed(self, observables: Observables, samples: Samples, coherent: bool) -> list[Stages]:
        """Return the candidates as the shots allow them, for a far anchor or coherent errors."""
        candidates, anchor = list(self.candidates), self.candidates[0].anchor
        readings, width = Readings(samples, None), len(observables.qubits)
        if anchor and self.may_be_far and not is_near(readings, anchor, width):
            unanchored = (c for c in candidates if c.anchor is None)
            candidates = [replace(c, skipped={**c.skipped, "anchor": _FAR}) for c in unanchored]
        if coherent:
            return [replace(c, coherent=True) for c in candidates]
        cheaper = [replace(c, coherent=False) for c in candidates if c.coherent and not c.rotated]
        return candidates + cheaper
