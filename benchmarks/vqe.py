"""A whole VQE on LiH beside ``BackendEstimatorV2``: ``python benchmarks/vqe.py``.

Both run qiskit-algorithms' VQE on all 12 qubits, from Hartree-Fock, with the four largest MP2
excitations and the same optimiser. The stock estimator gets the shots for the same true standard
error. The final error is the exact energy at the end point, above the ansatz's own minimum.
"""

import numpy as np
from qiskit import transpile
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_algorithms import VQE
from qiskit_nature.second_q.circuit.library import UCC, UCCSD, HartreeFock
from scipy.optimize import minimize
from systems import Molecule, print_header, print_row, qiskit_groups, qiskit_variance
from timing import timed

from qiskit_lbcs import LBCSEstimator
from qiskit_lbcs.chemistry import mp2_parameters

PRECISION, EVALUATIONS, RUNS, EXCITATIONS = 1.6e-3, 16, 4, 4


def build_ansatz(molecule):
    sizes = molecule.problem.num_spatial_orbitals, molecule.problem.num_particles
    start = HartreeFock(*sizes, molecule.mapper)
    full = UCCSD(*sizes, molecule.mapper, initial_state=start)
    largest = np.argsort(-np.abs(mp2_parameters(molecule.problem, full)))[:EXCITATIONS]
    chosen = [full.excitation_list[index] for index in largest]
    ansatz = UCC(*sizes, lambda **_: chosen, molecule.mapper, initial_state=start)
    return transpile(ansatz, basis_gates=["u", "cx"], optimization_level=1)


def optimise(fun, x0, jac=None, bounds=None):
    options = {"initial_tr_radius": 0.15, "maxfev": EVALUATIONS}
    return minimize(fun, x0, method="COBYQA", options=options)


def main():
    molecule = Molecule("LiH")
    hamiltonian, ansatz, start = molecule.hamiltonian, build_ansatz(molecule), np.zeros(EXCITATIONS)
    matrix, groups = hamiltonian.to_matrix(sparse=True), qiskit_groups(hamiltonian)

    def energy(point):
        state = Statevector(ansatz.assign_parameters(point)).data
        return np.vdot(state, matrix @ state).real

    best = minimize(energy, start)
    variance = qiskit_variance(groups, Statevector(ansatz.assign_parameters(best.x)))
    stock_precision = PRECISION * np.sqrt(len(groups) / variance)
    estimators = {
        "LBCSEstimator": lambda seed: LBCSEstimator(default_precision=PRECISION, seed=seed),
        "BackendEstimatorV2": lambda _: BackendEstimatorV2(
            backend=AerSimulator(), options={"default_precision": stock_precision}
        ),
    }
    print(f"The start is {1e3 * (energy(start) - best.fun):.1f} mHa above the minimum.")
    print_header("Estimator", "Final errors, mHa", "Shots in a run", "Seconds for a run")
    for name, make in estimators.items():
        errors, shots, seconds = [], [], []
        for seed in range(RUNS):
            calls = []
            vqe = VQE(make(seed), ansatz, optimise, initial_point=start)
            vqe.callback = lambda *arguments, calls=calls: calls.append(arguments[-1]["shots"])
            elapsed, result = timed(lambda vqe=vqe: vqe.compute_minimum_eigenvalue(hamiltonian))
            errors.append(f"{1e3 * (energy(result.optimal_point) - best.fun):.1f}")
            shots.append(sum(calls) * (1 if name == "LBCSEstimator" else len(groups)))
            seconds.append(elapsed)
        print_row(name, ", ".join(errors), f"{np.mean(shots):,.0f}", f"{np.mean(seconds):.1f}")


if __name__ == "__main__":
    main()
