"""Moving the shares of bases, and the importances of observables, towards their best values.

The aim is the least largest variance. That is the least weighted sum ``sum_j importance[j] V_j``
under the importances that make it largest, so the two are moved in turn.
"""

from __future__ import annotations

import numpy as np

_SHARE_POWER = 0.9
"""With 0.5 a step is exact for bases that share no term, and from 1 on their shares swing."""
_LEAST_SHARE = 1e-14
"""A share of 0 could never grow again."""
_LEAST_IMPORTANCE = 0.1
"""Times the mean. Starving an easy observable until it is as hard as the rest saves next to
nothing."""


def shift_shares(shares: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Take one step towards equal gains. A gain is minus the variance's derivative by a share."""
    shares = np.maximum(shares * (gains / (shares @ gains)) ** _SHARE_POWER, _LEAST_SHARE)
    return shares / shares.sum()


def shift_importance(importance: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Take one step towards the weights under which a sum of variances acts as their maximum."""
    importance = importance * np.sqrt(variances / variances.max())
    importance = np.maximum(importance / importance.sum(), _LEAST_IMPORTANCE / len(importance))
    return importance / importance.sum()
