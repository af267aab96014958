"""Batches give no bias at any budget: exactly, by enumerating their random draws."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import random_density_matrix, random_statevector

from qiskit_lbcs import BiasOptimizer, Reference
from qiskit_lbcs.batches import draw_batch, moments_of
from qiskit_lbcs.bias import TableDesign, design_of
from qiskit_lbcs.paulis import Observables
from tests import exact


class Fixed:
    """Stands for the generator: one order of the bases, and one start for the systematic draw."""

    def __init__(self, start):
        self._start = start

    def permutation(self, items):
        return items[::-1]

    def random(self):
        return self._start


def all_draws(design, shots, **limits):
    """Return each plan with its probability, finding where the draw changes by bisection."""

    def draw(start):
        return draw_batch(design, design.shares, shots, Fixed(start), **limits)

    def split(low, high, first, last):
        if np.array_equal(first.places, last.places) or high - low < 1e-11:
            return [(high - low, first)]
        middle = (low + high) / 2
        plan = draw(middle)
        return split(low, middle, first, plan) + split(middle, high, plan, last)

    pieces = split(0, 1 - 1e-13, draw(0), draw(1 - 1e-13))
    runs = (list(run) for _, run in itertools.groupby(pieces, lambda p: p[1].places.tolist()))
    return [(sum(chance for chance, _ in run), run[0][1]) for run in runs]


def expected_value(plan, state):
    """The value is linear in each shot, so vary the shots of one basis at a time."""
    zeros = np.zeros((plan.shots.sum(), 1), np.uint64)
    batch = replace(plan, outcomes=zeros)
    total = base = moments_of(batch).value[0]
    for k, basis in enumerate(plan.bases.labels()):
        for outcome, probability in enumerate(exact.outcome_probabilities(state, basis)):
            outcomes = zeros.copy()
            outcomes[batch.basis_starts[k] : batch.basis_starts[k + 1]] = outcome
            total += probability * (moments_of(replace(plan, outcomes=outcomes)).value[0] - base)
    return total


@pytest.mark.parametrize("make_state", [random_statevector, random_density_matrix])
@pytest.mark.parametrize(
    ("shots", "limits"),
    [
        (1, {"max_rows": 99}),
        (4, {"max_rows": 99}),
        (45, {"max_rows": 99}),
        (500, {"max_rows": 1}),
        (500, {"max_rows": 4}),
        (120, {"max_rows": 6, "row_shots": 20}),
    ],
)
def test_expectation_over_all_draws_is_exact(make_state, shots, limits):
    rng = np.random.default_rng(shots)
    observable = exact.random_observable(3, 14, rng)
    observable.coeffs[-1] = 6
    state, observables = make_state(8, seed=shots), Observables.read(observable)
    design = design_of(BiasOptimizer(Reference("101")).optimize(observable), observables)
    draws = all_draws(design, shots, **limits)
    assert len(draws) > 1
    value = observables.constants[0] + sum(p * expected_value(plan, state) for p, plan in draws)
    assert value == pytest.approx(exact.mean(state, observable), abs=1e-7)


@given(st.integers(0, 2**31), st.integers(1, 3000), st.integers(1, 60), st.sampled_from([0, 1, 7]))
def test_budgets_hold_for_any_shares(seed, shots, max_rows, row_shots):
    rng = np.random.default_rng(seed)
    observable = exact.random_observable(4, 30, rng)
    observables = Observables.read(observable)
    for method in ("joint", "local", "ldf"):
        design = design_of(BiasOptimizer(method=method).optimize(observable), observables)
        shares = np.ones(1)
        if design.stratified:
            shares = rng.lognormal(0, rng.choice([0, 2, 8]), len(design.bases))
            design = replace(design, shares=(shares := shares / shares.sum()))
        plan = draw_batch(
            design, shares, shots + row_shots, rng, max_rows=max_rows, row_shots=row_shots or None
        )
        assert len(plan.rows) <= max_rows
        assert plan.shots.min() >= 1
        if row_shots:
            assert set(plan.shots) == {row_shots}
            assert plan.shots.sum() <= shots + row_shots
        else:
            assert plan.shots.sum() == shots


def test_a_tiny_basis_takes_no_rows_from_a_large_one(rng):
    observables = Observables.read({"X": 1.0, "Y": 1.0, "Z": 1e-3})
    bases, shares = observables.terms, np.abs(observables.row(0)) / 2.001
    coverage = bases.coverage(bases)
    design = TableDesign.by_share(observables, bases, shares, coverage, stratified=True)
    batch = draw_batch(design, shares, 2100, rng, max_rows=21, row_shots=100)
    assert sorted(np.diff(batch.basis_starts)) == [100, 1000, 1000]
