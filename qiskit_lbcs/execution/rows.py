"""Choosing the shots of a row, where all the rows of a job must be equally long."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MAX_ROW_SHOTS = 2048
"""Aer seeds the noisy shots of each row one after another, and its rows 2,113 apart. Longer rows
would repeat each other's shots on any Sampler that is built on Aer."""
_MANY_ROWS = 50_000


@dataclass(frozen=True)
class RowSizes:
    """The row lengths that a plan can take, and the best. Divisors of ``shots`` waste none."""

    shots: int
    least: int
    best: int
    most: int

    @classmethod
    def of(cls, shots: int, best_rows: int, fewest_rows: int, max_rows: int) -> RowSizes:
        """Return the lengths that go with these numbers of rows."""
        least = -(-shots // max_rows)
        best = max(least, min(shots // best_rows, MAX_ROW_SHOTS))
        most = max(best, min(shots // fewest_rows, MAX_ROW_SHOTS))
        return cls(shots, max(least, min(best, shots // _MANY_ROWS)), best, most)


def common_row_shots(plans: Sequence[RowSizes]) -> list[int]:
    """Return a row length for each plan, with as few different lengths as the plans allow."""
    lengths = [0] * len(plans)
    waiting = sorted(range(len(plans)), key=lambda i: plans[i].most)
    while waiting:
        most = plans[waiting[0]].most
        group = [i for i in waiting if plans[i].least <= most]
        waiting = [i for i in waiting if plans[i].least > most]
        least = max(plans[i].least for i in group)
        best = max(least, min(plans[i].best for i in group))
        # Of the lengths near the best, take the one that leaves the fewest shots over.
        options = np.arange(best, max(least, best // 2, best - 1000) - 1, -1)
        if best == least:
            options = np.arange(best, min(most, best + min(best // 4, 1000)) + 1)
        left_over = sum(shots % options for shots in {plans[i].shots for i in group})
        for i in group:
            lengths[i] = int(options[np.argmin(left_over)])
    return lengths
