"""Random circuits get their exact values on every route, through one estimator for each.

For a longer search, set ``LBCS_SEEDS`` to a range such as ``0:500``.
"""

import functools
import os

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler

from qiskit_lbcs import LBCSEstimator
from tests.execution.random_circuits import random_cases

SEEDS = range(*map(int, os.environ.get("LBCS_SEEDS", "0:4").split(":")))
MISREAD = 0.05
WIDE = 15
OPEN = ("prepare", "reset", "measure")
DYNAMIC = (*OPEN, "branch", "loop")


class CountsOnly(BasicSimulator):
    """A provider that keeps no memory of single shots."""

    def run(self, circuits, **options):
        return super().run(circuits, **options | {"memory": False})


def noisy(**options):
    """Gate errors that decide the route and the gates, and readout errors that show."""
    model = NoiseModel(["rz", "sx", "u", "cx", "cry"])
    model.add_all_qubit_quantum_error(depolarizing_error(1e-7, 2), ["cx", "cp"])
    model.add_all_qubit_readout_error([[1 - MISREAD, MISREAD], [MISREAD, 1 - MISREAD]])
    return AerSimulator(noise_model=model, **options)


def mps():
    return AerSimulator(method="matrix_product_state")


def device():
    line = CouplingMap.from_line(5, bidirectional=False)
    gates = ["rz", "sx", "x", "ecr"]
    return GenericBackendV2(5, gates, coupling_map=line, control_flow=True, noise_info=False)


ROUTES = {  # The backend, what it runs besides gates, and whether it gets wide circuits.
    "default": (lambda: None, DYNAMIC, True),
    "statevector": (lambda: AerSimulator(method="statevector"), DYNAMIC, True),
    "density matrix": (lambda: AerSimulator(method="density_matrix"), DYNAMIC, False),
    "mps": (mps, DYNAMIC, True),
    "noisy": (noisy, DYNAMIC, False),
    "noisy line": (lambda: noisy(coupling_map=CouplingMap.from_line(5)), DYNAMIC, False),
    "noisy sampler": (lambda: AerSampler.from_backend(noisy()), DYNAMIC, False),
    "aer sampler": (AerSampler, DYNAMIC, True),
    "mps sampler": (lambda: AerSampler.from_backend(mps()), DYNAMIC, True),
    "backend sampler": (lambda: BackendSamplerV2(backend=AerSimulator()), DYNAMIC, True),
    "runtime sampler": (lambda: RuntimeSampler(AerSimulator()), DYNAMIC, True),
    "statevector sampler": (StatevectorSampler, (), False),
    "device": (device, DYNAMIC, False),
    "counts only": (CountsOnly, (), False),
}


@functools.cache
def estimator_for(route):
    return LBCSEstimator(ROUTES[route][0](), shots=2400, max_circuits=24, seed=1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("route", ROUTES)
def test_random_circuits_get_their_exact_values(route, seed):
    """Each of the largest Pauli means is right to 5.5 of its standard errors, which are small."""
    _, kinds, takes_wide = ROUTES[route]
    is_wide, is_unitary = takes_wide and seed % 4 == 3, seed % 2 == 1
    own_seed = len(ROUTES) * seed + list(ROUTES).index(route)
    cases = random_cases(own_seed, WIDE if is_wide else None, () if is_unitary else kinds)
    results = estimator_for(route).run([case.pub for case in cases]).result()
    for case, result in zip(cases, results, strict=True):
        means = case.means * (1 - 2 * MISREAD * route.startswith("noisy")) ** case.weights
        data = result.data
        assert np.all(abs(data.evs - means) <= 5.5 * data.stds + 0.02), case.pub[0]
        assert np.median(data.stds) < 0.08
