"""Other observables from shots in rotated orbitals."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, random_statevector
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, Record
from qiskit_lbcs.chemistry import build_problem, qubit_hamiltonian
from tests import exact


def test_a_rotated_record_gives_other_operators_or_says_why_not(tmp_path):
    near, far = (
        qubit_hamiltonian(build_problem(f"H 0 0 0; H 0 0 {bond}"), JordanWignerMapper())
        for bond in (0.7, 2.0)
    )
    state = random_statevector(16, seed=1)
    estimator = LBCSEstimator(bias=BiasOptimizer("0101", method="orbital"), seed=1)
    result = estimator.run([(exact.prepare(state), near)], precision=0.002).result()[0]
    result.records[0].save(tmp_path / "record")
    record = Record.load(tmp_path / "record")
    for observable in (far, SparsePauliOp(["IIIZ", "ZZII"], [1, 0.5])):
        value, std = record.estimate(observable)
        assert abs(value - exact.mean(state, observable)) < 4 * std < 0.1
    assert np.isclose(record.estimate(near), result.data.evs, rtol=1e-12)
    with pytest.raises(ValueError, match="orbital"):
        record.estimate("IIXZ")
