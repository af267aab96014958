"""Error bars when a Sampler twirls gates, and the twirling that gate mitigation turns on."""

from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.executor.calculate_twirling_shots import calculate_twirling_shots

from qiskit_lbcs import BiasOptimizer, GateMitigation, LBCSEstimator
from tests import exact
from tests.execution.service import Service
from tests.samplers import Finished

H = SparsePauliOp(["ZI", "IZ", "XX", "YY", "ZZ"], [1, -0.8, 0.4, 0.4, 0.3])
CIRCUIT = QuantumCircuit(2)
CIRCUIT.sx(1)
CIRCUIT.rz(np.pi + 0.6, 1)
CIRCUIT.sx(1)
CIRCUIT.cx(1, 0)
CIRCUIT.x(0)


class TwirlingSampler(BaseSamplerV2):
    """Each ``cx`` is followed by ``ry(+-error)`` on its control, with the sign drawn by twirl."""

    def __init__(self, error, twirls="auto"):
        numbers = {"num_randomizations": twirls, "shots_per_randomization": "auto"}
        twirling = SimpleNamespace(enable_gates=True, enable_measure=False, **numbers)
        self.options, self._error = SimpleNamespace(twirling=twirling), error
        self._rng = np.random.default_rng(1)

    def run(self, pubs, *, shots=None):
        split = calculate_twirling_shots(shots, self.options.twirling.num_randomizations, "auto")
        return Finished("twirled", PrimitiveResult([self._sample(*pub, *split) for pub in pubs]))

    def _sample(self, circuit, table, twirls, shots):
        rows, width = np.repeat(table, twirls, axis=0), circuit.num_qubits
        columns, indices = dict(zip(circuit.parameters, rows.T, strict=True)), np.arange(2**width)
        states, read = np.tile(indices == 0, (len(rows), 1)).astype(complex), []
        for item in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
            bit = indices >> qubits[0] & 1
            if item.name == "measure":
                read += qubits
            elif item.is_parameterized():  # Only the rz of the basis layer.
                states *= np.exp(1j * np.outer(columns[item.params[0]], bit))
            elif item.name != "barrier":
                states = states @ Operator(np.eye(2**width)).compose(item.operation, qubits).data.T
            if item.name == "cx":
                sines = np.sin(self._error / 2) * self._rng.choice([-1, 1], (len(rows), 1))
                turned = states[:, indices ^ 1 << qubits[0]] * (2 * bit - 1)
                states = np.cos(self._error / 2) * states + sines * turned
        edges = np.cumsum(abs(states) ** 2, axis=1)[:, None, :-1]
        drawn = (self._rng.random((len(rows), shots, 1)) > edges).sum(axis=2)
        bits = drawn.reshape(len(table), -1, 1) >> np.array(read) & 1
        array = BitArray.from_bool_array(bits.astype(bool), order="little")
        return SamplerPubResult(DataBin(**{circuit.cregs[-1].name: array}, shape=(len(table),)))


def assert_true_stds(values, stds):
    exact.assert_mean_square(values - values.mean(), np.mean(stds**2), sigmas=3.5)


@pytest.mark.parametrize(
    ("method", "twirls", "options"),
    [
        ("joint", "auto", {"shots": 8192}),
        ("joint", 1, {"shots": 8192}),
        ("joint", "auto", {"shots": 16_384, "readout_mitigation": True}),
        ("joint", "auto", {"default_precision": 0.04}),
        ("local", "auto", {"shots": 8192}),
    ],
)
def test_stds_include_the_scatter_between_twirls(method, twirls, options):
    """Twirls give most of the variance here: 120 runs would show it if half were left out."""
    bias = BiasOptimizer("01", method=method)
    estimator = LBCSEstimator(TwirlingSampler(0.4, twirls), bias=bias, seed=2, **options)
    values, stds, _ = exact.repeat(estimator, CIRCUIT, H, 120)
    assert_true_stds(values, stds)


def test_stds_of_gate_mitigation_include_the_twirls_of_every_circuit():
    sampler, options = TwirlingSampler(0.3), {"bias": BiasOptimizer("01"), "shots": 40_000}
    stages = GateMitigation(symmetry=True, anchor=True, noise_factors=False)
    estimators = (
        LBCSEstimator(sampler, gate_mitigation=stages, seed=n, **options) for n in range(60)
    )
    results = [estimator.run([(CIRCUIT, H)]).result()[0].data for estimator in estimators]
    assert_true_stds(*np.array([(data.evs, data.stds) for data in results]).T)


def test_runtimes_own_twirls_are_told_apart_even_inside_a_wrapper():
    class Wrapper(BaseSamplerV2):
        def __init__(self, inner):
            self.inner = inner

        def run(self, pubs, *, shots=None):
            return self.inner.run(pubs, shots=shots)

    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(coherent_unitary_error(np.kron(np.eye(2), RXGate(0.5))), "cz")
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.cz(0, 1)
    sampler = SamplerV2(AerSimulator(noise_model=noise), {"twirling": {"enable_gates": True}})
    for backend in (sampler, Wrapper(sampler)):
        data = LBCSEstimator(backend, shots=8192, seed=3).run([(circuit, "IZ")]).result()[0].data
        # Each of 128 twirls has the mean +-sin(0.5). Shots alone would give 0.011.
        assert data.stds == pytest.approx(np.sqrt(np.sin(0.5) ** 2 / 128 + 0.77 / 8192), rel=0.15)


def test_gate_mitigation_twirls_what_it_can_in_a_copy(tmp_path):
    other = QuantumCircuit(2)
    other.sx([0, 1])
    other.rzz(0.4, 0, 1)
    service = Service(tmp_path, fractional=True)
    sampler = SamplerV2(service.device)

    def twirled(*circuits):
        before = len(service.stored())
        options = {"bias": BiasOptimizer("01"), "shots": 1500, "gate_mitigation": True, "seed": 4}
        LBCSEstimator(sampler, **options).run([(circuit, "ZI") for circuit in circuits]).result()
        return [job["twirls"] > 0 for job in service.stored()[before:]]

    plain = QuantumCircuit(2)
    plain.sx(0)
    plain.cx(0, 1)
    assert twirled(plain) in ([True], [True, True])
    assert set(twirled(plain, other)) == {False, True}
    assert sampler.options.twirling.enable_gates is None
    sampler.options.twirling.enable_gates = False
    assert not any(twirled(plain))
