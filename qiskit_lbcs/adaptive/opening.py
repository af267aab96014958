"""How to take a first look at a state, so as to end up no worse than plain grouping.

Shots in Z give the model from which a joint design has its gain. They say nothing of how much the
other bases scatter, which is harmless while each of those has a small share. Otherwise the look is
a *trial*: it runs plain grouping, which costs nothing beside it, and measures every group.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qiskit_lbcs.adaptive.belief import Belief
from qiskit_lbcs.bias import Planner, TableDesign, greedy_cover
from qiskit_lbcs.paulis import Observables

_MOST_GROUPS = 30
"""In the shortest trial, each of so many equal groups has the shots to show its variance."""
_SURE_GAIN = 3.0
"""A gain that leaves room for a basis to have three times the share that it deserves."""
_NARROW_GAIN = 1.25
"""A smaller gain, which the state may well take away, cannot pay for a whole pilot."""
SHORT_PILOT = 0.2
"""Of a whole one: 1 % of the shots."""


@dataclass(frozen=True, eq=False)
class Opening:
    """What the coefficients alone say of the first look at these observables."""

    observables: Observables

    @cached_property
    def _cover(self) -> tuple[np.ndarray, np.ndarray]:
        """The best shares of a first cover in a random state, and those off the diagonal."""
        sizes = self.observables.sizes
        bases, shares = greedy_cover(self.observables.terms, sizes / sizes.max())
        return shares, shares[~bases.is_diagonal]

    @property
    def _gain(self) -> float:
        """How many times better those shares are than equal ones."""
        shares = self._cover[0]
        return float(len(shares) * shares @ shares)

    @property
    def pilot(self) -> float:
        """The length of a pilot in Z, as a part of a whole one."""
        return 1.0 if self._gain > _NARROW_GAIN else SHORT_PILOT

    def needs_trial(self, max_rows: float) -> bool:
        """Return whether a basis that a pilot would not see may matter, and rows allow."""
        shares, others = self._cover
        is_large = others.max(initial=0) * _MOST_GROUPS > min(self._gain, _SURE_GAIN)
        is_close = self._gain < _SURE_GAIN and len(shares) <= _MOST_GROUPS
        return (is_large or is_close) and 1 < len(shares) <= max_rows

    @cached_property
    def grouping(self) -> TableDesign:
        """Plain grouping with equal shares."""
        return Planner(self.observables, None).grouping()

    @cached_property
    def trial(self) -> Belief:
        """Plain grouping, with more shots in Z where that has many or large terms."""
        shares, others = self._cover
        design, wanted = self.grouping, (1 - others.sum()) / 2
        # The most that can be gained is when Z terms turn out not to scatter at all.
        promise = min(len(shares), self._gain / others.sum() ** 2)
        if (in_z := design.bases.is_diagonal).any():
            raised = np.maximum(design.shares, wanted * in_z / in_z.sum())
            design = replace(design, shares=raised / raised.sum())
        return replace(Belief.of(design, adaptive=True), trial=promise)
