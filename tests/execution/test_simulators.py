"""Both ways to run give the true distribution, and no simulator repeats its shots."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector, partial_trace, random_statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from scipy.stats import chi2

from qiskit_lbcs import BiasOptimizer, LBCSEstimator
from qiskit_lbcs.execution.aer.amplitudes import sample_state
from qiskit_lbcs.execution.program import fit_to_gate_set
from tests import exact

BACKENDS = {
    "state": lambda: AerSimulator(seed_simulator=3),
    "mixed state": lambda: AerSimulator(method="density_matrix", seed_simulator=3),
    "aer rows": lambda: AerSimulator(method="matrix_product_state", seed_simulator=3),
    "aer sampler": lambda: AerSampler(options={"run_options": {"seed_simulator": 3}}),
    "statevector sampler": lambda: StatevectorSampler(seed=3),
    "backend sampler": lambda: BackendSamplerV2(
        backend=AerSimulator(), options={"seed_simulator": 3}
    ),
    "basic": BasicSimulator,
    "other gates": lambda: GenericBackendV2(4, basis_gates=["u", "cz"], noise_info=False, seed=0),
}
each_backend = pytest.mark.parametrize("backend", BACKENDS.values(), ids=BACKENDS)


def assert_distribution(state, bases, outcomes):
    """A chi-squared test over all bases, at the level of four standard errors."""
    statistic = freedom = 0
    for basis in np.unique(bases, axis=0):
        own = outcomes[(bases == basis).all(axis=1)] @ 2 ** np.arange(bases.shape[1])
        label = "".join("XYZ"[letter] for letter in basis[::-1])
        expected = len(own) * exact.outcome_probabilities(state, label)
        statistic += np.sum((np.bincount(own, minlength=len(expected)) - expected) ** 2 / expected)
        freedom += len(expected) - 1
    assert 3e-5 < chi2.sf(statistic, freedom) < 1 - 3e-5


@pytest.mark.parametrize(("width", "measured"), [(1, 1), (3, 3), (6, 3)])
def test_the_kernel_samples_the_born_rule(width, measured, rng):
    state = random_statevector(2**width, seed=width)
    letters = rng.integers(3, size=(40, measured), dtype=np.uint8)
    bases = rng.integers(40, size=200_000)
    words = sample_state(state.data, letters, bases, rng)
    outcomes = (words[:, None] >> np.arange(measured, dtype=np.uint64) & 1).astype(int)
    reduced = partial_trace(state, list(range(width - measured)))
    assert_distribution(reduced, letters[bases][:, ::-1], outcomes[:, ::-1])


@each_backend
def test_every_path_gives_the_true_distribution_of_a_complex_state(backend):
    circuit = random_circuit(3, 6, max_operands=2, seed=4)
    observable = SparsePauliOp([f"{basis[0]}I{basis[1]}" for basis in exact.all_bases(2)])
    estimator = LBCSEstimator(
        backend(), bias=BiasOptimizer().optimize(observable), shots=18_000, seed=1
    )
    (record,) = estimator.run([(circuit, observable)]).result()[0].records
    assert record.qubits == (0, 2)
    assert_distribution(partial_trace(Statevector(circuit), [1]), record.bases, record.outcomes)


@each_backend
def test_seeded_backends_repeat_nothing_and_obey_our_seed(backend):
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    pubs = [(circuit, "ZZZZ", np.zeros((2, 0))), (circuit, "ZZZZ")]

    def streams(backend):
        estimator = LBCSEstimator(backend, shots=4096, seed=2)
        results = [pub for _ in range(2) for pub in estimator.run(pubs).result()]
        return np.concatenate([r.outcomes for pub in results for r in pub.records]) @ [1, 2, 4, 8]

    backend = backend()
    stream = streams(backend)
    windows = np.lib.stride_tricks.sliding_window_view(stream, 14)
    assert len(np.unique(windows, axis=0)) == len(windows)
    assert np.array_equal(stream, streams(backend))


def noisy_simulator(**options):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.2, 2), "cx")
    return AerSimulator(noise_model=noise, **options)


@pytest.mark.parametrize(
    "wrap", [lambda s: s, lambda s: BackendSamplerV2(backend=s)], ids=["aer", "sampler"]
)
def test_long_noisy_rows_do_not_share_trajectories(wrap):
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    circuit.cx(0, 1)
    bias = BiasOptimizer().optimize({"ZZZZ": 1, "YYYY": 1})
    estimator = LBCSEstimator(
        wrap(noisy_simulator(method="matrix_product_state")), bias=bias, shots=6000, seed=3
    )
    (record,) = estimator.run([(circuit, {"ZZZZ": 1, "YYYY": 1})]).result()[0].records
    windows = np.lib.stride_tricks.sliding_window_view(record.outcomes @ [1, 2, 4, 8], 14)
    assert len(np.unique(windows, axis=0)) == len(windows)


def test_a_seed_that_cannot_be_replaced_is_refused():
    class Mine(StatevectorSampler):
        pass

    for sampler in (AerSampler(seed=42), Mine(seed=42)):
        with pytest.raises(ValueError, match="fixed seed 42"):
            LBCSEstimator(sampler)


def test_a_sampler_keeps_its_noise():
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    for backend in (noisy_simulator(), AerSampler.from_backend(noisy_simulator())):
        exact.assert_within(
            LBCSEstimator(backend, seed=4).run([(bell, ["ZZ", "YY"])]).result()[0].data, [0.8, -0.8]
        )


@pytest.mark.parametrize("backend", [lambda: None, StatevectorSampler, noisy_simulator])
def test_idle_qubits_cost_nothing(backend):
    circuit = QuantumCircuit(156)
    circuit.ry(0.6, 100)
    circuit.barrier()
    circuit.delay(16, range(156))
    observable = SparsePauliOp.from_sparse_list([("XZ", [100, 3], 1.0)], 156)
    result = LBCSEstimator(backend(), shots=2000, seed=5).run([(circuit, observable)]).result()[0]
    exact.assert_within(result.data, np.sin(0.6))


def test_a_large_prepared_state_is_not_synthesised():
    state, circuit = random_statevector(2**15, seed=6), QuantumCircuit(15)
    circuit.prepare_state(state)
    estimator = LBCSEstimator(seed=6)
    result = estimator.run([(circuit, "XYZ" * 5)]).result()[0]
    exact.assert_within(result.data, exact.mean(state, SparsePauliOp("XYZ" * 5)))
    assert fit_to_gate_set(circuit, None).circuit.count_ops() == {"initialize": 1}


def test_executors_give_the_same_result(rng):
    pub = random_circuit(4, 4, max_operands=2, seed=8), exact.random_observable(4, 20, rng)

    def value(backend, **options):
        return LBCSEstimator(backend, shots=3000, seed=8, **options).run([pub]).result()[0].data.evs

    alone = value(noisy_simulator())
    with ThreadPoolExecutor(2) as pool:
        assert value(noisy_simulator(executor=pool)) == alone
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        assert value(noisy_simulator(), executor=client.get_executor()) == alone
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 5
    with pytest.raises(ValueError, match="Aer simulations only"):
        LBCSEstimator(StatevectorSampler(), executor=pool)


def test_results_do_not_depend_on_the_number_of_threads():
    script = """
from qiskit.circuit.library import efficient_su2
from tests.exact import *
from qiskit_lbcs import LBCSEstimator
rng, ansatz = np.random.default_rng(0), efficient_su2(15, reps=1)
pub = ansatz, random_observable(15, 600, rng), rng.normal(0, 0.2, 60)
print(float(LBCSEstimator(seed=1, shots=50_000).run([pub]).result()[0].data.evs).hex())
"""
    names = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script],
            env=os.environ | dict.fromkeys(names, n),
            cwd=Path(__file__).parents[2],
        )
        for n in ("1", "3")
    }
    assert len(outputs) == 1


def test_a_loop_on_a_qubit_that_is_not_measured_runs():
    circuit = QuantumCircuit(3)
    with circuit.for_loop(range(4)) as index:
        circuit.rx(0.1 * index, 0)
    with circuit.for_loop(range(2)):
        circuit.s(1)
    circuit.reset(2)
    result = LBCSEstimator(shots=20_000, seed=1).run([(circuit, "IIZ")]).result()[0]
    exact.assert_within(result.data, np.cos(0.6))
