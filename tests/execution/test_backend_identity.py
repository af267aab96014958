"""A backend's identity changes with its options, noise and target, and with nothing else."""

import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime import Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lbcs import LBCSEstimator
from qiskit_lbcs.execution.identity import backend_identity

WRAPPERS = {
    "itself": lambda backend: backend,
    "aer sampler": AerSampler.from_backend,
    "backend sampler": lambda backend: BackendSamplerV2(backend=backend),
    "runtime sampler": RuntimeSampler,
    "session": Session,
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_every_change_in_place_is_seen(wrap):
    simulator, twin = (AerSimulator.from_backend(GenericBackendV2(2, seed=1)) for _ in range(2))
    backend, noise = wrap(simulator), simulator.options.noise_model
    seen = [backend_identity(backend)]
    assert seen == [backend_identity(backend)]
    assert len({backend_identity(b, calibration=False) for b in (backend, wrap(twin))}) == 1
    for change in (
        lambda: noise.add_quantum_error(depolarizing_error(0.1, 1), "x", [0], warnings=False),
        lambda: noise.add_readout_error([[0.9, 0.1], [0, 1]], [0], warnings=False),
        lambda: simulator.set_options(method="density_matrix"),
        lambda: simulator.target.update_instruction_properties("x", (0,), InstructionProperties()),
        noise.reset,
    ):
        change()
        assert backend_identity(backend) not in seen
        seen.append(backend_identity(backend))


def test_a_samplers_options_count_and_a_run_does_not():
    sampler = RuntimeSampler(FakeManilaV2())
    before = backend_identity(sampler)
    LBCSEstimator(sampler, shots=10).run([(QuantumCircuit(1), "Z")]).result()
    assert backend_identity(sampler) == before
    sampler.options.twirling.enable_gates = True
    assert backend_identity(sampler) != before


def test_a_new_calibration_can_be_left_out():
    first, second = (GenericBackendV2(2, seed=seed) for seed in (1, 2))
    assert backend_identity(first) != backend_identity(second)
    assert backend_identity(first, calibration=False) == backend_identity(second, calibration=False)
