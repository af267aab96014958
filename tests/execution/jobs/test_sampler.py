"""ffsim's Sampler, which takes no basis layer."""

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, MeasurementError
from tests import exact


def test_ffsim_measures_in_rotated_orbitals_and_refuses_other_bases():
    ffsim = pytest.importorskip("ffsim")
    hamiltonian, circuit = exact.molecule("H2")[0], QuantumCircuit(4)
    operator = ffsim.random.random_ucj_op_spin_balanced(2, seed=1)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(2, (1, 1)), range(4))
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(operator), range(4))
    sampler, pubs = ffsim.qiskit.FfsimSampler(seed=1), [(circuit, hamiltonian)]
    estimator = LBCSEstimator(sampler, bias=BiasOptimizer(method="orbital"), seed=1)
    data = estimator.run(pubs, precision=0.004).result()[0].data
    exact.assert_within(data, exact.mean(Statevector(circuit), hamiltonian))
    assert data.stds < 0.0045
    with pytest.raises(MeasurementError, match="method='orbital'"):
        LBCSEstimator(sampler).run(pubs).result()
