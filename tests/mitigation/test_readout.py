import time

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, Record, Reference
from qiskit_lbcs.adaptive import pool
from tests import exact
from tests.samplers import SpySampler

MISREAD = [(0.01, 0.07), (0.05, 0.02), (0.03, 0.06)]
H = SparsePauliOp(["ZZZ", "IZI", "IIZ", "XXI", "YYZ"], [1, 2, -1.5, 0.5, 0.4])
CIRCUIT = QuantumCircuit(3)
CIRCUIT.x(0)
CIRCUIT.ry(0.4, 1)
CIRCUIT.cx(1, 2)
ENERGY = exact.mean(Statevector(CIRCUIT), H)


def run(estimator, observable=H, **options):
    return estimator.run([(CIRCUIT, observable)], **options).result()[0]


def test_the_bias_vanishes_on_noisy_aer(tmp_path):
    noise = NoiseModel()
    for qubit, (zero, one) in enumerate(MISREAD):
        noise.add_readout_error(ReadoutError([[1 - zero, zero], [one, 1 - one]]), [qubit])
    plain, mitigated = (
        run(
            LBCSEstimator(AerSimulator(noise_model=noise), readout_mitigation=on, seed=1),
            precision=0.005,
        )
        for on in (False, True)
    )
    assert abs(plain.data.evs - ENERGY) > 20 * plain.data.stds
    exact.assert_within(mitigated.data, ENERGY)
    assert mitigated.data.stds < 1.1 * 0.005
    mitigated.records[0].save(tmp_path / "record.npz")
    record = Record.load(tmp_path / "record.npz")
    assert tuple(record.estimate(H)) == (mitigated.data.evs, mitigated.data.stds)
    value, std = record.estimate("IIZ")
    assert abs(value + 1) < 4.5 * std < 0.02


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("joint", {"shots": 4000}),
        ("joint", {"shots": 40_000, "max_circuits": 24}),
        ("local", {"shots": 4000, "max_circuits": 100}),
    ],
)
def test_error_bars_include_the_calibration(method, options):
    bias = BiasOptimizer(Reference("001"), method=method).optimize(H)
    results = [
        run(
            LBCSEstimator(
                SpySampler(seed, MISREAD), bias=bias, readout_mitigation=True, seed=seed, **options
            )
        )
        for seed in range(80)
    ]
    values, stds = np.array([(r.data.evs, r.data.stds) for r in results]).T
    assert max(r.metadata["shots"] for r in results) <= options["shots"]
    assert max(r.metadata["circuits"] for r in results) <= options.get("max_circuits", np.inf)
    exact.assert_unbiased(values, ENERGY)
    exact.assert_mean_square(values - ENERGY, np.mean(stds**2), sigmas=3)


def test_a_small_calibration_dominates_the_error_bar():
    """On a certain outcome the calibration is as noisy for each shot as the data, and has fewer."""
    estimator = LBCSEstimator(SpySampler(1, MISREAD), readout_mitigation=True, shots=80_000, seed=2)
    fidelity = 1 - sum(MISREAD[0])
    each = (1 - fidelity**2) / fidelity**2
    assert run(estimator, "IIZ").data.stds ** 2 == pytest.approx(
        each / 20_000 + each / 60_000, rel=0.3
    )


def test_the_calibration_is_reused_until_it_is_stale(monkeypatch):
    sampler = SpySampler(2, MISREAD)
    estimator = LBCSEstimator(
        sampler, bias=BiasOptimizer(Reference("001")), shots=8000, readout_mitigation=True, seed=1
    )
    results = [run(estimator), run(estimator), run(estimator, "IZZ")]
    now = time.time()
    monkeypatch.setattr(pool.time, "time", lambda: now + pool.LIFETIME_SECONDS)
    results.append(run(estimator))
    assert [len(job) for job in sampler.jobs] == [2, 1, 1, 2]
    own = [r.records[0].shots for r in results]
    assert min(own[1:3]) > 7900 and 4000 < own[0] < 7000 and 4000 < own[3] < 7000
    assert all(7900 < r.metadata["shots"] <= 8000 for r in results)


def test_hopeless_readout_is_reported():
    estimator = LBCSEstimator(
        SpySampler(3, [(0.5, 0.5)]), shots=1000, readout_mitigation=True, seed=3
    )
    with pytest.warns(UserWarning, match="stay biased"):
        assert np.isfinite(run(estimator, "IIZ").data.evs)
