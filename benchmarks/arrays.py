"""Arrays of observables beside the stock estimator: ``python benchmarks/arrays.py [TABLE ...]``.

The stock figures are the exact variances of ``BackendEstimatorV2``'s scheme. Ours are the mean
squared error bars of new estimators with no reference, so that pilots and trials are counted.
"""

import itertools
import sys

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector
from qiskit_aer import AerSimulator
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.hamiltonians import FermiHubbardModel
from qiskit_nature.second_q.hamiltonians.lattices import LineLattice
from qiskit_nature.second_q.mappers import JordanWignerMapper
from qiskit_nature.second_q.operators import FermionicOp
from systems import (
    Molecule,
    ground_state,
    heisenberg_chain,
    hydrogen_chain,
    ising_chain,
    near_hartree_fock,
    prepare,
    print_header,
    print_row,
    qiskit_array_variances,
)
from timing import timed

from qiskit_lbcs import BiasOptimizer, LBCSEstimator


def our_variance(observables, state, shots, runs):
    """Return shots times the largest mean squared error bar, and the rows of a run."""
    pubs = [(prepare(state), observables)]
    results = [LBCSEstimator(shots=shots, seed=s).run(pubs).result()[0] for s in range(runs)]
    squares = np.mean([result.data.stds**2 for result in results], axis=0)
    return shots * squares.max(), np.mean([result.metadata["circuits"] for result in results])


def correlators(length, products):
    pairs = itertools.product(itertools.combinations(range(length), 2), products)
    return [SparsePauliOp.from_sparse_list([(p, pair, 1)], length) for pair, p in pairs]


def pool(molecule):
    problem = molecule.problem
    return UCCSD(problem.num_spatial_orbitals, problem.num_particles, molecule.mapper).operators


def gradients(molecule):
    h = molecule.hamiltonian
    return [(1j * (g @ h - h @ g)).simplify() for g in pool(molecule)]


def single_terms(molecule):
    return [SparsePauliOp(p) for p in molecule.hamiltonian.paulis if p.x.any() or p.z.any()]


NINE = ["".join(pair) for pair in itertools.product("XYZ", repeat=2)]


def arrays():
    chain, lih = heisenberg_chain(12), Molecule("LiH")
    state, h4 = ground_state(chain), [Molecule(hydrogen_chain(4), e) for e in ("JW", "BK")]
    cases = {
        "the chain's energy": ([chain], state),
        "XX, YY and ZZ on all pairs of the chain": (correlators(12, ["XX", "YY", "ZZ"]), state),
        "all nine products on all pairs of the chain": (correlators(12, NINE), state),
        "each of LiH's 630 terms": (single_terms(lih), lih.ground_state),
        "H4's 26 ADAPT gradients": (gradients(h4[0]), h4[0].ground_state),
        "the same in Bravyi-Kitaev": (gradients(h4[1]), h4[1].ground_state),
    }
    print_header("Shots x largest variance", "Stock", "Ours", "Ours / stock", "Our rows")
    for name, (observables, state) in cases.items():
        stock = qiskit_array_variances(observables, state).max()
        ours, rows = our_variance(observables, state, 100_000, runs=3)
        print_row(name, f"{stock:.3g}", f"{ours:.3g}", f"{ours / stock:.3f}", f"{rows:.0f}")


def random_operator(width, terms, weight, rng):
    letters = ("".join(rng.choice(list("XYZ"), weight)) for _ in range(terms))
    entries = [(own, rng.permutation(width)[:weight], rng.normal()) for own in letters]
    return SparsePauliOp.from_sparse_list(entries, width).simplify()


def states_for(operator, rng):
    """Return the ground state, a random one, a shallow circuit's and a random product."""
    width, states = operator.num_qubits, []
    for reps in (2, 0):
        ansatz = efficient_su2(width, reps=reps)
        states.append(
            Statevector(ansatz.assign_parameters(rng.uniform(0, 7, ansatz.num_parameters)))
        )
    lowest = np.linalg.eigh(operator.to_matrix())[1][:, 0]
    return [Statevector(lowest), random_statevector(2**width, rng), *states]


