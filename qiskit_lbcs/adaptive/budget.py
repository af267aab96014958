"""Sizing the rounds of one parameter set, and weighting them without bias.

The estimate is a weighted sum of batches, and is unbiased if no batch's weight depends on its own
outcomes. A round is therefore two independent *folds*. Each fold's variance decides the weight of
the other, and whatever weight is not given out is left for a further round.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qiskit_lbcs.adaptive.belief import Belief
from qiskit_lbcs.paulis import Observables

_MAX_ROUNDS = 8
_NO_CAP = 2**40
_FEWEST_SHOTS = 128
_WORTH_SCOUTING = 10_000
_SLACK = 0.12
"""A run may end with a variance this far over its target."""
_CALIBRATION_PART = 1 / 3
_FEWEST_CALIBRATION_SHOTS = 1000
_RARE_OUTCOME_SHOTS = 4.0
"""Times a coefficient over the precision: the shots after which an outcome still unseen is too
rare to matter."""


@dataclass(frozen=True)
class Round:
    """What to measure next.

    Attributes:
        folds: The number of independent plans: 2, 1, or 0 to calibrate only.
        shots: The shots of each plan.
        rows: The most rows that each may have.
        counts: Whether the plans enter the estimate. A pilot does not.
    """

    folds: int
    shots: int
    rows: int
    counts: bool = True
    calibration_shots: int = 0
    calibration_rows: int = 0


class Budget:
    """The shots, rows and weight that are left. With no precision, all the shots are to be spent.

    ``granule`` is the fewest shots that the backend gives a row.
    """

    def __init__(
        self,
        observables: Observables,
        precision: float | None,
        shots: int,
        rows: int | None,
        granule: int,
    ) -> None:
        self.shots_left, self.rows_left = shots, rows or _NO_CAP
        self.weight_left = 1.0
        self.limit: str | None = None
        """The argument that cut the run short, if one did."""
        self._observables = observables
        self._precision = precision and min(max(precision, 1e-100), 1e100)  # To square it safely.
        self._granule = granule
        self._rounds = self._seen = 0
        self._variance = np.zeros(len(observables))
        self._calibration_variance = np.zeros(len(observables))

    def pilot(self) -> Round | None:
        """Return a short round in Z, if there is room for one."""
        expected = self.shots_left
        if self._precision is not None:
            observables = self._observables
            off_diagonal = observables.sizes[~observables.terms.is_diagonal] / self._precision
            bound = max(np.sum(off_diagonal**2), 3 * observables.norms.max() / self._precision)
            expected = int(min(expected, max(1000, bound)))
        if expected < 100 or self.shots_left < 20 * self._granule or self.rows_left < 16:
            return None
        return Round(1, min(max(expected // 20, 20), 1000), self.rows_left // 8, counts=False)

    def next_round(
        self, belief: Belief, calibrated: int | None, *, familiar: bool, costly: bool
    ) -> Round | None:
        """Return the next round, or None when the estimate is finished.

        Args:
            calibrated: The calibration shots at hand, or None without readout mitigation.
            familiar: Whether to trust the variances of earlier calls without a first look.
            costly: Whether a further round is worth avoiding, at the price of a few shots.
        """
        self._rounds += 1
        extra, extra_rows = self._calibration(belief, calibrated)
        if not self.weight_left:
            wanted = extra > (calibrated or 0) / 2 and self._rounds <= _MAX_ROUNDS + 1
            return Round(0, 0, 0, False, extra, extra_rows) if wanted and self._precision else None
        if self._precision is None:
            return Round(
                1, self.shots_left - extra, self.rows_left - extra_rows, True, extra, extra_rows
            )

        bases = len(belief.shares) if belief.design.stratified else math.inf
        needed = self._shots_needed(belief, self._precision, bases, costly)
        bases, rows_left = int(min(bases, needed)), self.rows_left - extra_rows
        has_rows = rows_left >= 6 * bases  # For two folds now, and two rounds more.

        if not familiar and (look := self._look(belief, needed, costly, has_rows)):
            extra = min(extra, max(look, _FEWEST_CALIBRATION_SHOTS))
            if has_rows:
                return Round(2, look // 2, rows_left // 6, True, extra, extra_rows)
            spare = rows_left - extra_rows - bases
            rows = rows_left // 5 if spare < 0 else min(bases, spare) * (4 * spare >= bases)
            if rows >= 2:
                return Round(1, look, rows, False, extra, extra_rows)

        left = self.shots_left - extra
        if has_rows and needed + 16 * self._granule < left and self._rounds < _MAX_ROUNDS:
            return Round(2, -(-needed // 2), rows_left // 6, True, extra, extra_rows)
        # The last round: none can follow to make up for it.
        needed = math.ceil(1.1 * needed)
        self.limit = "max_shots" if needed >= left else None if has_rows else "max_circuits"
        return Round(1, min(needed, left), rows_left, True, extra, extra_rows)

    def _look(self, belief: Belief, needed: int, costly: bool, has_rows: bool) -> int:
        """Return the shots for a look at the variance before the bulk is spent, or 0."""
        if has_rows:
            unknown = not (costly or self._seen or belief.counts.any())
            least = 2000 if unknown else _WORTH_SCOUTING
            worth: float = max(least, (40 if costly else 10) * self._seen)
        else:
            worth = math.inf if self._seen else 0
        if needed <= worth or self.shots_left <= 200 * self._granule:
            return 0
        look = needed // 4 if self._seen else min(max(needed // 6, 600), 4000)
        return min(look, needed // 2, self.shots_left // 4)

    def spend(self, shots: int, rows: int) -> None:
        """Count what a round used."""
        self.shots_left -= shots
        self.rows_left -= rows

    def weigh(self, round_: Round, variances: np.ndarray, shots: int) -> list[float]:
        """Return the weights of a round's batches, given their variances by observable."""
        weights = [self.weight_left * round_.counts] * round_.folds
        if round_.folds == 2:
            weights = [self._weight_from(other / 2, shots) / 2 for other in variances[::-1]]
        self._seen += shots
        self._variance += np.sum(np.square(weights)[:, None] * variances, axis=0)
        self.weight_left -= sum(weights)
        return weights

    def _weight_from(self, variances: np.ndarray, shots: int) -> float:
        """Return the weight that a round of these variances deserves."""
        precision, left = self._precision or math.inf, self.weight_left
        room = self._room(precision)
        lacking = self._fewest_shots(precision, variances.max() * shots) - self._seen
        if (left**2 * variances <= room + _SLACK * precision**2).all() and 1.1 * shots >= lacking:
            return left
        part = min(0.9, 1 / max(1, (left**2 * variances / room).max()), shots / max(1, lacking))
        return left * max(part, shots / (shots + self.shots_left))

    def _room(self, precision: float) -> np.ndarray:
        """Return the variance that further rounds may add."""
        target = precision**2 - np.minimum(
            self._calibration_variance, _CALIBRATION_PART * precision**2
        )
        return np.maximum(target - self._variance, 0.7 * self.weight_left * target)

    def _shots_needed(self, belief: Belief, precision: float, bases: float, costly: bool) -> int:
        room, variances = self._room(precision) / self.weight_left**2, belief.variances
        if self.rows_left < bases and self.rows_left < self.shots_left:
            floor = belief.between / self.rows_left  # No number of shots gets under this.
            room = np.maximum(room - floor, np.maximum(room, floor) / 4)
        elif self._granule > 1:
            variances = variances + belief.between * belief.row_shots
        needed = (variances / room).max()
        if belief.design.stratified and self.rows_left >= bases:  # The floor of the error bar.
            needed = max(needed, (belief.jumps * np.sqrt(2 / room)).max())
        needed += 0.02 * needed + 4 * math.sqrt(needed)
        if costly:  # A further job costs as much as thousands of shots.
            needed += 0.08 * needed + min(needed / 2, 1200)
        fewest = self._fewest_shots(precision, variances.max()) - self._seen
        return math.ceil(min(max(needed, fewest, self._seen / 20, 16), 1e15))

    def _fewest_shots(self, precision: float, variance: float) -> float:
        """Return the shots that guard against a rare outcome, whatever variance has been seen.

        One that turns the heaviest term is always allowed for. One that turns all the terms at
        once matters less the more shots the scatter itself asks for.
        """
        observables = self._observables
        heaviest = _RARE_OUTCOME_SHOTS * abs(observables.coefficients).max() / precision
        whole = _RARE_OUTCOME_SHOTS * observables.norms.max() / precision
        return max(_FEWEST_SHOTS, heaviest, whole - 5 * variance / precision**2)

    def _calibration(self, belief: Belief, calibrated: int | None) -> tuple[int, int]:
        """Return the calibration shots to add, and the rows that they may take."""
        if calibrated is None:
            return 0, 0
        wanted, most = self.shots_left / 4, self.shots_left // (3 if self.weight_left else 1)
        each = belief.variances / 4 if belief.calibration is None else belief.calibration
        if self._precision is not None:
            wanted = each.max() / (_CALIBRATION_PART * self._precision**2)
            wanted = max(wanted, _FEWEST_CALIBRATION_SHOTS)
        shots = int(min(wanted - calibrated, most)) if calibrated < 0.75 * wanted else 0
        rows = min(max(2, self.rows_left // 4), shots)
        if calibrated and (shots < 2 * self._granule or self.rows_left < 8):
            shots = rows = 0
        self._calibration_variance = each / max(1, calibrated + shots)
        return shots, rows
