"""Shots for a standard error of 1.6 mHa, by method: ``python benchmarks/shots.py [PICTURE]``.

Every column is an exact variance on the exact ground state, except "Self-tuned". That one is the
root mean square error bar of five new ``LBCSEstimator(shots=20_000)`` runs, pilot included.
"""

import sys

import numpy as np
from systems import (
    MAPPERS,
    PAPER_MOLECULES,
    Molecule,
    ground_state,
    heisenberg_chain,
    ising_chain,
    prepare,
    print_header,
    print_row,
    qiskit_groups,
    qiskit_variance,
)

from qiskit_lbcs import BiasOptimizer, LBCSEstimator
from qiskit_lbcs.visualization import plot_shots

PRECISION = 1.6e-3
STRETCHED_WATER = "O 0 0 0; H 1.538 0 1.366; H -1.538 0 1.366"
COLUMNS = (
    "l1",
    "LDF",
    "Uniform",
    "Local",
    "Qiskit",
    "Joint",
    "Joint, HF",
    "Joint, MP2",
    "Self-tuned",
)


def variances(hamiltonian, state, hartree_fock=None, mp2=None):
    def exact(method, reference=None):
        bias = BiasOptimizer(reference, method=method).optimize(hamiltonian)
        return bias.variance(hamiltonian, state)

    pubs = [(prepare(state), hamiltonian)]
    stds = [LBCSEstimator(shots=20_000, seed=s).run(pubs).result()[0].data.stds for s in range(5)]
    return [
        *(exact(method) for method in ("l1", "ldf", "uniform")),
        exact("local", hartree_fock),
        qiskit_variance(qiskit_groups(hamiltonian), state),
        exact("joint"),
        *(reference and exact("joint", reference) for reference in (hartree_fock, mp2)),
        20_000 * np.mean(np.square(stds)),
    ]


def systems():
    named = [
        (f"{name} {code}", Molecule(name, code)) for name in PAPER_MOLECULES for code in MAPPERS
    ]
    for label, molecule in [*named, ("H2O JW, bonds doubled", Molecule(STRETCHED_WATER))]:
        yield (
            label,
            molecule.hamiltonian,
            molecule.ground_state,
            molecule.hartree_fock,
            molecule.mp2,
        )
    for label, chain in (
        ("Heisenberg, 12 sites", heisenberg_chain),
        ("Ising, 12 sites", ising_chain),
    ):
        yield label, chain(12), ground_state(chain(12))


def main(picture=None):
    print_header("Millions of shots", *COLUMNS, "Qiskit / self-tuned")
    for label, *system in systems():
        shots = {
            c: v and v / PRECISION**2 for c, v in zip(COLUMNS, variances(*system), strict=True)
        }
        cells = [f"{float(f'{n / 1e6:.3g}'):g}" if n else "" for n in shots.values()]
        print_row(label, *cells, f"{shots['Qiskit'] / shots['Self-tuned']:.1f}")
        if picture and label == "H2O JW":
            names = {"l1 sampling": "l1", "Classical shadows": "Uniform", "LDF grouping": "LDF"}
            names |= {"Locally-biased shadows": "Local", "BackendEstimatorV2": "Qiskit"}
            names |= {"LBCSEstimator()": "Self-tuned"}
            orbital = BiasOptimizer(system[3], method="orbital").optimize(system[0])
            drawn = {name: shots[column] for name, column in names.items()}
            drawn['method="orbital"'] = orbital.variance(*system[:2]) / PRECISION**2
            figure = plot_shots(drawn)
            figure.axes[0].set_title("The energy of H2O to 1.6 mHa")
            figure.savefig(picture, dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    main(*sys.argv[1:])
