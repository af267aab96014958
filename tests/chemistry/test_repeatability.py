from pyscf.lib import with_omp_threads
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_lbcs.chemistry.hamiltonian import build_problem, qubit_hamiltonian


def test_the_hamiltonian_repeats_to_the_last_bit_on_any_number_of_threads():
    coefficients = set()
    for threads in (1, 2, 2, 3):
        with with_omp_threads(threads):
            hamiltonian = qubit_hamiltonian(build_problem("LiH"), JordanWignerMapper())
        coefficients.add(hamiltonian.coeffs.tobytes())
    assert len(coefficients) == 1
