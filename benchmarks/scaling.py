"""How time and memory grow, and the costs of starting up: ``python benchmarks/scaling.py``."""

import os
import subprocess
import sys
import tempfile

import numpy as np
from qiskit.circuit.library import efficient_su2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from systems import Molecule, heisenberg_chain, near_hartree_fock, print_header, print_row
from timing import isolated, timed

from qiskit_lbcs import BiasOptimizer, LBCSEstimator

IMPORT = """
import time, qiskit
start = time.perf_counter()
import qiskit_lbcs
print(time.perf_counter() - start)
"""
EVERY_KERNEL = """
import time
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_density_matrix
from qiskit_lbcs import BiasOptimizer, LBCSEstimator
start = time.perf_counter()
observable = {"XZ": 1, "ZZ": 2, "IZ": 1, "XX": 1}
LBCSEstimator().run([(QuantumCircuit(2), observable)]).result()
for state in (QuantumCircuit(2), random_density_matrix(4)):
    BiasOptimizer(method="ldf").optimize(observable).variance(observable, state)
print(time.perf_counter() - start)
"""


def one_call(pub, options):
    """Return the seconds for a call, after one of a few shots has loaded the kernels."""
    LBCSEstimator(**options | {"shots": 100}).run([(*pub[:2], pub[2][:1])]).result()
    return timed(lambda: LBCSEstimator(**options).run([pub]).result())[0]


def chain_call(ours):
    """The peer only samples, as ``BackendEstimatorV2`` fails on this simulator past 63 qubits."""
    ansatz = efficient_su2(100, reps=1, entanglement="linear")
    point = np.random.default_rng(0).normal(0, 0.3, 400)
    simulator = AerSimulator(method="matrix_product_state")
    if ours:
        estimator = LBCSEstimator(simulator, shots=3000, seed=0)
        return timed(lambda: estimator.run([(ansatz, heisenberg_chain(100), point)]).result())[0]
    ansatz.measure_all()
    sampler = SamplerV2.from_backend(simulator)
    return timed(lambda: sampler.run([(ansatz, [point] * 3)], shots=1000).result())[0]


def python(script, **environment):
    return float(
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | environment)
    )


def main():
    molecule = Molecule("H2O")
    hamiltonian, (ansatz, points) = molecule.hamiltonian, near_hartree_fock(molecule, 1000)
    biases = {
        method: BiasOptimizer(molecule.hartree_fock, method=method).optimize(hamiltonian)
        for method in ("joint", "local")
    }
    print_header("What grows", "Sizes", "Seconds", "Peak GB")

    def curve(label, sizes, make):
        seconds, peaks = zip(*(isolated(one_call, *make(size)) for size in sizes), strict=True)
        columns = (
            (f"{n:,}" for n in sizes),
            (f"{s:.2g}" for s in seconds),
            (f"{p:.2f}" for p in peaks),
        )
        print_row(label, *map("; ".join, columns))

    for method, bias in biases.items():
        curve(
            f"Shots, H2O, {method}",
            (10**5, 10**6, 10**7),
            lambda n, bias=bias: ((ansatz, hamiltonian, points[:1]), {"bias": bias, "shots": n}),
        )
    curve(
        "Parameter sets of 10,000 shots, H2O, joint",
        (10, 100, 1000),
        lambda n: ((ansatz, hamiltonian, points[:n]), {"bias": biases["joint"], "shots": 10**4}),
    )
    large = Molecule("H2O", basis="cc-pVDZ")
    order = np.random.default_rng(0).permutation(len(large.hamiltonian))
    product = efficient_su2(48, reps=0)
    for method in biases:
        options = {"bias": BiasOptimizer(large.hartree_fock, method=method), "shots": 10**5}
        curve(
            f"Terms on 48 qubits, 100,000 shots, {method}, with planning",
            (500, 5000, 50_000),
            lambda n, o=options: (
                (product, large.hamiltonian[order[:n]], np.full((1, 96), 0.1)),
                o,
            ),
        )

    print_header("Other work", "Seconds", "Peak GB")
    for label, ours in (("ours", True), ("Aer's Sampler alone", False)):
        seconds, peak = isolated(chain_call, ours)
        print_row(
            f"100-qubit Heisenberg chain, MPS, 3,000 shots: {label}",
            f"{seconds:.2g}",
            f"{peak:.2f}",
        )
    print_row("Import, after Qiskit's", f"{min(python(IMPORT) for _ in range(3)):.2g}", "")
    with tempfile.TemporaryDirectory() as cache:
        for label in ("Every kernel, compiled", "Every kernel, from the cache"):
            print_row(label, f"{python(EVERY_KERNEL, NUMBA_CACHE_DIR=cache):.2g}", "")


if __name__ == "__main__":
    main()
