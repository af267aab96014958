import numpy as np
import pytest
from pyscf import gto, mp, scf
from qiskit import transpile
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper
from scipy.sparse.linalg import expm_multiply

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


@pytest.mark.parametrize(("atoms", "spin"), [(H4, 0), (H3, 1)])
def test_the_excitations_that_gain_most_are_kept(atoms, spin):
    problem, mapper = build_problem(atoms, spin=spin), JordanWignerMapper()
    ansatz, matrix = stock_uccsd(problem, mapper), qubit_hamiltonian(problem, mapper).to_matrix()
    start = Statevector(ansatz.initial_state).data
    generators = [
        -1j * angle * operator.to_matrix(sparse=True)
        for angle, operator in zip(mp2_parameters(problem, ansatz), ansatz.operators, strict=True)
    ]
    states = [expm_multiply(generator, start) for generator in generators]
    energies = np.array([np.vdot(state, matrix @ state).real for state in states])
    for count in range(4):
        state = Statevector(mp2_circuit(problem, mapper, excitations=count)).data
        kept = [abs(np.vdot(one - start * np.vdot(start, one), state)) > 1e-6 for one in states]
        np.testing.assert_allclose(np.sort(energies[kept])[:count], np.sort(energies)[:count])


def test_any_mapper_keeps_the_same_excitations(make_mapper):
    problem = build_problem(H4)
    first, second = (
        Statevector(mp2_circuit(problem, mapper, excitations=5)).expectation_value(
            qubit_hamiltonian(problem, mapper)
        )
        for mapper in (JordanWignerMapper(), make_mapper(problem))
    )
    assert first == pytest.approx(second, abs=1e-7)


@pytest.mark.parametrize(("count", "gates"), [(0, 0), (1, 3), (2, 6), (3, 11), (4, 15)])
def test_few_gates_and_a_bit_string_at_rounded_angles(count, gates):
    circuit = mp2_circuit(build_problem(H4), JordanWignerMapper(), excitations=count)
    assert circuit.num_nonlocal_gates() <= gates
    line = CouplingMap.from_line(circuit.num_qubits)
    placed = transpile(
        circuit, basis_gates=["rz", "sx", "x", "cz"], coupling_map=line, seed_transpiler=1
    )
    rounded = placed.copy_empty_like()
    for item in placed.data:
        if item.name == "rz":
            rounded.rz(round(2 * item.params[0] / np.pi) * np.pi / 2, item.qubits)
        else:
            rounded.append(item)
    assert Statevector(rounded).probabilities().max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("count", "error"), [(-1, ValueError), (1.5, TypeError), (True, TypeError)]
)
def test_bad_count_of_excitations(count, error):
    with pytest.raises(error, match="excitations"):
        mp2_circuit(build_problem("H2"), JordanWignerMapper(), excitations=count)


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
