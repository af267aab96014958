"""A user's circuit made ready for one backend, and the basis layer that follows it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import ParameterVector, Qubit
from qiskit.transpiler import Target

from qiskit_lbcs.states import circuits
from qiskit_lbcs.states.identity import identity
from qiskit_lbcs.states.simulation import gate_set, translate

if TYPE_CHECKING:
    from qiskit_aer import AerSimulator

    from qiskit_lbcs.bias.design import Suffix

Derived = TypeVar("Derived")

_DERIVED_KEPT = 16
"""Room for the layers and variants of a few observables."""
_ANGLES = np.pi * np.array(
    [
        [[0.0, 0.5], [1.0, 0.5]],  # X, and X flipped
        [[1.5, 0.5], [0.5, 0.5]],  # Y
        [[0.0, 1.0], [0.0, 0.0]],  # Z
    ]
)
"""The angles ``a, b`` for which ``rz(a) sx rz(b) sx`` turns a letter, or its negative, into Z."""


@dataclass(frozen=True, eq=False)
class Layered:
    """A circuit that ends in a parametric basis layer, and measures into its last register.

    ``columns`` orders the user's values, followed by the layer's angles, as its parameters.
    """

    circuit: QuantumCircuit
    columns: np.ndarray

    def table(self, values: np.ndarray, letters: np.ndarray, flips: np.ndarray) -> np.ndarray:
        """Return parameter values for rows of the program's values, letters and flips."""
        angles = _ANGLES[letters, flips.view(np.uint8)].reshape(len(letters), -1)
        return np.hstack([values, angles])[:, self.columns]


class Program:
    """A circuit that its backend can run. The user's qubit ``i`` ends on ``placement[i]``.

    With ``narrows``, idle qubits are not sent, for a backend that would simulate them.

    Attributes:
        added_gates: The two-qubit gates that :meth:`followed_by` has added, routing included.
    """

    added_gates = 0

    def __init__(
        self,
        circuit: QuantumCircuit,
        parameters: Iterable,
        placement: np.ndarray,
        target: Target,
        *,
        narrows: bool = False,
    ) -> None:
        self.circuit = circuit
        self.parameters = tuple(parameters)
        self.placement = placement
        self._target = target
        self._narrows = narrows
        self._derived: dict[Hashable, object] = {}
        self._lock = threading.RLock()

    @cached_property
    def is_pure(self) -> bool:
        """Whether the circuit always makes the same pure state."""
        return circuits.is_pure(self.circuit)

    @cached_property
    def identity(self) -> bytes:
        """The identity of the circuit."""
        return identity(self.circuit)

    def variant(self, circuit: QuantumCircuit, parameters: Iterable) -> Program:
        """Return the program of another circuit, which already fits the same qubits."""
        return Program(circuit, parameters, self.placement, self._target, narrows=self._narrows)

    def followed_by(self, suffix: Suffix, qubits: np.ndarray) -> Program:
        """Return the program with a suffix, whose qubit ``i`` is the user's ``qubits[i]``.

        Its parameters are the user's and then the suffix's. The user's gates stay as they are.
        """
        key: tuple = "suffix", suffix, tuple(qubits.tolist())
        return self.derived(key, lambda: self._add_suffix(suffix, qubits))

    def layered(self, qubits: np.ndarray) -> Layered:
        """Return the circuit with a basis layer on these of the backend's qubits."""
        key = tuple(qubits.tolist())
        return self.derived(("layer", key), lambda: self._add_layer(key))

    def derived(self, key: Hashable, make: Callable[[], Derived]) -> Derived:
        """Return something that is made from the circuit, keeping the last few."""
        with self._lock:
            if key not in self._derived:
                if len(self._derived) >= _DERIVED_KEPT:
                    del self._derived[next(iter(self._derived))]
                self._derived[key] = make()
            return cast(Derived, self._derived[key])

    def _free_name(self) -> str:
        """Return a name with which none in the circuit begins."""
        circuit, name = self.circuit, "lbcs"
        things = (*self.parameters, *circuit.cregs, *circuit.qregs, *circuit.iter_vars())
        while any(thing.name.startswith(name) for thing in things):
            name += "_"
        return name

    def _add_suffix(self, suffix: Suffix, qubits: np.ndarray) -> Program:
        angles = ParameterVector(f"{self._free_name()}_suffix", suffix.circuit.num_parameters)
        width = self.circuit.num_qubits
        tail = QuantumCircuit(width)
        tail.compose(
            suffix.circuit.assign_parameters(list(angles)),
            self.placement[qubits].tolist(),
            inplace=True,
        )
        tail, moves = _continuation(tail, self._target)
        circuit = self.circuit.copy()
        circuit.add_bits([Qubit() for _ in range(width, tail.num_qubits)])
        circuit.compose(tail, range(tail.num_qubits), inplace=True)
        program = self.variant(circuit, (*self.parameters, *angles))
        program.placement, program.added_gates = moves[self.placement], tail.num_nonlocal_gates()
        return program

    def _add_layer(self, qubits: tuple[int, ...]) -> Layered:
        circuit, name = self.circuit.copy(), self._free_name()
        circuit.metadata = {}
        angles = ParameterVector(f"{name}_angle", 2 * len(qubits))
        layer = QuantumCircuit(circuit.num_qubits)
        for index, qubit in enumerate(qubits):
            for angle in angles[2 * index : 2 * index + 2]:
                layer.rz(angle, qubit)
                layer.sx(qubit)
        if not circuits.fits(layer, self._target):
            trivial = list(range(layer.num_qubits))
            layer = transpile(
                layer, target=self._target, initial_layout=trivial, optimization_level=0
            )
            layer = circuits.restrict(layer, trivial)
        circuit.compose(layer, inplace=True)
        register = ClassicalRegister(len(qubits), name)
        circuit.add_register(register)
        circuit.barrier(qubits)
        circuit.measure(qubits, register)
        if self._narrows:
            circuit = circuits.restrict(
                circuit, circuits.active_qubits(circuit, np.array(qubits)).tolist()
            )
        place = {parameter: i for i, parameter in enumerate((*self.parameters, *angles))}
        return Layered(circuit, np.array([place[p] for p in circuit.parameters], int))


