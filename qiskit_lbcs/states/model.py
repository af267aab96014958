"""The planner's model of a state: a mixture of bit strings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qiskit_lbcs.paulis import PauliStrings, bits, mean_parities
from qiskit_lbcs.states.reference import Reference, sparse_vector

_MAX_STRINGS = 2048


@dataclass(frozen=True, eq=False)
class Mixture:
    """Bit strings with probabilities. Only Z strings have a nonzero mean in such a state.

    ``doubt`` is the weight to give to the maximally mixed state, for what a sample has missed.
    """

    strings: np.ndarray
    probabilities: np.ndarray
    num_qubits: int
    doubt: float = 0.0

    @classmethod
    def from_weights(cls, strings: np.ndarray, weights: np.ndarray, num_qubits: int) -> Mixture:
        """Merge equal strings. Thin a long list evenly, which keeps the weight of its tail."""
        first, places = bits.unique_rows(strings)
        weights = np.bincount(places, weights)
        if len(first) > _MAX_STRINGS:
            order = np.argsort(weights, kind="stable")
            first, weights = first[order], weights[order]
            light = len(first) - _MAX_STRINGS // 2
            mass = np.cumsum(weights[:light])
            step = mass[-1] / (_MAX_STRINGS // 2)
            weights[:light] = step * np.diff(np.round(mass / step), prepend=0)
        kept = weights > 0
        return cls(strings[first[kept]], weights[kept] / weights.sum(), num_qubits)

    @classmethod
    def from_reference(cls, reference: Reference) -> Mixture:
        """Return the distribution of the reference's outcomes in the Z basis."""
        words, amplitudes = sparse_vector(reference)
        return cls.from_weights(words, np.abs(amplitudes) ** 2, reference.num_qubits)

    @classmethod
    def from_shots(cls, outcomes: np.ndarray, num_qubits: int) -> Mixture:
        """Return the distribution of shots in the Z basis."""
        count = len(outcomes)
        unseen = np.sum(np.bincount(bits.unique_rows(outcomes)[1]) == 1) / count  # Good-Turing.
        mixture = cls.from_weights(outcomes, np.ones(count), num_qubits)
        return replace(mixture, doubt=unseen * min(0.5, 5 / count**0.5))

    def on_qubits(self, columns: np.ndarray) -> Mixture:
        """Return the marginal on these qubits. A column of -1 is a new qubit in the state 0."""
        strings = bits.select(self.strings, self.num_qubits, columns)
        return Mixture.from_weights(strings, self.probabilities, len(columns))

    def z_means(self, masks: np.ndarray, depolarisation: float = 0.0) -> np.ndarray:
        """Return the mean of the Z string on each mask, with every qubit depolarised."""
        means = mean_parities(masks, self.strings.T.copy(), self.probabilities)
        return means * (1 - depolarisation) ** bits.count_ones(masks)

    def means(self, terms: PauliStrings, depolarisation: float = 0.0) -> np.ndarray:
        """Return the mean of each term."""
        means = np.zeros(len(terms))
        diagonal = terms.is_diagonal
        means[diagonal] = self.z_means(terms.z[diagonal], depolarisation)
        return means
