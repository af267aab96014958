"""Shots and planning time in rotated orbitals: ``python benchmarks/orbital.py [TABLE ...]``."""

import sys

import numpy as np
from qiskit_nature.second_q.operators import FermionicOp
from qiskit_nature.second_q.operators.symmetric_two_body import unfold
from systems import Molecule, hydrogen_chain, prepare, print_header, print_row
from timing import isolated, timed

from qiskit_lbcs import BiasOptimizer, LBCSEstimator

MOLECULES = {
    "H4": hydrogen_chain(4),
    "H6": hydrogen_chain(6),
    **{name: name for name in ("LiH", "BeH2", "H2O", "NH3")},
    "H6, bonds doubled": hydrogen_chain(6, 2.0),
    "H2O, bonds doubled": "O 0 0 0; H 1.538 0 1.366; H -1.538 0 1.366",
}


def low_rank(molecule):
    """Return shots times variance of Huggins et al.'s grouping, with the best shares.

    The one-body part is one group, and so is the square of each factor of the two-body integrals.
    """
    state, n = molecule.ground_state.data, molecule.problem.num_spatial_orbitals
    integrals = molecule.problem.hamiltonian.electronic_integrals.alpha["++--"]
    two = np.asarray(unfold(integrals)).reshape(n * n, n * n)
    terms = ({f"+_{p + s} -_{q + s}": 1 for s in (0, n)} for p, q in np.ndindex(n, n))
    hops = [molecule.mapper.map(FermionicOp(own, 2 * n)).to_matrix(sparse=True) for own in terms]

    def one_body(matrix, vector):
        return sum(entry * (hop @ vector) for entry, hop in zip(matrix, hops, strict=True))

    sizes, factors = np.linalg.eigh(two)
    images = [
        s / 2 * one_body(f, one_body(f, state)) for s, f in zip(sizes, factors.T, strict=True)
    ]
    images.append(molecule.hamiltonian.to_matrix(sparse=True) @ state - sum(images))
    return sum(np.linalg.norm(v - np.vdot(state, v) * state) for v in images) ** 2


def shots():
    columns = "Low rank", "Joint, MP2", "Orbital, HF", "Orbital, MP2", "Self-tuned", "Bases"
    print_header("Shots x variance", *columns)
    for name, atoms in MOLECULES.items():
        molecule = Molecule(atoms)
        hamiltonian, state = molecule.hamiltonian, molecule.ground_state
        ways = (
            ("joint", molecule.mp2),
            ("orbital", molecule.hartree_fock),
            ("orbital", molecule.mp2),
        )
        biases = [BiasOptimizer(r, method=method).optimize(hamiltonian) for method, r in ways]
        pubs, blind = [(prepare(state), hamiltonian)], BiasOptimizer(method="orbital")
        jobs = (LBCSEstimator(bias=blind, shots=100_000, seed=seed).run(pubs) for seed in range(2))
        tuned = 100_000 * np.mean([job.result()[0].data.stds ** 2 for job in jobs])
        figures = low_rank(molecule), *(b.variance(hamiltonian, state) for b in biases), tuned
        print_row(name, *(f"{figure:.3g}" for figure in figures), len(biases[-1].shares))


def spent():
    print_header("Runs to 1.6 mHa", "Shots", "Stated std, mHa")
    for name in ("LiH", "H2O", "NH3"):
        molecule, bias = Molecule(name), BiasOptimizer(method="orbital")
        pubs = [(prepare(molecule.ground_state), molecule.hamiltonian, None, 1.6e-3)]
        results = [LBCSEstimator(bias=bias, seed=seed).run(pubs).result()[0] for seed in range(5)]
        count, square = np.mean([(r.metadata["shots"], r.data.stds**2) for r in results], axis=0)
        print_row(name, f"{count:,.0f}", f"{1e3 * np.sqrt(square):.2f}")


def plan(hamiltonian, reference):
    small = Molecule("H2")
    BiasOptimizer(small.mp2, method="orbital").optimize(small.hamiltonian)  # Loads the kernels.
    seconds, bias = timed(lambda: BiasOptimizer(reference, method="orbital").optimize(hamiltonian))
    return seconds, len(bias.shares)


def planning():
    print_header("Plan, with MP2", "Qubits", "Seconds", "Peak GB", "Bases")
    for name, basis in (("H2O", "STO-3G"), ("NH3", "STO-3G"), ("H2O", "6-31G"), ("H2O", "cc-pVDZ")):
        molecule = Molecule(name, basis=basis)
        (seconds, bases), peak = isolated(plan, molecule.hamiltonian, molecule.mp2)
        width = molecule.hamiltonian.num_qubits
        print_row(f"{name}, {basis}", width, f"{seconds:.3g}", f"{peak:.1f}", bases)


TABLES = {table.__name__: table for table in (shots, spent, planning)}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