def _continuation(tail: QuantumCircuit, target: Target) -> tuple[QuantumCircuit, np.ndarray]:
    """Fit gates that follow others to the target. Also return where each qubit ends."""
    places = np.arange(tail.num_qubits)
    if circuits.fits(tail, target):
        return tail, places
    ready = transpile(
        tail,
        target=target,
        initial_layout=places.tolist(),
        optimization_level=2,
        seed_transpiler=0,
        qubits_initially_zero=False,
    )
    width = circuits.active_qubits(ready, places)[-1] + 1
    return circuits.restrict(ready, range(width)), np.array(ready.layout.final_index_layout())


def fit_to_target(circuit: QuantumCircuit, target: Target) -> Program:
    """Return the program for a device. A circuit that fits is left alone, and a layout is kept."""
    placement = np.arange(circuit.num_qubits)
    if target.num_qubits and circuit.num_qubits > target.num_qubits:
        raise ValueError(
            f"The circuit has {circuit.num_qubits} qubits and the backend has {target.num_qubits}. "
            "Choose a larger backend."
        )
    ready = circuit
    if not circuits.fits(circuit, target):
        layout = None if circuit.layout is None else placement.tolist()
        plain = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.cregs)
        plain.compose(circuit, inplace=True)
        ready = transpile(
            plain, target=target, initial_layout=layout, optimization_level=2, seed_transpiler=0
        )
        if ready.layout is not None:
            placement = np.array(ready.layout.final_index_layout())
    return Program(ready, circuit.parameters, placement, target)


def fit_to_gate_set(
    circuit: QuantumCircuit, simulator: AerSimulator | None, *, narrows: bool = False
) -> Program:
    """Return the program in a simulator's gates, by default all of Aer's. No qubit moves."""
    target, placement = gate_set(circuit.num_qubits, simulator), np.arange(circuit.num_qubits)
    return Program(
        translate(circuit, target), circuit.parameters, placement, target, narrows=narrows
    )
