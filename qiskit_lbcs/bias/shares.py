"""Moving the shares of bases, and the importances of observables, towards their best values.

The aim is the least largest variance. That is the least weighted sum ``sum_j importance[j] V_j``
under the importances that make it largest, so the two are moved in turn. The importances settle
at the tenth power of the variances: a true maximum would have them swing from one to another.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.machine import Kernel

_SHARE_POWER = 0.9
"""With 0.5 a step is exact for bases that share no term, and from 1 on their shares swing."""
_LEAST_SHARE = 1e-14
"""A share of 0 could never grow again."""
_IMPORTANCE_POWER = 10
_LEAST_IMPORTANCE = 0.1
"""Times the mean. Starving an easy observable until it is as hard as the rest saves next to
nothing."""


def shift_shares(shares: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Take one step towards equal gains. A gain is minus the variance's derivative by a share."""
    shares = np.maximum(shares * (gains / (shares @ gains)) ** _SHARE_POWER, _LEAST_SHARE)
    return shares / shares.sum()


def shift_importance(importance: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Take one step towards the weights under which a sum of variances acts as their maximum."""
    importance = np.sqrt(importance ** (2 - 1 / _IMPORTANCE_POWER) * variances / variances.max())
    importance = np.maximum(importance / importance.sum(), _LEAST_IMPORTANCE / len(importance))
    return importance / importance.sum()


def worth_keeping(
    coverage: csr_array, shares: np.ndarray, scores: np.ndarray, price: float
) -> np.ndarray:
    """Drop, smallest first, each basis that saves under ``price`` of the variance. Say which stay.

    A term whose bases have the share ``w`` adds ``score w`` to the variance, and that grows as
    ``1 / w`` when it loses one. No term loses its last.
    """
    kept = np.ones(len(shares), bool)
    order = np.argsort(shares, kind="stable")
    _prune(coverage.indptr, coverage.indices, shares, order, scores, shares @ coverage, price, kept)
    return kept


@Kernel
def _prune(
    indptr: np.ndarray,
    terms: np.ndarray,
    shares: np.ndarray,
    order: np.ndarray,
    scores: np.ndarray,
    totals: np.ndarray,
    price: float,
    kept: np.ndarray,
) -> None:
    counts, costs, variance = np.zeros(len(scores), np.int64), np.empty(len(scores)), 0.0
    for t in terms:
        counts[t] += 1
    for t in range(len(scores)):
        costs[t] = scores[t] * totals[t] ** 2
        variance += scores[t] * totals[t]
    for k in order:
        own, loss = terms[indptr[k] : indptr[k + 1]], 0.0
        for t in own:
            left = totals[t] - shares[k]
            loss += costs[t] / (left * totals[t]) if counts[t] > 1 and left > 0 else np.inf
        if shares[k] * (loss / variance - 1) < price:
            kept[k] = False
            for t in own:
                totals[t] -= shares[k]
                counts[t] -= 1
