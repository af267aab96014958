"""Measurements: all the samples of one parameter set, and the estimates that they give."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_lbcs.batches import Sample
from qiskit_lbcs.mitigation import CIRCUIT, Estimates, Mitigation, Samples
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.records.reweighting import find_multiple, on_measured_qubits, reweigh


@dataclass(frozen=True, eq=False)
class Measurement:
    """What a :class:`Record` holds. It may be cut short, and then gives NaN.

    Attributes:
        shots: Those that were spent on it. Pooled samples may hold more, or fewer.
        rows: Likewise.
        metadata: Entries for the result's ``metadata``, which no file keeps.
    """

    observables: Observables
    mitigation: Mitigation
    samples: Samples
    shots: int = 0
    rows: int = 0
    metadata: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_complete(self) -> bool:
        """Whether every experiment has shots that count, if any are needed."""
        return not len(self.observables.terms) or all(
            self._sample(experiment.name).counted
            for experiment in self.mitigation.experiments(self.observables)
        )

    @cached_property
    def estimates(self) -> Estimates:
        """The estimates of its own observables."""
        if not len(self.observables.terms):
            return self.mitigation.exact(self.observables.constants)
        if not self.is_complete:
            unknown = np.full(len(self.observables), np.nan)
            return Estimates(unknown, {CIRCUIT: unknown})
        return self.mitigation.estimate(self.observables, self.samples)

    def raw(self) -> Measurement:
        """Return the same shots, to be read without gate mitigation."""
        raw = self.mitigation.raw()
        return self if raw is self.mitigation else replace(self, mitigation=raw)

    def estimate(self, wanted: Observables) -> tuple[float, float]:
        """Return the value and standard error of one observable of the circuit's width."""
        constant = float(wanted.constants[0])
        if not len(wanted.terms):
            return constant, 0.0
        wanted = on_measured_qubits(wanted, self.observables)
        if self.is_complete and (match := find_multiple(wanted, self.observables)):
            j, factor = match
            shift = constant - factor * self.observables.constants[j]
            return shift + factor * self.estimates.values[j], abs(factor) * self.estimates.stds[j]
        mitigation = self.mitigation
        if not all(self._sample(e.name).shots for e in mitigation.experiments(wanted) if e.variant):
            message = "The record lacks some of its mitigation's shots, so noise is not removed."
            warnings.warn(message, stacklevel=3)
            mitigation = Mitigation()
        samples = dict(self.samples)
        for experiment in mitigation.experiments(wanted):
            sample = self._sample(experiment.name)
            if experiment.observables is not None:
                samples[experiment.name] = reweigh(experiment.observables, sample)
            elif not sample.counted:
                samples[experiment.name] = Sample.pooled(sample.batches)
        estimates = mitigation.estimate(wanted, samples)
        return estimates.values[0], estimates.stds[0]

    def _sample(self, name: str) -> Sample:
        return self.samples.get(name, Sample())
