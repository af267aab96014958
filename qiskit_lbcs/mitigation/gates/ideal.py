"""A circuit without noise, and the sector that it keeps to.

The user's parameter values are never simulated. Of a circuit that is bound, all that is read is
which sectors its state touches.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_lbcs.mitigation.gates.variants import Variant, noisy_gates, unfoldable
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.states import circuits, simulate_exactly

MAX_SIMULATED = 20
"""The most active qubits of a state vector. Each takes about a second at this width."""
ZERO = 1e-9
"""A probability, or a part of an observable's largest coefficient, that is only rounding."""


class IdealCircuit:
    """A circuit as it is ready for the backend, with the backend's qubits that are measured.

    Attributes:
        circuit, qubits: The same, without the idle qubits.
    """

    def __init__(
        self, circuit: QuantumCircuit, parameters: Sequence[Parameter], qubits: np.ndarray
    ) -> None:
        self.parameters = parameters
        self.noisy_gates, self.unfoldable = noisy_gates(circuit), unfoldable(circuit)
        active = circuits.active_qubits(circuit, qubits)
        self.circuit = circuits.restrict(circuit, active.tolist())
        self.qubits = np.searchsorted(active, qubits)
        self.is_pure = circuits.is_pure(circuit)
        self.is_small = len(active) <= MAX_SIMULATED
        self._sectors: dict[bytes, np.ndarray] = {}

    def sector(self, observables: Observables) -> np.ndarray:
        """Return which bit strings lie in a sector that the circuit reaches at any values.

        A sector is a set of strings that the observables connect, so it holds fixed everything
        diagonal that they conserve, in any encoding.
        """
        if observables.key not in self._sectors:
            self._sectors[observables.key] = _connected(observables, self._generic_chances > ZERO)
        return self._sectors[observables.key]

    def sector_of(self, observables: Observables, string: np.ndarray | None) -> np.ndarray:
        """Return the sector of one bit string, by default the likeliest."""
        likeliest = np.argmax(self._generic_chances, keepdims=True)
        return _connected(observables, likeliest if string is None else string)

    def stays_in(self, sector: np.ndarray) -> bool:
        """Return whether the circuit's state lies in these strings, at any values."""
        return bool(self._generic_chances[~sector].max(initial=0) <= ZERO)

    def bound(self, variant: Variant, values: np.ndarray) -> QuantumCircuit:
        """Return a variant of the circuit at these values."""
        binding = dict(zip(self.parameters, values.tolist(), strict=True))
        return circuits.bound(variant(self.circuit), binding)

    def state(self, variant: Variant, values: np.ndarray) -> np.ndarray:
        """Return its amplitudes, with a row for each string of the measured qubits."""
        state, places = simulate_exactly(self.bound(variant, values), self.qubits)
        width = state.num_qubits
        axes = np.moveaxis(
            state.data.reshape([2] * width), width - 1 - places[::-1], range(len(places))
        )
        return axes.reshape(2 ** len(places), -1)

    @cached_property
    def _generic_chances(self) -> np.ndarray:
        """A string that has no amplitude at random values has none at any."""
        values = np.random.default_rng(0).uniform(-1, 1, len(self.parameters))
        return chances_of(self.state(Variant(), values))


def chances_of(state: np.ndarray) -> np.ndarray:
    """Return the probability of each row of amplitudes."""
    return np.sum(np.abs(state) ** 2, axis=1)


def _connected(observables: Observables, start: np.ndarray) -> np.ndarray:
    """Return which strings the observables' matrix elements lead to from those of ``start``."""
    terms = observables.terms
    x, z = terms.x[:, 0].astype(np.int32), terms.z[:, 0].astype(np.int32)
    ys = np.bitwise_count(x & z).astype(int)
    # In a random sum of the observables, no element cancels that any of them has.
    weights = np.random.default_rng(0).uniform(1, 2, len(observables)) @ observables.coefficients
    weights = weights * 1j**ys / np.abs(weights).max()
    reached = np.zeros(2**terms.num_qubits, bool)
    reached[start] = True
    groups = [(mask, np.flatnonzero(x == mask)) for mask in np.unique(x[x > 0])]
    fresh = np.flatnonzero(reached)
    while len(fresh):
        before = reached.copy()
        for mask, own in groups:
            strings = fresh[~reached[fresh ^ mask]]
            signs = 1.0 - 2 * (np.bitwise_count(strings[:, None] & z[own]) & 1)
            reached[strings[np.abs(signs @ weights[own]) > ZERO] ^ mask] = True
        fresh = np.flatnonzero(reached & ~before)
    return reached
