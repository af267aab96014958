"""Spin-free operators as vectors, and the part of them that a set of rotated orbitals measures.

Let ``x[p, q]`` be the real part of ``a+_p a_q``, summed over the spins, less the identity matrix.
List its upper triangle, and then the number 1, as ``e``. A real, spin-free one- and two-body
operator is ``e Q e`` for a symmetric ``Q``, and its *vector* is ``pack(Q)`` without the constant.

After a rotation, a shot gives the diagonal of ``x``. Let ``d`` be that, and then the number 1.
A basis measures ``d C d``, and its *weights* are ``pack(C)`` without the constant. Their
counterparts ``pack(d d)`` are the *features* of the shot.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np


@cache
def triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows and columns of an upper triangle, and the factors that keep its norm."""
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1, math.sqrt(2))


def pack(matrices: np.ndarray) -> np.ndarray:
    """Return the upper triangles of symmetric matrices, as vectors of the same inner products."""
    rows, columns, factors = triangle(matrices.shape[-1])
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return flat.take(rows * matrices.shape[-1] + columns, axis=-1) * factors


def unpack(vectors: np.ndarray) -> np.ndarray:
    """Invert :func:`pack`. A missing last entry is 0."""
    places, factors = _places(vectors.shape[-1])
    return vectors.take(places, axis=-1) * factors.astype(np.result_type(vectors, np.float32))


@cache
def _places(length: int) -> tuple[np.ndarray, np.ndarray]:
    size = math.ceil((math.sqrt(8 * length + 1) - 1) / 2)
    rows, columns, factors = (part[:length] for part in triangle(size))
    places, inverses = np.zeros((size, size), int), np.zeros((size, size))
    places[rows, columns] = places[columns, rows] = np.arange(length)
    inverses[rows, columns] = inverses[columns, rows] = 1 / factors
    return places, inverses


def recentre(vectors: np.ndarray, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write quadratic forms about ``centre``. Return their new vectors, and their values there."""
    forms = unpack(vectors)
    half = (forms[..., :-1, :-1] @ centre[..., None])[..., 0]
    values = np.sum((half + 2 * forms[..., :-1, -1]) * centre, axis=-1)
    forms[..., :-1, -1] += half
    return pack(forms)[..., :-1], values


def features_of(values: np.ndarray) -> np.ndarray:
    """Return the features of shots, from the diagonal of ``x`` in each."""
    padded = np.column_stack([values, np.ones(len(values))])
    rows, columns, factors = triangle(padded.shape[1])
    return (padded[:, rows] * padded[:, columns] * factors)[:, :-1]


@dataclass(frozen=True, eq=False)
class Frames:
    """Bases of orbitals. Column ``p`` of ``rotations[k]`` is orbital ``p`` of basis ``k``.

    Each stands for the linear map ``A_k'`` from its weights to an operator's vector. Weights have
    the shape ``(operators, bases, features)``.
    """

    rotations: np.ndarray

    def __len__(self) -> int:
        return len(self.rotations)

    @cached_property
    def readers(self) -> np.ndarray:
        """For each basis, the matrix that turns ``e`` into ``d``."""
        orbitals = self.rotations.mT
        rows, columns, factors = triangle(orbitals.shape[1])
        readers = np.zeros((len(self), orbitals.shape[1] + 1, len(rows) + 1))
        readers[:, :-1, :-1] = orbitals[..., rows] * orbitals[..., columns] * factors
        readers[:, -1, -1] = 1
        return readers

    def diagonal(self, matrix: np.ndarray) -> np.ndarray:
        """Return the diagonal, in each basis, of a packed one-body matrix."""
        return self.readers[:, :-1, :-1] @ matrix

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """Return ``A_k y`` for each vector and basis."""
        readers = self.readers
        halves = readers.reshape(-1, readers.shape[2]) @ unpack(vectors)
        return pack(halves.reshape(-1, *readers.shape) @ readers.mT)[..., :-1]

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """Return the operators that the weights measure in all, ``sum_k A_k' c_k``."""
        return pack(_sandwiches(self.readers, unpack(weights)))[..., :-1]

    def operators(self, weights: np.ndarray) -> np.ndarray:
        """Return the operator that each basis measures, ``A_k' c_k``."""
        return pack(self.readers.mT @ unpack(weights) @ self.readers)[..., :-1]

    def squares(self, weights: np.ndarray) -> np.ndarray:
        """Return roughly the diagonal of ``sum_k A_k' diag(weights[k]) A_k``."""
        factors = triangle(self.readers.shape[1])[2][:-1]
        rows, columns, _ = triangle(self.readers.shape[2])
        return _sandwiches(self.readers**2, unpack(weights * factors))[0, rows, columns][:-1]

    def slopes(self, weights: np.ndarray, forms: np.ndarray) -> np.ndarray:
        """Return the derivative by the rotations of ``sum_jk pack(forms[j, k]) A_k' c_jk``."""
        by_diagonal = np.sum(unpack(weights) @ self.readers @ forms, axis=0)
        return 4 * (unpack(by_diagonal[:, :-1, :-1]) @ self.rotations.mT[..., None])[..., 0].mT


def _sandwiches(readers: np.ndarray, forms: np.ndarray) -> np.ndarray:
    stack = readers.reshape(-1, readers.shape[2])
    return stack.T @ (forms @ readers).reshape(-1, *stack.shape)


def eigenbases(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rotations and weights that measure an operator exactly: its low-rank factorisation.

    The first is for its one-body part. Each other is for the square of a one-body operator, from
    the largest down.
    """
    form = unpack(vector)
    sizes, factors = np.linalg.eigh(form[:-1, :-1])
    order = np.argsort(-np.abs(sizes), kind="stable")
    values, rotations = np.linalg.eigh(unpack(np.vstack([form[-1, :-1], factors.T[order]])))
    forms = np.zeros((len(values), values.shape[1] + 1, values.shape[1] + 1))
    forms[0, :-1, -1] = values[0]
    forms[1:, :-1, :-1] = sizes[order, None, None] * values[1:, :, None] * values[1:, None, :]
    return rotations, pack(forms)[:, :-1]
