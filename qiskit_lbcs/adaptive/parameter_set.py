"""Measuring one parameter set, from its pilot to its last round."""

from __future__ import annotations

import hashlib
import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_lbcs.adaptive.budget import Budget, Round
from qiskit_lbcs.adaptive.forecast import Forecast
from qiskit_lbcs.adaptive.learner import Learner
from qiskit_lbcs.adaptive.pool import Pool
from qiskit_lbcs.batches import Batch, Sample
from qiskit_lbcs.bias import Design, TableDesign
from qiskit_lbcs.execution import Program
from qiskit_lbcs.mitigation import Experiment, Mitigation
from qiskit_lbcs.paulis import Observables, PauliStrings
from qiskit_lbcs.records import Measurement

_SMALL_STEP = 1.25
"""The largest change of a parameter, in radians, after which a state counts as familiar. It is
past an optimiser's usual first step of 1, and short of a gradient's shift of pi / 2."""
_DRIFT = 0.2
"""The relative change in variance to expect after such a step."""
_PLAINLY_SHORT = 1.5
"""A need this far past the shots that are left is no error of the variance."""

Batches = Mapping[str, Sequence[Batch]]
"""The batches of one round, by the name of their experiment."""


@dataclass(frozen=True, eq=False)
class Quota:
    """One experiment's part in a round: ``folds`` batches, each of ``shots`` and at most ``rows``.

    ``key`` is its place in the pool, if it is pooled.
    """

    name: str
    program: Program
    values: np.ndarray
    design: Design
    shares: np.ndarray
    folds: int
    shots: int
    rows: int
    key: str | None


