"""Sampled errors against the stated ones: ``python benchmarks/error_bars.py [RUNS]``."""

import sys

import numpy as np
from systems import Molecule, ground_state, heisenberg_chain, prepare, print_header, print_row

from qiskit_lbcs import BiasOptimizer, LBCSEstimator


def sample(estimator, state, hamiltonian, runs):
    """Return the errors, standard errors and shots of successive, independent runs."""
    results = [
        estimator.run([(prepare(state), hamiltonian, np.zeros((50, 0)))]).result()[0]
        for _ in range(runs // 50)
    ]
    errors = (
        np.concatenate([r.data.evs for r in results]) - state.expectation_value(hamiltonian).real
    )
    shots = np.array([record.shots for r in results for record in r.records])
    return errors, np.concatenate([r.data.stds for r in results]), shots


def checks(errors, stds):
    mean = errors.mean() / errors.std() * np.sqrt(len(errors))
    return f"{np.mean(np.abs(errors) <= 1.96 * stds):.1%}", f"{mean:+.1f}"


def main(runs):
    lih, water, ammonia = Molecule("LiH"), Molecule("H2O"), Molecule("NH3")
    last = "95 % cover", "Mean error / its s.e."
    print_header("1,000 shots", "Bases", "MSE / stated variance", *last)
    for molecule in (water, ammonia):
        hamiltonian, state = molecule.hamiltonian, molecule.ground_state
        for label, reference in (("MP2", molecule.mp2), ("no reference", None)):
            bias = BiasOptimizer(reference).optimize(hamiltonian)
            errors, stds, _ = sample(
                LBCSEstimator(bias=bias, shots=1000, seed=0), state, hamiltonian, runs
            )
            ratio = np.mean(errors**2) * 1000 / bias.variance(hamiltonian, state)
            print_row(
                f"{molecule.name}, {label}", len(bias.bases), f"{ratio:.2f}", *checks(errors, stds)
            )

    chain = heisenberg_chain(10)
    cases = [
        ("LiH", lih.hamiltonian, lih.ground_state, m)
        for m in ("joint", "orbital", "local", "uniform", "l1", "ldf")
    ]
    cases += [("H2O", water.hamiltonian, water.ground_state, "joint")]
    cases += [("Heisenberg chain", chain, ground_state(chain), "joint")]
    print_header("A precision that needs 12,000 shots", "RMSE / precision", "Shots / need", *last)
    for name, hamiltonian, state, method in cases:
        best = BiasOptimizer(state if method in ("joint", "orbital") else None, method=method)
        precision = np.sqrt(best.optimize(hamiltonian).variance(hamiltonian, state) / 12_000)
        estimator = LBCSEstimator(
            bias=BiasOptimizer(method=method), default_precision=precision, seed=0
        )
        errors, stds, shots = sample(estimator, state, hamiltonian, runs)
        ratios = np.sqrt(np.mean(errors**2)) / precision, shots.mean() / 12_000
        print_row(f"{name}, {method}", *(f"{ratio:.2f}" for ratio in ratios), *checks(errors, stds))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