def families(rng):
    """Yield a name and its arrays. The first observable of each gives its ground state."""
    hubbard = FermiHubbardModel(LineLattice(4).uniform_parameters(-1, 0), 4).second_q_op()
    sizes = [(4, 3, 2), (4, 10, 2), (6, 8, 6), (6, 30, 3), (8, 20, 1), (8, 100, 4), (8, 40, 8)]
    yield "random operators", [[random_operator(*size, rng)] for size in sizes]
    lattices = heisenberg_chain(8), ising_chain(8), JordanWignerMapper().map(hubbard)
    yield "Heisenberg, Ising and Hubbard chains", [[lattice] for lattice in lattices]
    molecules = [Molecule("H2", e) for e in ("JW", "parity", "BK")]
    molecules += [Molecule(hydrogen_chain(4, 2.0)), Molecule("H2-631G", "BK")]
    yield "molecules", [[molecule.hamiltonian] for molecule in molecules]
    arrays = [
        [random_operator(6, terms, 3, rng) for _ in range(n)] for terms, n in ((1, 40), (8, 5))
    ]
    yield "arrays", [*arrays, correlators(6, ["ZZ", "XX"]), correlators(6, NINE)]


def sweep():
    rng = np.random.default_rng(0)
    print_header("Ours / stock at 20,000 shots", "Cases", "Least", "Median", "Most")
    for name, cases in families(rng):
        ratios = []
        for observables in cases:
            for state in states_for(sum(observables), rng):
                stock = qiskit_array_variances(observables, state).max()
                if stock > 1e-9:  # An eigenstate keeps its floor.
                    ratios.append(our_variance(observables, state, 20_000, runs=6)[0] / stock)
        print_row(name, len(ratios), *(f"{r:.3f}" for r in np.quantile(ratios, [0, 0.5, 1])))


def outgrowing():
    molecule = Molecule("H2O")
    ansatz = efficient_su2(14, reps=2)
    values = np.random.default_rng(0).uniform(0, 7, ansatz.num_parameters)
    print_header("Shots x variance on a random state of H2O", "Call 1", "Call 2", "Calls 3 to 8")
    for name, reference in (("no reference", None), ("MP2", molecule.mp2)):
        estimator = LBCSEstimator(bias=BiasOptimizer(reference), shots=100_000, seed=0)
        pubs = [(ansatz, molecule.hamiltonian, values)]
        found = [100_000 * estimator.run(pubs).result()[0].data.stds ** 2 for _ in range(8)]
        print_row(name, *(f"{v:.0f}" for v in (*found[:2], np.mean(found[2:]))))


