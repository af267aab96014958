"""Sizing the rounds of one parameter set, and weighting them without bias.

The estimate is a weighted sum of batches, and is unbiased if no batch's weight depends on its own
outcomes. A round is therefore two independent *folds*. Each fold's variance decides the weight of
the other, and whatever weight is not given out is left for a further round.

The cost model counts in shots. A round costs ``round_shots`` besides its own, and rows are free up
to their cap. After ``n`` shots a variance is known to a relative *doubt* of
``sqrt(KURTOSIS / n)``, and spending on it wastes half that part of the shots. From this:

- Experiments share the shots in proportion to their deviations, which gives the least variance.
- A look comes first if the waste that it saves is more than a round costs.
- A round takes its doubt as a margin. Where rounds are paid for, it adds half a round's cost.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_lbcs.adaptive.belief import KURTOSIS, Belief
from qiskit_lbcs.execution import SECONDS_PER_JOB, SECONDS_PER_SHOT
from qiskit_lbcs.mitigation import Experiment
from qiskit_lbcs.paulis import Observables

_JOB_SHOTS = SECONDS_PER_JOB / SECONDS_PER_SHOT
_SIMULATED_ROUND_SHOTS = 1000
"""A simulated round takes about as long to draw and evaluate as this many of its shots."""
_LOOK_PART = 1 / 6
"""A look wastes nothing unless the variance is under this part of what was expected."""
_UNCOUNTED_PART = 1 / 20
"""What shots that only guide a choice, and do not enter the estimate, may add to the cost."""
_FEWEST_PILOT_SHOTS, _ENOUGH_SHOTS = 20, 1000
"""The first finds the leading bit string. The second knows any mean to 3 % of its range."""
_FEWEST_SHOTS = 128
"""Fewer give no error bar that can be trusted."""
_RARE_OUTCOME_SHOTS = 4.0
"""Times a coefficient over the precision: the shots after which an outcome still unseen is too
rare to matter."""
_SLACK = 0.12
"""The part by which a run may miss its variance, or the shots that guard against rare outcomes."""
_LEAST_ROOM = 0.7
"""After an unlucky fold, the part of its fair variance that the weight left may still add."""
_HEADROOM = 1.25
"""Pooled shots serve later calls too, so they are bought ahead, and those need not add a few."""
_BATCHES_AHEAD = 6
"""A round of two folds needs rows for these, and for two such rounds more."""
_PLANNED_ROWS = 3
"""The rows of an experiment with many bases, for each row of one in Z alone."""
_MAX_ROUNDS = 8
"""Ends a run whose variance keeps growing."""
_NO_CAP = 2**40


@dataclass(frozen=True, eq=False)
class Round:
    """What to measure next.

    Attributes:
        folds: The batches of each experiment that is not pooled: 2, 1 or 0. Pooled ones have one.
        shots: For each experiment, the shots of each batch; 0 leaves it out.
        rows: Likewise, the most rows.
        counts: Whether the folds enter the estimate. One fold takes this part of the weight left.
    """

    folds: int
    shots: np.ndarray
    rows: np.ndarray
    counts: float = True


class Budget:
    """The shots, rows and weight that are left. With no precision, all the shots are to be spent.

    Attributes:
        shots, rows: What has been spent.
        seen: The shots of the state whose variance has been measured.
        limit: The argument that cuts the run short, if one does.
        shortfall: The shots that the precision was last expected to need, over those left.
    """

    def __init__(
        self,
        observables: Observables,
        precision: float | None,
        shots: int,
        rows: int | None,
        *,
        granule: int = 1,
        costly: bool = False,
        swing: float | None = None,
    ) -> None:
        """``granule`` is the fewest shots of a row, and ``costly`` whether a round is a job.

        ``swing`` is the size of the terms that one rare outcome may turn, by default all of them.
        """
        self._swing = observables.norms.max(initial=0) if swing is None else swing
        self.precision = precision and min(max(precision, 1e-100), 1e100)  # To square it safely.
        self.shots = self.rows = self.seen = self._rounds = 0
        self.weight_left, self.shortfall = 1.0, 0.0
        self.limit: str | None = None
        self._observables, self._granule, self._costly = observables, granule, costly
        self._least = 2 * granule * (1 + (granule > 1))
        """The shots of a batch: a pair of rows, or two pairs if only that shows twirls' scatter."""
        self._max_shots, self._max_rows = shots, rows or _NO_CAP
        self._variance = self._pooled_variance = np.zeros(len(observables))

    @property
    def shots_left(self) -> int:
        """The shots that may still be spent."""
        return self._max_shots - self.shots

    @property
    def round_shots(self) -> float:
        """What a round costs, besides its own shots."""
        return _JOB_SHOTS if self._costly else _SIMULATED_ROUND_SHOTS

    @property
    def _rows_left(self) -> int:
        return self._max_rows - self.rows

    def pilot(self, experiments: Sequence[Experiment], length: float) -> Round | None:
        """Return a short round in Z for the first experiment, if there is room for one."""
        observables, expected = self._observables, float(self.shots_left)
        if self.precision is not None:  # Terms off the diagonal scatter fully near a bit string.
            scatter = np.sum((observables.sizes[~observables.terms.is_diagonal]) ** 2)
            guard = self._fewest_shots(self.precision, 0)
            expected = min(expected, max(scatter / self.precision**2, guard))
        shots = int(
            np.clip(length * _UNCOUNTED_PART * expected, _FEWEST_PILOT_SHOTS, _ENOUGH_SHOTS)
        )
        rows = int(2 * _UNCOUNTED_PART * self._rows_left)
        if max(shots, 4 * self._granule) > _LOOK_PART * self.shots_left or rows < 2:
            return None
        first = np.arange(len(experiments)) == np.argmin([e.pooled for e in experiments])
        return Round(1, shots * first, rows * first, counts=False)

    def survey(
        self, experiments: Sequence[Experiment], spreads: np.ndarray, at_hand: np.ndarray
    ) -> Round:
        """Return a short round of every experiment, on which to choose among them."""
        parts, expected = _parts(spreads), float(self.shots_left)
        if self.precision is not None:
            expected = min(expected, _total_spread(spreads, parts).max() / self.precision**2)
        total = max(_UNCOUNTED_PART * expected, _ENOUGH_SHOTS * len(parts))
        shots = self._split_shots(min(total, _LOOK_PART * self.shots_left), parts)
        rows = _split(_LOOK_PART * self._rows_left, _row_parts(experiments), 2)
        return Round(1, shots * (at_hand < shots), rows, counts=False)

    def next_round(
        self,
        experiments: Sequence[Experiment],
        spreads: np.ndarray,
        at_hand: np.ndarray,
        belief: Belief,
        doubt: float,
    ) -> Round | None:
        """Return the next round, or None when the estimate is finished.

        Args:
            spreads: Shots times the variance that each experiment adds to each observable.
            at_hand: The shots that each pooled experiment has.
            belief: That of the first experiment with observables.
            doubt: The relative error of the spreads before any shot of this state.
        """
        self._rounds += 1
        own = np.array([not experiment.pooled for experiment in experiments])
        parts, row_parts = _parts(spreads), _row_parts(experiments)
        extra = self._top_up(spreads, parts, at_hand, ~own)
        extra_rows = np.maximum(2, row_parts * self._rows_left).astype(int) * (extra > 0)
        left, rows_left = self.shots_left - int(extra.sum()), self._rows_left - extra_rows.sum()

        def round_of(folds: int, shots: float, rows: float, counts: float = True) -> Round:
            all_shots, all_rows = extra.copy(), extra_rows.copy()
            if folds:
                all_shots[own] = self._split_shots(shots / folds, parts[own])
                all_rows[own] = _split(rows, row_parts[own], min(2, len(own)))
            return Round(folds, all_shots, all_rows, counts)

        if not self.weight_left:  # The pooled shots may have proved noisier than was thought.
            wanted = self.precision and extra.any() and self._rounds <= _MAX_ROUNDS + 1
            return round_of(0, 0, 0, counts=False) if wanted else None
        least = 2 * self._least * len(own) if len(own) > 1 else 4 * self._granule  # Two folds.
        if belief.trial:  # It is as long as wastes the same part as its doubt then does.
            expected = (
                min(left, belief.variances.max() / self.precision**2) if self.precision else left
            )
            trial = min(math.sqrt(KURTOSIS * expected), _JOB_SHOTS)
            if max(trial, least) <= _LOOK_PART * left:
                weight = self.precision is not None or trial / left / math.sqrt(belief.trial)
                folds = 1 + (self.precision is not None)
                return round_of(folds, max(trial, least), rows_left // _BATCHES_AHEAD, weight)
        if self.precision is None:
            return round_of(1, left, rows_left)

        bases = len(belief.shares) if belief.design.stratified else math.inf
        variances = _total_spread(spreads[own], parts[own] / parts[own].sum())
        needed = self._shots_needed(belief, variances, self.precision, bases)
        self.shortfall = needed / max(1, left)
        bases = int(min(bases, needed) * row_parts[own].sum() / row_parts.max()) + 2 * own.sum() - 2
        has_rows = rows_left >= _BATCHES_AHEAD * bases + 4 * (len(own) - 1)
        rows = rows_left // _BATCHES_AHEAD

        if (look := self._look(needed, doubt, has_rows)) >= max(least, _FEWEST_PILOT_SHOTS):
            extra = np.minimum(extra, np.maximum(look * parts, _ENOUGH_SHOTS).astype(int))
            if has_rows:
                return round_of(2, look, rows)
            rows = rows if rows_left < bases else min(bases, (rows_left - bases) // 2)
            if rows >= 2 * len(own):  # Too few for all bases, so this look is not counted.
                return round_of(1, look, rows, counts=False)
        if has_rows and max(needed, least) + 2 * least < left and self._rounds < _MAX_ROUNDS:
            return round_of(2, needed + 1, rows)
        needed = math.ceil((1 + _SLACK) * needed)  # No round can follow to make up for this one.
        self.limit = "max_shots" if needed >= left else None if has_rows else "max_circuits"
        return round_of(1, min(needed, left), rows_left)

    def weigh(self, round_: Round, variances: np.ndarray, shots: int) -> list[float]:
        """Return the weights of a round's folds, given their variances by observable."""
        weights = [self.weight_left * round_.counts] * round_.folds
        if round_.folds == 2:
            weights = [self._weight_from(other / 2, shots) / 2 for other in variances[::-1]]
        self.seen += shots
        self._variance = self._variance + np.square(weights) @ variances
        self.weight_left -= sum(weights)
        return weights

    def _look(self, needed: int, doubt: float, has_rows: bool) -> float:
        """Return the shots of a look at the variance before the bulk is spent, or 0."""
        look = _LOOK_PART * min(needed, self.shots_left)
        if self.seen:
            doubt = math.sqrt(KURTOSIS / self.seen) * has_rows
        else:  # The variance may be far lower than any model says, so risk no more than a job.
            look = min(look, _JOB_SHOTS)
        if not (has_rows or self.seen) and doubt:  # The last round comes next, and must be right.
            return max(look, min(_ENOUGH_SHOTS, needed, self.shots_left) / 2)
        saved = (
            min(needed, self.shots_left) * (doubt - math.sqrt(KURTOSIS / (self.seen + look))) / 2
        )
        return look * (saved > self.round_shots)

    def _top_up(
        self, spreads: np.ndarray, parts: np.ndarray, at_hand: np.ndarray, pooled: np.ndarray
    ) -> np.ndarray:
        """Return the shots to add to each pooled experiment, and set their variance aside."""
        if self.precision is None:  # Being short by half costs under a tenth of the variance.
            wanted = parts * (self.shots_left + at_hand.sum())
            short = at_hand < wanted / 2
        else:
            needed = parts * _total_spread(spreads, parts).max() / self.precision**2
            wanted = np.maximum(_HEADROOM * needed, _ENOUGH_SHOTS)
            short = at_hand * (1 + _SLACK) < wanted / _HEADROOM
        most = self.shots_left * parts / (1 if self.weight_left else parts[pooled].sum() or 1)
        extra = np.rint(np.minimum(wanted - at_hand, most - 0.25)).astype(int) * (pooled & short)
        extra *= (extra >= self._least) & (self._rows_left >= 4 * len(parts))
        extra = np.where(pooled & (at_hand == 0), np.maximum(extra, self._least), extra)
        if self.precision is not None:  # Where shots are short, the others keep half their room.
            variance = 1 / (at_hand + extra)[pooled] @ spreads[pooled]
            most_variance = self.precision**2 * (1 + parts[pooled].sum()) / 2
            self._pooled_variance = np.minimum(variance, most_variance)
        return extra

    def _split_shots(self, total: float, parts: np.ndarray) -> np.ndarray:
        return _split(total, parts, self._least if len(parts) > 1 else 1)

    def _weight_from(self, variances: np.ndarray, shots: int) -> float:
        """Return the weight that a round of these variances deserves."""
        precision, left = self.precision or math.inf, self.weight_left
        room = self._room(precision)
        lacking = self._fewest_shots(precision, variances.max() * shots) - self.seen
        fits = (left**2 * variances <= room + _SLACK * precision**2).all()
        if fits and (1 + _SLACK) * shots >= lacking:
            return left
        part = min(
            1 - _SLACK, 1 / max(1, (left**2 * variances / room).max()), shots / max(1, lacking)
        )
        return left * max(part, shots / (shots + self.shots_left))

    def _room(self, precision: float) -> np.ndarray:
        """Return the variance that further rounds may add."""
        target = precision**2 - self._pooled_variance
        return np.maximum(target - self._variance, _LEAST_ROOM * self.weight_left * target)

    def _shots_needed(
        self, belief: Belief, variances: np.ndarray, precision: float, bases: float
    ) -> int:
        room = self._room(precision) / self.weight_left**2
        # What the belief knows of its own experiment is scaled up to all of them.
        scale = np.divide(
            variances, belief.variances, np.ones(len(room)), where=belief.variances > 0
        )
        if self._rows_left < min(bases, self.shots_left):
            floor = scale * belief.between / self._rows_left  # No number of shots gets under this,
            room = np.maximum(room - floor, np.maximum(room, floor) / 4)  # so stop near it.
        elif self._granule > 1:
            variances = variances + scale * belief.between * belief.row_shots
        needed = (variances / room).max()
        if belief.design.stratified and self._rows_left >= bases:  # The floor of the error bar.
            needed = max(needed, (belief.jumps * np.sqrt(2 / room)).max())
        needed += math.sqrt(KURTOSIS * needed) + self._costly * min(needed, _JOB_SHOTS) / 2
        fewest = self._fewest_shots(precision, variances.max()) - self.seen
        least = max(_UNCOUNTED_PART * self.seen, _FEWEST_PILOT_SHOTS)  # To be worth its round.
        return math.ceil(min(max(needed, fewest, least), _NO_CAP))

    def _fewest_shots(self, precision: float, variance: float) -> float:
        """Return the shots that guard against a rare outcome, whatever variance has been seen.

        One that turns the heaviest term is always allowed for. One that turns many terms at
        once matters less the more shots the scatter itself asks for.
        """
        heaviest = abs(self._observables.coefficients).max() / precision
        whole = self._swing / precision - variance / precision**2
        return max(_FEWEST_SHOTS, _RARE_OUTCOME_SHOTS * max(heaviest, whole))


def _parts(spreads: np.ndarray) -> np.ndarray:
    """Return each experiment's part of the shots, for the least variance."""
    deviations = np.sqrt(spreads.max(axis=1)) + np.finfo(float).tiny
    # A deviation that looks like 0 may not be, so some shots are shared out evenly.
    parts = np.maximum(deviations / deviations.sum(), _UNCOUNTED_PART / len(deviations))
    return parts / parts.sum()


def _total_spread(spreads: np.ndarray, parts: np.ndarray) -> np.ndarray:
    return 1 / parts @ spreads


def _row_parts(experiments: Sequence[Experiment]) -> np.ndarray:
    rows = np.array([_PLANNED_ROWS if e.observables or e.bases else 1 for e in experiments])
    return rows / rows.sum()


def _split(total: float, parts: np.ndarray, least: int) -> np.ndarray:
    """Return whole numbers of at least ``least``, which add up to the total if that allows it."""
    ends = np.cumsum(parts) / np.cumsum(parts)[-1] * max(0, int(total) - least * len(parts))
    return least + np.diff(ends.astype(np.int64), prepend=0)
