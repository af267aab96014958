"""Electrons in a set of orbitals: what every source is read into, and a problem is made from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from qiskit_lbcs.chemistry.active_space import Partition
from qiskit_lbcs.chemistry.integrals import Integrals

if TYPE_CHECKING:
    from qiskit_nature.second_q.problems import ElectronicStructureProblem

NUCLEI, CORE = "nuclear_repulsion_energy", "ActiveSpaceTransformer"
"""qiskit-nature's names for the two constant energies."""

_TIE = 1e-7  # hartree; determinants that symmetry makes equal differ by less


@dataclass(frozen=True)
class Electrons:
    """A Hamiltonian and its Hartree-Fock determinant.

    Attributes:
        integrals: The Hamiltonian, with no constant.
        occupied: The determinant, as booleans of shape ``(2 spins, n)``.
        constants: The energies that make up the total, by name.
    """

    integrals: Integrals
    occupied: np.ndarray
    constants: dict[str, float]

    @classmethod
    def lowest(
        cls, integrals: Integrals, counts: tuple[int, int], constants: dict[str, float]
    ) -> Electrons:
        """Fill restricted orbitals that may be in any order, as by symmetry or by hand.

        From two guesses, exchange the fillings of two orbitals for as long as that lowers the
        energy. With Hartree-Fock orbitals this finds the Hartree-Fock determinant.
        """
        levels, pairs = integrals.diagonal()
        size = len(levels) // 2
        if not all(0 <= count <= size for count in counts):
            raise ValueError(f"{size} orbitals cannot hold {counts} electrons of the two spins.")
        swaps = np.tile(np.arange(size), (size, size, 1))
        p, q = np.indices((size, size))
        swaps[p, q, p], swaps[p, q, q] = q, p  # The first of them changes nothing.

        def descend(occupied: np.ndarray) -> tuple[float, np.ndarray]:
            while True:
                trials = np.hstack(list(occupied[:, swaps.reshape(-1, size)]))
                energies = (trials * (levels + trials @ pairs / 2)).sum(axis=1)
                if energies.min() > energies[0] - _TIE:
                    return energies[0], occupied
                occupied = trials[energies.argmin()].reshape(2, size)

        ranks = np.arange(size), levels[:size].argsort(kind="stable").argsort()
        first, second = (descend(rank < np.array(counts)[:, None]) for rank in ranks)
        return cls(integrals, second[1] if second[0] < first[0] - _TIE else first[1], constants)

    @property
    def energy(self) -> float:
        """The total energy of the determinant."""
        return self.integrals.energy(self.occupied) + sum(self.constants.values())

    @property
    def levels(self) -> np.ndarray:
        """The diagonal of each spin's Fock matrix."""
        return np.einsum("spp->sp", self.integrals.fock(self.occupied)).real

    def restricted_to(self, orbitals: Partition) -> Electrons:
        """Return the active orbitals, in the field of the core."""
        core, active = orbitals
        filled = np.zeros_like(self.occupied)
        filled[:, core] = True
        block = np.ix_(*[active] * 4)
        integrals = Integrals(
            self.integrals.fock(filled)[:, active][:, :, active],
            {spins: two[block] for spins, two in self.integrals.two_body.items()},
        )
        inner = replace(self, integrals=integrals, occupied=self.occupied[:, active])
        if not len(core):
            return inner
        energy = self.constants.get(CORE, 0) + self.integrals.energy(filled)
        return replace(inner, constants=self.constants | {CORE: energy})

    def to_problem(self) -> ElectronicStructureProblem:
        """Return the qiskit-nature problem.

        Raises:
            ValueError: If the integrals are not those of real orbitals.
        """
        from qiskit_nature.second_q import hamiltonians, problems, properties
        from qiskit_nature.second_q.operators.symmetric_two_body import S4Integrals, S8Integrals

        if not self.integrals.is_real_symmetric:
            raise ValueError(
                "The integrals are not finite, real and symmetric. Give real orbitals, or a "
                "qiskit-nature problem of your own with no active_space."
            )
        one, size = self.integrals.one_body.real, self.occupied.shape[1]

        def pack(s: int, t: int) -> S4Integrals | S8Integrals:
            p, q = np.tril_indices(size)
            pairs = self.integrals.two_body[s, t][p, q][:, p, q].real
            return S8Integrals(pairs[np.tril_indices(len(p))]) if s == t else S4Integrals(pairs)

        down = [] if self.integrals.is_restricted else [one[1], pack(1, 1), pack(1, 0)]
        energy = hamiltonians.ElectronicEnergy.from_raw_integrals(one[0], pack(0, 0), *down)
        energy.constants.update(self.constants)
        problem = problems.ElectronicStructureProblem(energy)
        problem.basis = problems.ElectronicBasis.MO
        problem.num_particles = tuple(self.occupied.sum(axis=1).tolist())
        problem.orbital_occupations, problem.orbital_occupations_b = self.occupied.astype(float)
        problem.reference_energy = self.energy
        problem.orbital_energies = self.levels.mean(axis=0)
        if down:
            problem.orbital_energies, problem.orbital_energies_b = self.levels
        else:  # The total spin of unrestricted orbitals also needs their overlaps.
            problem.properties.angular_momentum = properties.AngularMomentum(size)
        problem.properties.particle_number = properties.ParticleNumber(size)
        problem.properties.magnetization = properties.Magnetization(size)
        return problem
