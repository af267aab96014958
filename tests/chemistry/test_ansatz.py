import numpy as np
import pytest
from pyscf import gto, mp, scf
from qiskit import transpile
from qiskit.quantum_info import Statevector
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper

from qiskit_lbcs.chemistry import mp2_reference
from qiskit_lbcs.chemistry.ansatz import mp2_circuit, mp2_parameters
from qiskit_lbcs.chemistry.hamiltonian import build_problem, qubit_hamiltonian

H3, H4 = "H 0 0 0; H 0 0 0.9; H 0 0 1.8", "H 0 0 0; H 0 0 0.8; H 0 0 1.9; H 0 0 2.7"


def assert_is_first_order_state(circuit, problem, mapper):
    """UCCSD and MP2 differ at second order, far less than one wrong sign would make them."""
    state = Statevector(circuit).data
    amplitudes = {int(k, 2): v for k, v in mp2_reference(problem, mapper).amplitudes.items()}
    start = max(amplitudes, key=lambda index: abs(amplitudes[index]))
    found = state[list(amplitudes)] / state[start]
    expected = np.array(list(amplitudes.values())) / amplitudes[start]
    np.testing.assert_allclose(found, expected, rtol=0.15, atol=1e-3)


def stock_uccsd(problem, mapper, **options):
    shape = problem.num_spatial_orbitals, problem.num_particles, mapper
    return UCCSD(*shape, initial_state=HartreeFock(*shape), **options)


@pytest.mark.parametrize(("atoms", "spin"), [(H4, 0), (H3, 1)])
def test_circuit(atoms, spin, make_mapper):
    problem = build_problem(atoms, spin=spin)
    mapper = make_mapper(problem)
    assert_is_first_order_state(mp2_circuit(problem, mapper), problem, mapper)


def test_energy_is_near_mp2():
    atoms = "Li 0 0 0; H 0 0 1.6"
    problem = build_problem(atoms)
    mapper = ParityMapper(problem.num_particles)
    state = Statevector(mp2_circuit(problem, mapper))
    energy = state.expectation_value(qubit_hamiltonian(problem, mapper)).real
    correlation = energy + problem.nuclear_repulsion_energy - problem.reference_energy
    second_order = mp.MP2(scf.RHF(gto.M(atom=atoms, verbose=0)).run()).run().e_corr
    assert 1 < correlation / second_order < 1.5  # the expectation value includes the third order


def test_broken_bond_gives_an_equal_mixture():
    circuit = mp2_circuit(build_problem("H 0 0 0; H 0 0 6"), JordanWignerMapper())
    np.testing.assert_allclose(Statevector(circuit).data[[0b0101, 0b1010]], [0.5**0.5, -(0.5**0.5)])


@pytest.mark.parametrize(
    ("atoms", "spin", "tapered", "reps"), [(H4, 0, True, 1), (H3, 1, False, 2)]
)
def test_parameters_of_the_stock_ansatz(atoms, spin, tapered, reps):
    problem, mapper = build_problem(atoms, spin=spin), JordanWignerMapper()
    if tapered:
        mapper = problem.get_tapered_mapper(ParityMapper(problem.num_particles))
    ansatz = stock_uccsd(problem, mapper, reps=reps)
    bound = ansatz.assign_parameters(mp2_parameters(problem, ansatz))
    circuit = transpile(bound, basis_gates=["u", "cx"], optimization_level=0)
    assert_is_first_order_state(circuit, problem, mapper)


def test_ansatz_that_does_not_fit():
    problem, mapper = build_problem("H2"), JordanWignerMapper()
    with pytest.raises(ValueError, match="other orbitals"):
        mp2_parameters(build_problem("H2-631G"), stock_uccsd(problem, mapper))
    with pytest.raises(ValueError, match="one parameter for each"):
        mp2_parameters(problem, stock_uccsd(problem, mapper, include_imaginary=True))
