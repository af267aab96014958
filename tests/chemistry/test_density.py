from functools import cache

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_lbcs import LBCSEstimator
from qiskit_lbcs.chemistry import (
    build_problem,
    measure_density_matrices,
    mp2_circuit,
    qubit_hamiltonian,
)

JW = JordanWignerMapper()


@cache
def solve(atoms, spin, size, electrons):
    """A problem, a circuit for PySCF's exact state, and PySCF's matrices of that state."""
    field = scf.RHF(gto.M(atom=atoms, spin=spin, verbose=0)).run()
    cas = mcscf.CASCI(field, size, electrons).run()
    up, down = (fci.cistring.make_strings(range(size), count) for count in cas.nelecas)
    state = np.zeros(4**size)
    state[up[:, None] + (down << size)] = cas.ci
    circuit = QuantumCircuit(2 * size)
    circuit.prepare_state(Statevector(state))
    return build_problem(cas), circuit, cas.fcisolver.make_rdm12(cas.ci, size, cas.nelecas)


H3 = "H 0 0 0; H 0 0 1.2; H 0 1 2.2", 1, 3, 3
H4 = "H 0 0 0; H 0 0 1.2; H 0 1 2.2; H 1 1 3.2", 0, 4, 4


def test_exact_values_are_pyscfs():
    problem, circuit, (one, two) = solve(*H3)
    found = measure_density_matrices(StatevectorEstimator(), circuit, problem, JW)
    np.testing.assert_allclose(found.one, one, atol=1e-7)
    np.testing.assert_allclose(found.two, two, atol=1e-7)


def test_measured_values_and_their_errors():
    problem, circuit, (one, two) = solve(*H4)
    found = measure_density_matrices(LBCSEstimator(seed=1), circuit, problem, JW, precision=0.01)
    errors = np.append(found.one - one, found.two - two)
    stds = np.append(found.one_stds, found.two_stds)
    assert stds.max() < 0.011
    assert (np.abs(errors) < 5 * stds + 1e-7).all()
    # About 80 distinct elements, so the spread of their scores is 1 +- 0.1.
    assert 0.65 < np.sqrt(np.mean((errors[stds > 0] / stds[stds > 0]) ** 2)) < 1.35
    assert found.shots >= found.record.shots > 0

    hamiltonian = qubit_hamiltonian(problem, JW)
    energy, std = found.record.estimate(hamiltonian)
    assert abs(energy - Statevector(circuit).expectation_value(hamiltonian)) < 4.5 * std


def test_every_mapper_and_a_placed_circuit(make_mapper):
    problem = build_problem("H 0 0 0; H 0 0 0.9; H 0 0 1.8", spin=1)
    mapper, exact = make_mapper(problem), StatevectorEstimator()
    circuit = mp2_circuit(problem, mapper)
    layout = np.arange(circuit.num_qubits, 0, -1).tolist()
    line = CouplingMap.from_line(circuit.num_qubits + 1)
    placed = transpile(circuit, coupling_map=line, initial_layout=layout, seed_transpiler=1)
    found = measure_density_matrices(exact, placed, problem, mapper)
    expected = measure_density_matrices(exact, mp2_circuit(problem, JW), problem, JW)
    np.testing.assert_allclose(found.one, expected.one, atol=1e-7)
    np.testing.assert_allclose(found.two, expected.two, atol=1e-7)


def test_bad_input():
    free = QuantumCircuit(4)
    free.ry(Parameter("a"), 0)
    unrestricted = scf.UHF(gto.M(atom=H3[0], spin=1, verbose=0)).run()
    for circuit, source, cause in [
        (QuantumCircuit(5), "H2", "made for 5 qubits"),
        (free, "H2", "assign_parameters"),
        (QuantumCircuit(6), unrestricted, "different orbitals"),
    ]:
        with pytest.raises(ValueError, match=cause):
            measure_density_matrices(LBCSEstimator(), circuit, build_problem(source), JW)
