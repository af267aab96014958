"""Spin-free operators, made with qiskit-nature and not with the package."""

import itertools

import numpy as np
from qiskit_nature.second_q.mappers import InterleavedQubitMapper, JordanWignerMapper
from qiskit_nature.second_q.operators import FermionicOp


def random_integrals(n, rng):
    one, two = rng.normal(size=(n, n)), rng.normal(size=(n,) * 4) / n
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = two + two.transpose(axes)
    return one + one.T, two


def mapped(one, two=None, *, interleaved=False):
    """Return the qubit operator of integrals in chemists' order."""
    n, terms = len(one), {}
    for s, (p, q) in itertools.product((0, n), np.ndindex(n, n)):
        terms[f"+_{p + s} -_{q + s}"] = one[p, q]
    if two is not None:
        for s, t, (p, q, r, u) in itertools.product((0, n), (0, n), np.ndindex(two.shape)):
            terms[f"+_{p + s} +_{r + t} -_{u + t} -_{q + s}"] = two[p, q, r, u] / 2
    mapper = InterleavedQubitMapper(JordanWignerMapper()) if interleaved else JordanWignerMapper()
    return mapper.map(FermionicOp(terms, num_spin_orbitals=2 * n))


def random_operator(n, rng, *, interleaved=False):
    return mapped(*random_integrals(n, rng), interleaved=interleaved)