class ParameterSet:
    """Asks for rounds of shots until its budget is met, and keeps what comes back.

    Args:
        learners: By the key of the observables, and of those of each experiment.
        label: Names the PUB in a warning.
        rehearsal: Whether the batches will come back unmeasured, and nothing is to be learned.
    """

    def __init__(
        self,
        observables: Observables,
        program: Program,
        values: np.ndarray,
        mitigation: Mitigation,
        learners: Mapping[bytes, Learner],
        budget: Budget,
        pool: Pool,
        rng: np.random.Generator,
        *,
        label: str,
        rehearsal: bool,
    ) -> None:
        if (suffix := learners[observables.key].suffix) is not None:
            program = program.followed_by(suffix, observables.qubits)
        self.observables, self.program, self.values = observables, program, values
        self.budget, self.rng, self.flips_readout = budget, rng, mitigation.flips_readout
        self.qubits = tuple(program.placement[observables.qubits].tolist())
        self._learners, self._pool = learners, pool
        self._label, self._rehearsal = "" if rehearsal else label, rehearsal
        self._forecast = Forecast(observables, mitigation, learners)
        self._round = Round(0, np.zeros(0), np.zeros(0), counts=False)
        self._samples: dict[str, Sample] = {}
        """The batches that are not in the pool, with the weights that they have been given."""
        self._closed = self._samples
        """The same, as if the last round that counts had taken all the weight that was left."""

    @property
    def is_blind(self) -> bool:
        """Whether neither a reference nor a shot says anything of the state."""
        return bool(len(self.observables.terms)) and any(
            x.is_blind for x in self._forecast.learners
        )

    def rounds(self, *, costly: bool) -> Iterator[list[Quota]]:
        """Yield what to measure. Each round's batches must be given to :meth:`take`."""
        if not len(self.observables.terms):
            return
        budget, forecast, doubt = self.budget, self._forecast, self._recall(costly)
        for learner in forecast.learners:
            learner.begin(budget, is_new_state=doubt == 1, rehearsal=self._rehearsal)
        length = max((learner.wants_pilot for learner in forecast.learners), default=0)
        if forecast.mitigation.is_open and length < 1:  # The survey has as many shots in Z.
            length = 0
        if length and (round_ := budget.pilot(forecast.experiments, length)):
            yield self._quotas(round_)
        while True:
            if budget.weight_left:
                forecast.consult(rehearsal=self._rehearsal)
            at_hand = {
                name: self._pool.shots(k, self.qubits) for name, k in self.pool_keys().items()
            }
            experiments = forecast.experiments
            state = (
                experiments,
                forecast.spreads(),
                np.array([at_hand.get(e.name, 0) for e in experiments]),
            )
            if forecast.mitigation.is_open and not budget.seen:
                round_ = budget.survey(*state)
            elif (round_ := budget.next_round(*state, forecast.lead, doubt)) is None:
                break
            self._warn_if_short()
            yield self._quotas(round_)
        if not self._rehearsal:
            latest = self.program.identity, self.values, forecast.mitigation, forecast.scales
            self._learners[self.observables.key].latest = latest
        forecast.beliefs.clear()

    def take(self, batches: Batches) -> None:
        """Take a round, once its complete pooled batches are in the pool.

        If any of it failed, the rest is kept with no weight, and no further round may be asked for.
        """
        forecast, keys = self._forecast, self.pool_keys()
        own = {name: folds for name, folds in batches.items() if name not in keys}
        if self._rehearsal:
            return self._assume(own)
        pooled = {name: self._pool.sample(key, self.qubits) for name, key in keys.items()}
        whole = all(batch.is_complete for folds in batches.values() for batch in folds)
        if not whole or (forecast.beliefs and not all(s.shots for s in pooled.values())):
            rest = {
                name: [batch.salvaged() for batch in folds if len(batch.outcomes)]
                for name, folds in batches.items()
                if name in own or not folds[0].is_complete
            }
            self._closed = _extended(self._closed, rest)
            return None
        self._closed = self._closing_with(own)
        for experiment in (e for e in forecast.experiments if e.variant is None):
            for batch, learner in itertools.product(
                own.get(experiment.name, ()), forecast.learners
            ):
                learner.see_z(batch.z_outcomes())
        weights: Sequence[float] = ()
        if forecast.beliefs and own:
            folds = [
                pooled | {name: Sample.pooled([own[name][fold]]) for name in own}
                for fold in range(self._round.folds)
            ]
            shots = sum(fold[name].shots for fold in folds for name in own)
            weights = self.budget.weigh(self._round, forecast.learn(folds, self.budget.seen), shots)
        self._samples = _extended(self._samples, own, weights)
        if weights and forecast.mitigation.is_open:
            self._choose(folds[0])
        return None

    def measurement(self, awaited: Batches | None = None) -> Measurement:
        """Return what has been measured, with any batches of the round that is out."""
        samples = dict(self._closed if awaited is None else self._closing_with(awaited))
        for name, key in self.pool_keys().items():
            pooled, own = self._pool.sample(key, self.qubits), samples.get(name)
            samples[name] = pooled.extended(own.batches, own.weights) if own else pooled
        spent = self.budget.shots, self.budget.rows
        metadata = self._learners[self.observables.key].metadata
        if self.program.added_gates:
            metadata = {**metadata, "added_two_qubit_gates": self.program.added_gates}
        return Measurement(self.observables, self._forecast.mitigation, samples, *spent, metadata)

    def pool_keys(self) -> dict[str, str]:
        """Return, by name, a digest of all that each pooled experiment's outcomes depend on."""
        keys = {}
        for experiment in (e for e in self._forecast.experiments if e.pooled):
            program, values = self._variant(experiment)
            digest = hashlib.blake2b(program.identity * bool(program.circuit), digest_size=16)
            digest.update(values.tobytes() * bool(program.circuit.num_parameters))
            digest.update(b"" if experiment.observables is None else experiment.observables.key)
            if (bases := experiment.bases) is not None:  # These serve no subset of their qubits.
                digest.update(bases.x.tobytes() + bases.z.tobytes() + repr(self.qubits).encode())
            keys[experiment.name] = digest.hexdigest()
        return keys

    def _recall(self, costly: bool) -> float:
        """Take over what was learned of a state near this one. Return the doubt of its variance."""
        if (latest := self._learners[self.observables.key].latest) is None:
            return 1.0
        forecast, (identity, values, mitigation, scales) = self._forecast, latest
        if identity != self.program.identity or values.shape != self.values.shape:
            return 1.0
        if (np.abs(values - self.values) > _SMALL_STEP).any():
            return 1.0
        forecast.use(forecast.mitigation.following(mitigation))
        if scales.keys() == {experiment.name for experiment in forecast.experiments}:
            forecast.scales = dict(scales)
        return 0.0 if costly else _DRIFT  # In a loop, each job also waits in a queue.

    def _variant(self, experiment: Experiment) -> tuple[Program, np.ndarray]:
        program, make = self.program, experiment.variant
        if make is not None:
            base = program
            program = base.derived(make, lambda: base.variant(make(base.circuit), base.parameters))
        return program, self.values if experiment.values is None else experiment.values

    def _warn_if_short(self) -> None:
        budget = self.budget
        if self._label and budget.shortfall > _PLAINLY_SHORT and (budget.seen or budget.limit):
            needed = budget.shots + budget.shortfall * budget.shots_left
            warnings.warn(
                f"{self._label} needs about {needed:.2g} shots for its precision, and max_shots "
                "will stop it short. Raise max_shots, or ask for less precision.",
                stacklevel=1,
            )
            self._label = ""

    def _quotas(self, round_: Round) -> list[Quota]:
        self._round, quotas, keys = round_, [], self.pool_keys()
        sizes = zip(
            self._forecast.experiments, round_.shots.tolist(), round_.rows.tolist(), strict=True
        )
        for experiment, shots, rows in (size for size in sizes if size[1]):
            belief, key = self._forecast.belief_of(experiment), keys.get(experiment.name)
            bases = experiment.bases or PauliStrings.all_z(len(self.qubits))
            shares = belief.shares if belief else np.full(len(bases), 1 / len(bases))
            design = belief.design if belief else TableDesign.unweighted(bases, shares)
            how = *self._variant(experiment), design, shares
            quotas.append(
                Quota(experiment.name, *how, 1 if key else round_.folds, shots, rows, key)
            )
            if key:
                self._pool.promise(key, self.qubits, shots)
        return quotas

    def _closing_with(self, batches: Batches) -> dict[str, Sample]:
        """Return the samples with a round that takes all the weight left, if it counts."""
        if not self._round.counts:
            return _extended(self._closed, batches)
        keys, folds = self.pool_keys(), self._round.folds
        own = {name: batches[name] for name in batches if name not in keys}
        samples = _extended(self._samples, own, [self.budget.weight_left / folds] * folds)
        return _extended(samples, {name: batches[name] for name in batches if name in keys})

    def _assume(self, own: Batches) -> None:
        """Go on as if the batches had come back with the expected variances."""
        forecast = self._forecast
        if forecast.beliefs and own:
            spreads = forecast.spreads()[[not e.pooled for e in forecast.experiments]]
            shots = np.array(
                [
                    [batch.shots.sum() for batch in own[e.name]]
                    for e in forecast.experiments
                    if not e.pooled
                ]
            )
            self.budget.weigh(self._round, 1 / shots.T @ spreads, int(shots.sum()))

    def _choose(self, survey: dict[str, Sample]) -> None:
        """Settle the mitigation. Pooled shots that it does not use stay in the record."""
        forecast, pooled = self._forecast, self.pool_keys()
        limits = self.budget.shots_left, self.budget.precision
        forecast.use(forecast.mitigation.chosen(self.observables, survey, *limits), survey)
        unused = {name: survey[name].batches for name in pooled if name not in self.pool_keys()}
        self._samples = self._closed = _extended(self._samples, unused)


def _extended(
    samples: Mapping[str, Sample], batches: Batches, weights: Sequence[float] = ()
) -> dict[str, Sample]:
    """Return the samples with more batches, whose weights are by fold, or else 0."""
    longer = dict(samples)
    for name, folds in batches.items():
        longer[name] = samples.get(name, Sample()).extended(folds, weights or [0.0] * len(folds))
    return longer
