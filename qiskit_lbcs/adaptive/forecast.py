"""Foreseeing what each experiment of a parameter set will add to the variance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from qiskit_lbcs.adaptive.belief import Belief
from qiskit_lbcs.adaptive.learner import Learner
from qiskit_lbcs.batches import moments_of
from qiskit_lbcs.mitigation import Experiment, Mitigation, Samples
from qiskit_lbcs.paulis import Observables

_FADE = 0.5
"""What the shots of earlier states still count for, at each new one."""


class Forecast:
    """The beliefs of a parameter set's learners, and each experiment's measured spread.

    A *spread* is shots times variance. An experiment that teaches a learner keeps its spread as a
    multiple of the belief's, so that it follows better shares and new plans at once.

    Attributes:
        beliefs: By the key of their observables. There are none during a pilot.
        scales: Those spreads or multiples, by the experiment's name.
    """

    def __init__(
        self, observables: Observables, mitigation: Mitigation, learners: Mapping[bytes, Learner]
    ) -> None:
        self._observables, self._learners = observables, learners
        self.beliefs: dict[bytes, Belief] = {}
        self.use(mitigation)

    def use(self, mitigation: Mitigation, samples: Samples | None = None) -> None:
        """Go on with this mitigation, whose spreads the samples give if they have them all."""
        self.mitigation = mitigation
        self.experiments = mitigation.experiments(self._observables)
        self._teachers: dict[bytes, str] = {}
        for experiment in self.experiments:
            if experiment.observables is not None:
                self._teachers.setdefault(experiment.observables.key, experiment.name)
        self.scales: dict[str, np.ndarray] = {}
        if samples and all(experiment.name in samples for experiment in self.experiments):
            self.scales = self._evaluate(samples)[1]

    @property
    def learners(self) -> list[Learner]:
        """Those that plan the experiments."""
        return [self._learners[key] for key in self._teachers]

    @property
    def lead(self) -> Belief:
        """The belief of the first experiment with observables."""
        return self.beliefs[next(iter(self._teachers), self._observables.key)]

    def belief_of(self, experiment: Experiment) -> Belief | None:
        """Return the belief whose design the experiment is to run, or None for Z alone."""
        return (
            None if experiment.observables is None else self.beliefs.get(experiment.observables.key)
        )

    def consult(self, *, rehearsal: bool) -> None:
        """Take any new design from the learners. This may plan."""
        for key in self._teachers or [self._observables.key]:
            learner, known = self._learners[key], self.beliefs.get(key)
            if rehearsal:
                self.beliefs[key] = known or learner.forecast()
            elif (current := learner.belief()).design is not (known and known.design):
                self.beliefs[key] = current.faded(_FADE)

    def spreads(self) -> np.ndarray:
        """Return the expected spreads, of shape ``(experiments, observables)``."""
        taught = {name: self.beliefs[key].variances for key, name in self._teachers.items()}
        return np.array(
            [
                self.scales[e.name] * taught.get(e.name, np.ones(1))
                if e.name in self.scales
                else e.deviation**2 * self.lead.variances
                for e in self.experiments
            ]
        )

    def learn(self, folds: Sequence[Samples], seen: int) -> np.ndarray:
        """Take a round, after ``seen`` shots of this state. Return the variance of each fold.

        That leaves out the pooled experiments, which the folds have in common.
        """
        own = [experiment.name for experiment in self.experiments if not experiment.pooled]
        added, scales = zip(*map(self._evaluate, folds), strict=True)
        variances = {name: np.array([fold[name] for fold in added]) for name in own}
        shots = sum(fold[name].shots for fold in folds for name in own)
        for name in scales[0]:
            new = np.mean([fold[name] for fold in scales], axis=0)
            old = self.scales[name] if seen and name in self.scales else new
            self.scales[name] = (seen * old + shots * new) / (seen + shots)
        for key, name in self._teachers.items():
            batches = [fold[name].batches[0] for fold in folds]
            moments = [moments_of(batch, self.mitigation.gains(folds[0])) for batch in batches]
            self.beliefs[key] = self._learners[key].learn(
                self.beliefs[key], batches, moments, is_new_state=not seen
            )
            for variance, scale, m in zip(variances.get(name, ()), scales, moments, strict=False):
                # An error bar allows for rare outcomes, and so does ``hidden``. Count them once.
                scatters = m.variance > m.jump**2
                variance[:] = np.where(scatters, scale[name] * m.variance, variance) + m.hidden
        return np.sum(list(variances.values()), axis=0)

    def _evaluate(self, samples: Samples) -> tuple[Mapping[str, np.ndarray], dict[str, np.ndarray]]:
        """Return the variance that each experiment adds, and its scale."""
        added = self.mitigation.estimate(self._observables, samples).variances
        scales = {e.name: added[e.name] * samples[e.name].shots for e in self.experiments}
        for name in self._teachers.values():
            plain = samples[name].mean(self.mitigation.gains(samples))[1]
            scales[name] = np.divide(added[name], plain, np.ones(len(plain)), where=plain > 0)
        return added, scales
