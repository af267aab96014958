"""The tables and figure of Hadfield, Bravyi, Raymond and Mezzacapo (2020), computed again.

Each cell is "ours (theirs)": shots times variance on the exact ground state, in hartree squared.
Run ``python benchmarks/paper.py``.
"""

from systems import MAPPERS, Molecule, print_header, print_row

from qiskit_lbcs import BiasOptimizer

# l1 sampling, LDF grouping, classical shadows, single-reference cost, diagonal cost.
TABLE_1 = {
    "H2": (2.49, 0.402, 1.97, 1.86, 1.86),
    "H2-631G": (120, 22.3, 51.4, 17.5, 17.7),
    "LiH": (138, 54.2, 266, 14.8, 14.8),
    "BeH2": (418, 135, 1670, 67.6, 67.6),
    "H2O": (4360, 1040, 2840, 257, 257),
    "NH3": (3930, 891, 14400, 353, 353),
}
# For Jordan-Wigner, parity and Bravyi-Kitaev: LDF grouping, classical shadows, diagonal cost.
TABLE_2 = {
    "H2": ((0.402, 1.97, 1.86), (0.193, 4.00, 0.541), (0.193, 10.0, 0.541)),
    "H2-631G": ((22.3, 51.4, 17.7), (38.0, 70.8, 18.9), (38.4, 169, 19.5)),
    "LiH": ((54.2, 266, 14.8), (85.8, 760, 26.5), (75.5, 163, 68.0)),
    "BeH2": ((135, 1670, 67.6), (239, 3160, 130), (197, 947, 238)),
    "H2O": ((1040, 2840, 258), (2670, 6380, 429), (2090, 10600, 1360)),
}
# The diagonal bias of H2O: the probability of Z on each qubit. X and Y share the rest equally.
FIGURE = (0.7670, 0.4649, 0.6603, 0.7208, 0.7226, 0.5180, 0.1348)


def variance(molecule, method, reference=None):
    bias = BiasOptimizer(reference, method=method).optimize(molecule.hamiltonian)
    return float(f"{bias.variance(molecule.hamiltonian, molecule.ground_state):.4g}")


def cells(ours, theirs):
    return [f"{a:g} ({b:g})" for a, b in zip(ours, theirs, strict=True)]


def main():
    print_header(
        "Molecule", "l1", "LDF", "Shadows", "Hartree-Fock cost", "Diagonal cost", "MP2 cost"
    )
    for name, printed in TABLE_1.items():
        molecule = Molecule(name)
        ours = [variance(molecule, method) for method in ("l1", "ldf", "uniform")]
        ours += [variance(molecule, "local", molecule.hartree_fock), variance(molecule, "local")]
        print_row(name, *cells(ours, printed), variance(molecule, "local", molecule.mp2))

    print_header("Molecule", "Encoding", "LDF", "Shadows", "Diagonal cost")
    for name, rows in TABLE_2.items():
        for encoding, printed in zip(MAPPERS, rows, strict=True):
            molecule = Molecule(name, encoding)
            ours = [variance(molecule, method) for method in ("ldf", "uniform", "local")]
            print_row(name, encoding, *cells(ours, printed))

    print_header("H2O qubit", "X", "Y", "Z")
    bias = BiasOptimizer(method="local").optimize(Molecule("H2O").hamiltonian)
    for qubit, z in enumerate(FIGURE):
        theirs = [round((1 - z) / 2, 4)] * 2 + [z]
        print_row(qubit, *cells(bias.probabilities[qubit].round(4), theirs))


if __name__ == "__main__":
    main()
