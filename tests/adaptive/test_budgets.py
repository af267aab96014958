"""Any mix of options keeps its limits, counts truly and gives a finite answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector, random_statevector

from qiskit_lbcs import BiasOptimizer, LBCSEstimator
from tests import exact
from tests.samplers import SpySampler


@pytest.mark.filterwarnings("ignore:(PUB|In PUB|shots is)")
@settings(max_examples=120)
@given(
    seed=st.integers(0, 2**31),
    method=st.sampled_from(["joint", "joint", "local", "l1", "ldf"]),
    reference=st.sampled_from([None, "010"]),
    shots=st.none() | st.integers(16, 600),
    max_shots=st.integers(16, 1500) | st.just(30_000),
    cap=st.none() | st.integers(8, 300),
    precision=st.sampled_from([3.0, 0.3, 0.03]),
    mitigation=st.booleans(),
    on_sampler=st.booleans(),
    count=st.sampled_from([1, 2, 15]),
)
def test_limits_hold(
    seed,
    method,
    reference,
    shots,
    max_shots,
    cap,
    precision,
    mitigation,
    on_sampler,
    count,
):
    rng = np.random.default_rng(seed)
    if on_sampler and method != "joint" and cap is None:
        max_shots = min(max_shots, 400)  # A row for each shot is slow.
    sampler = SpySampler(seed, [(0.02, 0.05)] * 3 if mitigation else None) if on_sampler else None
    estimator = LBCSEstimator(
        sampler,
        bias=BiasOptimizer(reference, method=method),
        shots=shots,
        max_shots=max_shots,
        max_circuits=cap,
        readout_mitigation=mitigation,
        seed=seed,
    )
    observables = [exact.random_observable(3, rng.integers(12), rng) for _ in range(count)]
    spent = np.zeros(2, int)
    for state in (Statevector.from_label("010"), random_statevector(8, seed)):
        pubs = [(exact.prepare(state), observables), (exact.prepare(state), "IXZ", None, 0.1)]
        for result in estimator.run(pubs, precision=precision).result():
            assert np.isfinite([result.data.evs, result.data.stds]).all()
            assert 0 < result.metadata["shots"] <= min(shots or max_shots, max_shots)
            assert 0 < result.metadata["circuits"] <= (cap or np.inf)
            samples = result.records[0]._measurement.samples.values()
            assert [sum(sample.weights) for sample in samples] == pytest.approx([1] * len(samples))
            spent += result.metadata["shots"], result.metadata["circuits"]
    if on_sampler:
        assert spent.tolist() == [sampler.shots, sampler.rows]
