"""The loop of rounds: what it evaluates, when it warns, and how it shares shots."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, random_statevector

from qiskit_lbcs import LBCSEstimator
from qiskit_lbcs.batches import moments
from tests import exact
from tests.samplers import SpySampler

H = SparsePauliOp(["ZZI", "XXI", "IYY", "IIZ"], [1, 0.5, 0.7, -0.3])
CIRCUIT = exact.prepare(random_statevector(8, seed=3))


def test_each_batch_is_evaluated_once(monkeypatch):
    seen, evaluate = [], moments._evaluate
    monkeypatch.setattr(moments, "_evaluate", lambda b, g: seen.append(b) or evaluate(b, g))
    result = LBCSEstimator(seed=1).run([(CIRCUIT, H)], precision=0.005).result()[0]
    assert result.records[0].estimate(H).value == result.data.evs
    assert len(seen) == len(set(seen)) >= 2


def test_a_hopeless_precision_warns_before_the_budget_is_spent(monkeypatch):
    sampler, spent = SpySampler(), []
    estimator = LBCSEstimator(sampler, max_shots=100_000, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        monkeypatch.setattr(warnings, "showwarning", lambda *_: spent.append(sampler.shots))
        estimator.run([(CIRCUIT, H)], precision=1e-4).result()
    assert spent[0] < 10_000 < 90_000 < sampler.shots


@pytest.mark.parametrize(("error", "least", "most"), [(0.002, 0.0, 0.3), (0.1, 0.4, 0.8)])
def test_calibration_gets_the_shots_that_its_noise_asks_for(error, least, most):
    """A term of mean 1 is as noisy as its calibration. One of mean 0 does not need it."""
    circuit = QuantumCircuit(2)
    circuit.h(1)
    observable = SparsePauliOp(["IZ", "ZI"], [1, 0.5])
    sampler = SpySampler(1, [(error, error)] * 2)
    estimator = LBCSEstimator(sampler, readout_mitigation=True, seed=1)
    result = estimator.run([(circuit, observable)], precision=0.004).result()[0]
    exact.assert_within(result.data, 1)
    assert least < 1 - result.records[0].shots / result.metadata["shots"] < most
    assert np.isclose(result.data.stds, 0.004, rtol=0.25)
