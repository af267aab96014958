import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import PauliList
from scipy.sparse import csr_array

from qiskit_lbcs.paulis import PauliStrings, bits
from qiskit_lbcs.paulis.grouping import group_terms
from qiskit_lbcs.paulis.parities import weigh_shots
from tests.exact import covers

widths, seeds = st.sampled_from([1, 3, 63, 64, 65, 130]), st.integers(0, 2**32)


def sparse_strings(count, width, rng):
    letters = rng.integers(3, size=(count, width))
    return PauliStrings.from_letters(np.where(rng.random(letters.shape) < 2 / width, letters, 3))


@given(widths, seeds)
def test_masks_are_those_of_qiskit(width, seed):
    strings = PauliStrings.from_letters(np.random.default_rng(seed).integers(4, size=(9, width)))
    paulis = PauliList(strings.labels())
    assert np.array_equal(bits.unpack(strings.x, width), paulis.x)
    assert np.array_equal(bits.unpack(strings.z, width), paulis.z)


@given(widths, seeds)
def test_coverage_and_parities_match_slow_twins(width, seed):
    rng = np.random.default_rng(seed)
    terms = sparse_strings(20, width, rng)
    bases = PauliStrings.from_letters(rng.integers(3, size=(6, width)))
    expected = np.array([[covers(b, t) for t in terms.labels()] for b in bases.labels()])
    assert np.array_equal(bases.coverage(terms).toarray(), expected)

    weights, counts = expected * rng.normal(size=expected.shape), rng.integers(1, 1500, size=6)
    outcomes = rng.random((counts.sum(), width)) < 0.5
    signs = (-1) ** (outcomes.astype(int) @ (terms.letters() != 3).T)
    starts = np.append(0, np.cumsum(counts))
    values, sums = weigh_shots(terms, csr_array(weights), starts, bits.pack(outcomes))
    assert np.allclose(values, np.sum(np.repeat(weights, counts, axis=0) * signs, axis=1))
    assert np.array_equal(sums, np.add.reduceat(signs, starts[:-1])[expected])


@pytest.mark.parametrize("width", [4, 9, 70])
def test_groups_are_those_of_the_stock_estimator(width, rng):
    terms = sparse_strings(80, width, rng).unique()[0]
    labels = np.array(terms.labels())
    bases, groups = group_terms(terms)
    expected = PauliList(sorted(labels)).group_commuting(qubit_wise=True)
    ours = {frozenset(labels[groups == group]) for group in range(len(bases))}
    assert ours == {frozenset(group.to_labels()) for group in expected}
    assert all(covers(bases.labels()[g], label) for g, label in zip(groups, labels, strict=True))
