"""The covariances of features among independent electrons, by Wick's theorem.

In a basis, let ``K`` be the density matrix of a spin and ``H = 1 - K``. With ``d`` the occupations
less their means, and ``*`` the product entry by entry, ``a d + d J d`` has the variance

    sum_spins tr(F K F H) + 2 tr(J C J C) - 2 sum_spins sum_pqrs J_pq J_rs K_pr H_rq K_qs H_sp,

where ``F = diag(a) + J * (H - K)`` and ``C = sum_spins K * H``.
"""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.bias.orbital.frames import triangle, unpack
from qiskit_lbcs.machine import Kernel


def covariances(densities: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """Return the covariance of each basis's features, which are taken about their means."""
    filled = np.ascontiguousarray(rotations.mT[:, None] @ densities @ rotations[:, None])
    return _covariances(filled, *(part[:-1] for part in triangle(densities.shape[1] + 1)))


def slopes(densities: np.ndarray, rotations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the derivative by the rotations of the summed variances, at fixed weights."""
    n, total = densities.shape[1], np.zeros_like(rotations)
    halves = densities @ rotations[:, None]
    filled = rotations.mT[:, None] @ halves
    empty = np.eye(n) - filled
    pairs = np.sum(filled * empty, axis=1, keepdims=True)
    for form in unpack(weights)[:, :, None]:
        two = form[..., :-1, :-1]
        one = 2 * form[..., -1:, :-1] * np.eye(n) + two * (empty - filled)
        by_density = one @ (empty - filled) @ one - 2 * two * (filled @ one @ empty) * 2
        by_density += 4 * (two @ pairs @ two) * (empty - filled)
        by_density -= _exchange_slopes(np.ascontiguousarray(filled), two[:, 0].copy())
        total += np.sum(halves @ (by_density + by_density.mT), axis=1)
    return total


@Kernel
def _covariances(
    filled: np.ndarray, rows: np.ndarray, columns: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    n, size = filled.shape[2], len(rows)
    result = np.zeros((len(filled), size, size))
    for k in range(len(filled)):
        empty = np.eye(n) - filled[k]
        pairs = filled[k, 0] * empty[0] + filled[k, 1] * empty[1]
        for i in range(size):
            p, linear = rows[i], columns[i] == n
            q = p if linear else columns[i]
            for j in range(i + 1):
                r, other = rows[j], columns[j] == n
                s = r if other else columns[j]
                quadratic = not (linear or other)
                total = quadratic * (pairs[p, r] * pairs[q, s] + pairs[p, s] * pairs[q, r])
                for spin in range(2):
                    kpr, kps = filled[k, spin, p, r], filled[k, spin, p, s]
                    kqr, kqs = filled[k, spin, q, r], filled[k, spin, q, s]
                    hpr, hps = empty[spin, p, r], empty[spin, p, s]
                    hqr, hqs = empty[spin, q, r], empty[spin, q, s]
                    left = 1.0 if linear else empty[spin, p, q] - filled[k, spin, p, q]
                    right = 1.0 if other else empty[spin, r, s] - filled[k, spin, r, s]
                    total += left * right * (kpr * hqs + kps * hqr + kqr * hps + kqs * hpr) / 4
                    total -= quadratic * (kpr * hqr * kqs * hps + kps * hqs * kqr * hpr)
                result[k, i, j] = result[k, j, i] = total * factors[i] * factors[j]
    return result


@Kernel
def _exchange_slopes(filled: np.ndarray, two: np.ndarray) -> np.ndarray:
    """Return the derivative of the last term by each ``K``."""
    n = filled.shape[2]
    result = np.zeros_like(filled)
    for k in range(len(filled)):
        for spin in range(2):
            own, empty = filled[k, spin], np.eye(n) - filled[k, spin]
            for p in range(n):
                for q in range(n):
                    for r in range(n):
                        total = 0.0
                        for s in range(n):
                            total += two[k, r, s] * own[q, s] * empty[p, s]
                        result[k, spin, p, r] += 4 * two[k, p, q] * total * empty[q, r]
                        result[k, spin, q, r] -= 4 * two[k, p, q] * total * own[p, r]
    return result