def pair_densities(molecule):
    """Return the Hermitian parts of ``a+_p a+_q a_r a_s`` that keep the spin."""
    modes = molecule.hamiltonian.num_qubits
    pairs, entries = itertools.combinations(range(modes), 2), []
    for (p, q), (r, s) in itertools.combinations_with_replacement(pairs, 2):
        if sum(2 * i // modes for i in (p, q)) == sum(2 * i // modes for i in (r, s)):
            term = FermionicOp({f"+_{p} +_{q} -_{s} -_{r}": 0.5}, modes)
            entries.append(molecule.mapper.map(term + term.adjoint()).simplify())
    return entries


def stock_estimator(observables, state, error):
    """Return one whose largest true standard error is this, and its shots in a call."""
    labels = sorted({label for each in observables for label in each.paulis.to_labels()})
    groups = len(SparsePauliOp(labels).group_commuting(qubit_wise=True))
    shots = int(qiskit_array_variances(observables, state).max() / error**2 / groups) + 1
    options = {"default_precision": (shots - 0.5) ** -0.5}
    return BackendEstimatorV2(backend=AerSimulator(), options=options), shots * groups, groups


def repeated():
    molecule, error = Molecule("LiH"), 0.02
    observables, (ansatz, points) = pair_densities(molecule), near_hartree_fock(molecule, 6)
    state = Statevector(ansatz.assign_parameters(points[0]))
    stock, *stock_sizes = stock_estimator(observables, state, error)
    peer, _ = timed(lambda: stock.run([(ansatz, observables, points[0])]).result())
    ours = LBCSEstimator(default_precision=error, seed=0)
    calls = [timed(lambda x=x: ours.run([(ansatz, observables, x)]).result()[0]) for x in points]
    print_header(f"{len(observables):,} entries", "Seconds", "Of stock", "Shots", "Rows", "Error")
    print_row("stock", f"{peer:.3g}", 1, *(f"{n:,}" for n in stock_sizes), error)
    for name, own in (("ours, first call", calls[:1]), ("ours, later calls", calls[1:])):
        table = [
            (t, r.metadata["shots"], r.metadata["circuits"], r.data.stds.max()) for t, r in own
        ]
        seconds, shots, rows, largest = np.mean(table, axis=0)
        sizes = (f"{n:,.0f}" for n in (shots, rows))
        print_row(name, f"{seconds:.3g}", f"{seconds / peer:.2f}", *sizes, f"{largest:.3f}")


def adapt_vqe(molecule, estimator_for, steps=6):
    """Return the final state. Each step adds the steepest generator, at its parabola's minimum."""
    problem, generators, slopes = molecule.problem, pool(molecule), gradients(molecule)
    sizes = problem.num_spatial_orbitals, problem.num_particles
    circuit = QuantumCircuit(2 * sizes[0]).compose(HartreeFock(*sizes, molecule.mapper))
    ansatz, point = transpile(circuit, basis_gates=["u", "cx"]), np.zeros(0)
    for step in range(steps):
        measure = estimator_for("gradients", slopes, Statevector(ansatz.assign_parameters(point)))
        steepest = generators[np.argmax(np.abs(measure((ansatz, slopes, point))))]
        circuit.append(PauliEvolutionGate(steepest, Parameter(f"t{step}")), circuit.qubits)
        ansatz, point = transpile(circuit, basis_gates=["u", "cx"]), np.append(point, 0)
        state = Statevector(ansatz.assign_parameters(point))
        energy = estimator_for("energy", [molecule.hamiltonian], state)
        trials = np.array([-0.3, 0, 0.3])
        values = [energy((ansatz, molecule.hamiltonian, [*point[:-1], t])) for t in trials]
        curvature, slope, _ = np.polyfit(trials, values, 2)
        point[-1] = -slope / (2 * curvature)
    return Statevector(ansatz.assign_parameters(point))


def adapt():
    molecule, errors = Molecule(hydrogen_chain(4)), {"gradients": 0.01, "energy": 0.003}
    lowest = molecule.ground_state.expectation_value(molecule.hamiltonian).real
    ours, spent = LBCSEstimator(seed=0), []

    def measuring(estimator, precision, shots):
        def measure(pub):
            seconds, result = timed(lambda: estimator.run([pub], precision=precision).result()[0])
            spent.append((shots or result.metadata["shots"], seconds))
            return result.data.evs

        return measure

    def our_side(kind, observables, state):
        return measuring(ours, errors[kind], None)

    def stock_side(kind, observables, state):
        estimator, shots, _ = stock_estimator(observables, state, errors[kind])
        return measuring(estimator, None, shots)

    print_header("ADAPT-VQE on H4", "Above the ground state, mHa", "Shots", "Seconds")
    for name, side in (("LBCSEstimator", our_side), ("BackendEstimatorV2", stock_side)):
        spent.clear()
        energy = adapt_vqe(molecule, side).expectation_value(molecule.hamiltonian).real
        shots, seconds = np.sum(spent, axis=0)
        print_row(name, f"{1e3 * (energy - lowest):.1f}", f"{shots:,.0f}", f"{seconds:.1f}")


TABLES = {table.__name__: table for table in (arrays, sweep, outgrowing, repeated, adapt)}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
