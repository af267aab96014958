"""A classical approximation of the state that will be measured."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from qiskit.quantum_info import Statevector

from qiskit_lbcs.paulis import bits


class Reference:
    """A state given as a few bit strings with amplitudes, at any width.

    A reference guides the choice of bases. A wrong one costs shots and never biases a result.

    Args:
        state: One bit string, a mapping from bit strings to amplitudes, or a ``Statevector``.
            Strings are in Qiskit's order, with qubit 0 on the right. Amplitudes are normalised.

    Raises:
        TypeError: If ``state`` is none of these.
        ValueError: If the strings are not of 0 and 1 and of one length, or the amplitudes are
            all zero or not finite.

    >>> Reference({"0101": 0.99, "1010": -0.11})
    <Reference: 4 qubits, 2 bit strings, 98.8% in 0101>
    """

    def __init__(self, state: str | Mapping[str, complex] | Statevector) -> None:
        if isinstance(state, str):
            state = {state: 1.0}
        if isinstance(state, Statevector):
            if not state.num_qubits:
                raise ValueError("A reference must be a state of one or more qubits.")
            width, amplitudes = state.num_qubits, state.data
            words = np.arange(len(amplitudes), dtype=np.uint64)[:, None]
        elif isinstance(state, Mapping):
            width, words = _read_strings(list(state))
            amplitudes = np.array(list(state.values()), dtype=complex)
        else:
            raise TypeError(
                f"Cannot make a Reference from {type(state).__name__}. Give a bit string, a "
                "mapping from bit strings to amplitudes, or a Statevector."
            )
        sizes = np.abs(amplitudes)
        if not np.isfinite(sizes).all() or not sizes.any():
            raise ValueError("The amplitudes of a Reference must be finite and not all zero.")
        kept = sizes > 1e-14 * sizes.max()
        amplitudes = amplitudes[kept] / sizes.max()
        self._num_qubits: int = width
        self._words = words[kept]
        self._amplitudes = amplitudes / np.sqrt(np.sum(np.abs(amplitudes) ** 2))

    @property
    def num_qubits(self) -> int:
        """The width of the state."""
        return self._num_qubits

    @property
    def amplitudes(self) -> dict[str, complex]:
        """The normalised amplitude of each bit string, as a new dictionary."""
        return dict(zip(self._labels(self._words), self._amplitudes.tolist(), strict=True))

    def _labels(self, words: np.ndarray) -> list[str]:
        digits = bits.unpack(words, self._num_qubits)[:, ::-1] + np.uint8(ord("0"))
        return [row.tobytes().decode() for row in digits]

    def __repr__(self) -> str:
        top = int(np.argmax(np.abs(self._amplitudes)))
        (label,) = self._labels(self._words[top : top + 1])
        if len(self._words) == 1:
            return f"Reference({label!r})"
        return (
            f"<Reference: {self._num_qubits} qubits, {len(self._words)} bit strings, "
            f"{abs(self._amplitudes[top]) ** 2:.1%} in {label}>"
        )


def sparse_vector(reference: Reference) -> tuple[np.ndarray, np.ndarray]:
    """Return a reference's bit strings, as packed words, and their amplitudes."""
    return reference._words, reference._amplitudes


def _read_strings(labels: list[str]) -> tuple[int, np.ndarray]:
    if not labels:
        raise ValueError("A Reference needs at least one bit string, such as '0101'.")
    for label in labels:
        if not isinstance(label, str) or not label or label.strip("01"):
            raise ValueError(f"{label!r} is not a bit string. Use only 0 and 1, as in '0101'.")
        if len(label) != len(labels[0]):
            raise ValueError(
                f"The bit strings {labels[0]!r} and {label!r} differ in length. Give every "
                "string one digit for each qubit."
            )
    digits = np.frombuffer("".join(labels).encode(), np.uint8).reshape(len(labels), -1)
    return len(labels[0]), bits.pack(digits[:, ::-1] == ord("1"))
