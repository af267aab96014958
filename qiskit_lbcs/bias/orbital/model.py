"""What the search expects of the state: the covariances of the features in any basis."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qiskit_lbcs.bias.orbital import gaussian
from qiskit_lbcs.bias.orbital.correlations import Correlations
from qiskit_lbcs.bias.orbital.determinants import Determinants
from qiskit_lbcs.bias.orbital.frames import Frames, pack, unpack
from qiskit_lbcs.bias.orbital.modes import Operators
from qiskit_lbcs.paulis import bits
from qiskit_lbcs.states import Reference

_CORRELATED_ORBITALS = 14
"""The covariance of all operators has ``orbitals**8 / 64`` entries: 32 million here."""
_DETERMINANTS = 4000
"""The largest so many amplitudes are used. A first-order state of 24 orbitals has fewer."""
_LEAST_DOUBT, _MOST_DOUBT = 0.15, 0.5
_WARMTH = 0.65
"""The power of each natural orbital's odds. Electrons that move one by one make a double
excitation rarer than pairs do, unless they are warmer."""
_REALISM = 0.55
"""The doubt makes a plan's variance look larger than it is. Molecules had 0.3 to 0.7 of it."""
_PRIOR_COUNT = 2
"""A first-order probability counts as this many shots that gave its string."""
_FLOOR = 1e-4
"""No feature is taken to vary less, which bounds the weights."""


@dataclass(frozen=True, eq=False)
class Model:
    """A state, mixed with independent electrons of somewhat less certain occupations.

    A search that believes a state exploits every variance that is 0 in it alone. The mixture
    prices each such bet by how empty or full the orbitals are that it is placed on.

    Attributes:
        centre: The packed mean of ``x``, about which all operators and features are taken.
        moments: The packed mean of ``e e`` about it, without the constant.
        densities: Those of the independent electrons, for each spin.
        scale: A factor on all covariances. It changes the forecast, and no weight.
        doubt: Their part in the mixture.
        correlations: The state's own covariances, unless it has too many orbitals.
    """

    centre: np.ndarray
    moments: np.ndarray
    densities: np.ndarray
    scale: float = 1.0
    doubt: float = 1.0
    correlations: Correlations | None = None

    @classmethod
    def independent(cls, densities: np.ndarray) -> Model:
        """Return the model that knows only the density matrix of each spin."""
        occupations, orbitals = np.linalg.eigh(densities)
        full, empty = (np.maximum(x, 0) ** _WARMTH for x in (occupations, 1 - occupations))
        warmer = (orbitals * (full / (full + empty))[:, None]) @ orbitals.mT
        one = np.eye(densities.shape[1])
        centre = pack(densities.sum(axis=0) - one)
        pairs = np.sum(densities @ unpack(np.eye(len(centre)))[:, None] @ (one - densities), axis=1)
        return cls(centre, pack(np.pad(pack(pairs + pairs.mT) / 2, (0, 1)))[:-1], warmer)

    @classmethod
    def of(cls, state: Determinants) -> Model:
        """Return the model of a state. The further it is from one determinant, the more doubt."""
        state = state.largest(_DETERMINANTS)
        model = cls.independent(state.densities())
        means = np.append(model.centre, 1)
        moments = pack(state.second_moments() - np.outer(means, means))[:-1]
        model = replace(model, moments=moments, scale=_REALISM)
        if state.modes.num_orbitals > _CORRELATED_ORBITALS:
            return model
        doubt = min(_LEAST_DOUBT + 1 - abs(state.amplitudes[0]) ** 2, _MOST_DOUBT)
        return replace(model, doubt=doubt, correlations=Correlations(state, model.centre))

    def covariances(self, frames: Frames) -> np.ndarray:
        """Return the covariance of the features in each basis."""
        total = gaussian.covariances(self.densities, frames.rotations)
        if self.correlations is not None:
            total = self.doubt * total + (1 - self.doubt) * self.correlations.covariances(frames)
        total += _FLOOR * np.eye(total.shape[1])
        return self.scale * total

    def slopes(self, frames: Frames, weights: np.ndarray) -> np.ndarray:
        """Return the derivative by the rotations of the summed variances, at fixed weights."""
        total = self.doubt * gaussian.slopes(self.densities, frames.rotations, weights)
        if self.correlations is not None:
            total += (1 - self.doubt) * self.correlations.slopes(frames, weights)
        return self.scale * total


def model_of_reference(
    operators: Operators, reference: Reference | None, columns: np.ndarray | None
) -> Model:
    """Return the model of a reference on these of its qubits, or else the maximally mixed state."""
    if reference is None or columns is None:
        return Model.independent(np.array([np.eye(operators.modes.num_orbitals) / 2] * 2))
    state = Determinants.read(reference, reference.num_qubits, columns, operators.modes)
    return Model.of(_correlated(state, operators) if len(state.strings) == 1 else state)


def model_of_shots(operators: Operators, outcomes: np.ndarray) -> Model:
    """Return the model that shots in Z give.

    Their commonest string gives a first-order state, whose amplitudes keep their signs and move
    towards the counts. What is left of the counts is mixed in.
    """
    modes, shots = operators.modes, len(outcomes)
    first, places = bits.unique_rows(outcomes)
    counts, occupied = np.bincount(places), bits.unpack(outcomes[first], len(modes.order))
    seen = Determinants.of(modes, occupied, 0 * counts, np.sqrt(counts))
    guess = _correlated(seen.largest(1), operators)
    _, own, found = np.intersect1d(guess.strings, seen.strings, return_indices=True)
    prior = guess.amplitudes**2
    factors = _PRIOR_COUNT + np.bincount(own, counts[found], len(prior))
    factors = factors / (_PRIOR_COUNT + shots * prior)
    rest = counts / shots
    rest[found] = np.maximum(rest[found] - (factors * prior)[own], 0)
    mixed = Determinants.of(modes, occupied, 1 + np.arange(len(counts)), counts)
    amplitudes = np.concatenate([guess.amplitudes * np.sqrt(factors), np.sqrt(rest)])
    return Model.of(Determinants(modes, np.append(guess.strings, mixed.strings), amplitudes))


def _correlated(determinant: Determinants, operators: Operators) -> Determinants:
    """A plan for one determinant alone would trust variances that any correlation undoes."""
    hamiltonian = operators.hamiltonian
    return determinant if hamiltonian is None else determinant.perturbed(hamiltonian)
