"""The unmodified algorithms of qiskit-algorithms and qiskit-nature, with this estimator in them."""

import numpy as np
import pytest
from qiskit import generate_preset_pass_manager, transpile
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit_algorithms import VQD, VQE, AdaptVQE
from qiskit_algorithms.gradients import LinCombEstimatorGradient, ParamShiftEstimatorGradient
from qiskit_algorithms.state_fidelities import ComputeUncompute
from qiskit_nature.second_q.algorithms import QEOM, GroundStateEigensolver
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.mappers import JordanWignerMapper
from scipy.optimize import OptimizeResult, minimize

from qiskit_lbcs import BiasOptimizer, LBCSEstimator
from qiskit_lbcs.chemistry.hamiltonian import build_problem
from tests import exact

ENERGY, PRECISION = -1.857275, 1e-3
MAPPER = JordanWignerMapper()


def uccsd():
    return UCCSD(2, (1, 1), MAPPER, initial_state=HartreeFock(2, (1, 1), MAPPER))


def optimizer(iterations=40):
    """Return COBYQA, since COBYLA stalls under shot noise."""
    options = {"initial_tr_radius": 0.3, "maxfev": iterations}
    return lambda fun, x0, **_: minimize(fun, x0, method="COBYQA", options=options)


@pytest.fixture
def estimator():
    reference = exact.molecule("H2")[2]
    return LBCSEstimator(bias=BiasOptimizer(reference), default_precision=PRECISION, seed=1)


@pytest.fixture(params=["untranspiled", "with a layout"])
def system(request):
    hamiltonian, ansatz = exact.molecule("H2")[0], uccsd()
    if request.param == "with a layout":
        device = GenericBackendV2(6, coupling_map=[[i, i + 1] for i in range(5)], seed=0)
        ansatz = transpile(ansatz, device, initial_layout=[4, 2, 3, 1], seed_transpiler=0)
    return ansatz, hamiltonian


@pytest.fixture(params=["untranspiled", "with a layout"])
def passes(request):
    if request.param == "untranspiled":
        return None
    device = GenericBackendV2(6, coupling_map=[[i, i + 1] for i in range(5)], seed=0)
    return generate_preset_pass_manager(1, device, initial_layout=[4, 2, 3, 1], seed_transpiler=0)


def energy_at(point):
    return exact.mean(Statevector(uccsd().assign_parameters(point)), exact.molecule("H2")[0])


def test_vqe(estimator, system):
    ansatz, hamiltonian = system
    seen = []
    vqe = VQE(
        estimator,
        ansatz,
        optimizer(),
        initial_point=np.zeros(3),
        callback=lambda *a: seen.append(a),
    )
    result = vqe.compute_minimum_eigenvalue(hamiltonian)
    assert energy_at(result.optimal_point) < ENERGY + 4 * PRECISION
    _, _, value, metadata = seen[0]
    assert abs(value - energy_at(np.zeros(3))) < 4.5 * metadata["stds"] < 5 * PRECISION


def test_vqd(estimator, system):
    ansatz, hamiltonian = system
    fidelity = ComputeUncompute(
        StatevectorSampler(default_shots=8000, seed=np.random.default_rng(0))
    )
    starts = [np.zeros(3), np.array([0.7, -0.7, 0.0])]
    vqd = VQD(estimator, fidelity, ansatz, optimizer(), k=2, betas=[3.0], initial_point=starts)
    result = vqd.compute_eigenvalues(hamiltonian)
    reached = [energy_at(point) for point in result.optimal_points]
    assert np.allclose(result.eigenvalues.real, reached, atol=[5 * PRECISION, 0.03])
    assert reached[0] < ENERGY + 4 * PRECISION
    assert -1.27 < reached[1] < -0.85  # Between the triplet and the first excited singlet.


def test_adapt_vqe(estimator, passes):
    vqe = VQE(estimator, uccsd(), optimizer(25), initial_point=np.zeros(3), transpiler=passes)
    result = AdaptVQE(vqe, gradient_threshold=0.1).compute_minimum_eigenvalue(
        exact.molecule("H2")[0]
    )
    assert result.eigenvalue == pytest.approx(ENERGY, abs=5 * PRECISION)


@pytest.mark.parametrize("gradient", [ParamShiftEstimatorGradient, LinCombEstimatorGradient])
def test_gradients(estimator, system, gradient):
    ansatz, hamiltonian = system
    hamiltonian = hamiltonian.apply_layout(ansatz.layout)
    point = np.array([0.2, -0.3, 0.4])
    result = gradient(estimator, precision=4e-3).run([ansatz], [hamiltonian], [point]).result()
    expected = [
        (energy_at(point + step) - energy_at(point - step)) / 2e-5 for step in 1e-5 * np.eye(3)
    ]
    # Each component sums at most 16 estimates with weights of at most 1/2.
    assert np.allclose(result.gradients[0], expected, atol=4 * 2 * 4e-3)
    assert result.precision == 4e-3


def test_qeom(estimator):
    problem = build_problem("H2")

    point = minimize(energy_at, np.zeros(3)).x

    def stay(fun, x0, jac=None, bounds=None):
        """Keep both solvers on one state, so that only the estimators differ."""
        return OptimizeResult(x=x0, fun=fun(x0), nfev=1)

    def solve(primitive):
        vqe = VQE(primitive, uccsd(), stay, initial_point=point)
        return QEOM(GroundStateEigensolver(MAPPER, vqe), primitive, "sd").solve(problem)

    ours, expected = solve(estimator), solve(StatevectorEstimator())
    assert np.allclose(ours.computed_energies, expected.computed_energies, atol=8 * PRECISION)


def test_ground_state_solver(estimator, passes):
    vqe = VQE(estimator, uccsd(), optimizer(), initial_point=np.zeros(3), transpiler=passes)
    result = GroundStateEigensolver(MAPPER, vqe).solve(build_problem("H2"))
    assert result.computed_energies[0] == pytest.approx(ENERGY, abs=5 * PRECISION)
    assert result.num_particles[0] == pytest.approx(2, abs=4.5 * PRECISION)
    assert result.total_angular_momentum[0] == pytest.approx(0, abs=0.02)
