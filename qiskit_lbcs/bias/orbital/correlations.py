"""The covariances of features in a correlated state, in any basis.

With ``S`` the covariance of all operators, which is computed once, they are ``A_k S A_k'``.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.bias.orbital.determinants import Determinants
from qiskit_lbcs.bias.orbital.frames import Frames, pack, recentre, triangle, unpack
from qiskit_lbcs.machine import chunks

_ROWS_AT_ONCE = 192
"""Enough for a product of matrices to run at full speed, and few enough for the cache."""


class Correlations:
    """``S`` for operators about a centre, in single precision, which is twice as fast."""

    def __init__(self, state: Determinants, centre: np.ndarray) -> None:
        covariance = state.covariance()
        shift = csr_array(recentre(np.eye(len(covariance)), -centre)[0])
        self._matrix = (shift @ (shift @ covariance).T).astype(np.float32)
        # S is its upper triangle plus the transpose. The rows of the triangle that belong to
        # e[i] e[j] have nothing for entries of e before i, so each i has a smaller cube.
        upper = np.triu(self._matrix) - np.diag(self._matrix.diagonal() / 2)
        firsts, _, factors = (part[:-1] for part in triangle(len(centre) + 1))
        self._cubes = [
            unpack(upper[firsts == i] * factors[firsts == i, None])[:, i:, i:].T.astype("f", "C")
            for i in range(len(centre))
        ]

    def covariances(self, frames: Frames) -> np.ndarray:
        """Return the covariance of each basis's features."""
        readers = frames.readers.astype(np.float32)
        parts = chunks(len(readers), _ROWS_AT_ONCE // readers.shape[1])
        return np.concatenate([self._sandwich(readers[part]) for part in parts])

    def slopes(self, frames: Frames, weights: np.ndarray) -> np.ndarray:
        """Return the derivative by the rotations of the summed variances, at fixed weights."""
        images = frames.operators(weights).astype(np.float32) @ self._matrix
        return 2 * frames.slopes(weights, unpack(images))

    def _sandwich(self, readers: np.ndarray) -> np.ndarray:
        """Turn each of the four indices of ``S`` from an entry of ``e`` into one of ``d``."""
        count, size, _ = readers.shape
        thirds = np.empty((count, size, len(self._cubes), size, size), np.float32)
        for i, cube in enumerate(self._cubes):
            own, side = np.ascontiguousarray(readers[..., i:]), len(cube)
            turned = (own.reshape(-1, side) @ cube.reshape(side, -1)).reshape(count, -1, side)
            turned = (turned @ own.mT).reshape(count, size, side, size)
            thirds[:, :, i] = own[:, None] @ turned
        whole = readers[:, None, :, :-1] @ thirds.reshape(count, size, -1, size * size)
        whole = whole.reshape(count, *[size] * 4).transpose(0, 1, 3, 2, 4)
        half = pack(pack(whole + whole.mT).transpose(0, 3, 1, 2))[:, :-1, :-1] / 2
        return half + half.mT
