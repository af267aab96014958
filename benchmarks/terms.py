"""Planning for very many terms: ``python benchmarks/terms.py [ROW ...]``.

The molecules are hydrogen atoms in 6-31G, scattered about a lattice so that no symmetry removes
terms. Each plan has a process of its own. ``BackendEstimatorV2`` cannot group this many terms.
"""

import itertools
import sys

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp
from systems import Molecule, print_header, print_row
from timing import isolated, timed

from qiskit_lbcs import BiasOptimizer


def cluster(atoms, terms):
    """Return the largest terms of the Hamiltonian, and the Hartree-Fock reference."""
    sites = np.array(list(itertools.product([0, 1.6, 3.2, 4.8], [0, 1.6], [0, 0.8])))[:atoms]
    sites += np.random.default_rng(0).normal(0, 0.1, sites.shape)
    molecule = Molecule("; ".join(f"H {x} {y} {z}" for x, y, z in sites), basis="6-31G")
    largest = np.argsort(-np.abs(molecule.hamiltonian.coeffs))[:terms]
    return molecule.hamiltonian[largest], molecule.hartree_fock


def dense(width, terms):
    """Return random strings, which hardly ever share a basis."""
    rng = np.random.default_rng(0)
    paulis = PauliList.from_symplectic(*rng.integers(2, size=(2, terms, width), dtype=bool))
    return SparsePauliOp(paulis, rng.normal(size=terms)), None


def plan(hamiltonian, reference):
    BiasOptimizer("01").optimize({"XX": 1, "ZX": 1, "ZZ": 1})  # Loads the kernels.
    seconds, bias = timed(lambda: BiasOptimizer(reference).optimize(hamiltonian))
    return seconds, len(bias.shares)


ROWS = {
    "H8": (cluster, 8, 100_000),
    "H16": (cluster, 16, 1_000_000),
    "random": (dense, 30, 400_000),
    "limit": (dense, 30, 2_000_000),
}

if __name__ == "__main__":
    print_header("Operator", "Qubits", "Terms", "Seconds", "ms for a term", "Peak GB", "Bases")
    for name in sys.argv[1:] or ROWS:
        make, *sizes = ROWS[name]
        hamiltonian, reference = make(*sizes)
        (seconds, bases), peak = isolated(plan, hamiltonian, reference)
        times = f"{seconds:.3g}", f"{1e3 * seconds / len(hamiltonian):.2f}"
        sizes = hamiltonian.num_qubits, f"{len(hamiltonian):,}"
        print_row(name, *sizes, *times, f"{peak:.1f}", f"{bases:,}")
