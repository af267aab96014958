"""A user's circuit made ready for one backend, and the basis layer that follows it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, ParameterVector
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import Target
from qiskit.transpiler.passes import VF2PostLayout

from qiskit_lbcs.states import circuits, gate_set, identity, rewritten, translate, transpiled

if TYPE_CHECKING:
    from qiskit_aer import AerSimulator

    from qiskit_lbcs.bias import Suffix

Derived = TypeVar("Derived")

_DERIVED_KEPT = 32
"""Room for the layers and variants of a few observables."""
_LAYOUT_STEPS = 1_000_000
"""Keeps the search for the best qubits to a fraction of a second, alike on every machine."""
_BINDABLE = frozenset(
    {"p", "r", "rx", "ry", "rz", "u", "u1", "u2", "u3", "rxx", "ryy", "rzz", "rzx"}
)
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
    """A circuit that ends in a parametric basis layer, and measures into a register of its own.

    ``columns`` orders the user's values, followed by the layer's angles, as its parameters.
    """

    circuit: QuantumCircuit
    columns: np.ndarray

    def table(self, values: np.ndarray, letters: np.ndarray, flips: np.ndarray) -> np.ndarray:
        """Return parameter values for rows of the program's values, letters and flips."""
        angles = _ANGLES[letters, flips.view(np.uint8)].reshape(len(letters), -1)
        return np.hstack([values, angles])[:, self.columns]


def register_of(circuit: QuantumCircuit) -> ClassicalRegister:
    """Return the register into which a layered circuit measures.

    Its name is the longest that ``free_name`` could give. Its place is no guide: QPY changes that.
    """
    own = (r for r in circuit.cregs if r.name.rstrip("_") == circuits.NAME)
    return max(own, key=lambda register: len(register.name))


class Origin(NamedTuple):
    """A program, and the suffix that follows it on these of the user's qubits."""

    program: Program
    suffix: Suffix
    qubits: np.ndarray


class Program:
    """A circuit that its backend can run. The user's qubit ``i`` ends on ``placement[i]``.

    With ``narrows``, idle qubits are not sent, for a backend that would simulate them. Without
    ``basis_layer`` it measures in Z alone, and its gates and suffixes are never translated.

    Attributes:
        origin: What :meth:`followed_by` made it from.
        added_gates: The two-qubit gates that this added, routing included.
    """

    origin: Origin | None = None
    added_gates = 0

    def __init__(
        self,
        circuit: QuantumCircuit,
        parameters: Iterable,
        placement: np.ndarray,
        target: Target,
        *,
        narrows: bool = False,
        basis_layer: bool = True,
    ) -> None:
        self.circuit = circuit
        self.parameters = tuple(parameters)
        self.placement = placement
        self.target = target
        self._narrows, self._basis_layer = narrows, basis_layer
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
        options = {"narrows": self._narrows, "basis_layer": self._basis_layer}
        return Program(circuit, parameters, self.placement, self.target, **options)

    def followed_by(self, suffix: Suffix, qubits: np.ndarray) -> Program:
        """Return the program with a suffix, whose qubit ``i`` is the user's ``qubits[i]``.

        Its parameters are the user's and then the suffix's. The user's gates stay as they are.
        """
        key: tuple = "suffix", suffix, tuple(qubits.tolist())
        return self.derived(key, lambda: self._add_suffix(suffix, qubits))

    def layered(self, qubits: np.ndarray, values: np.ndarray) -> Layered:
        """Return the circuit with a basis layer on these of the backend's qubits.

        It has the user's ``values`` bound already if they cannot be left to the backend.
        """
        values = values if self._needs_binding else values[:0]
        key = "layer", qubits.tobytes(), values.tobytes()
        return self.derived(key, lambda: self._add_layer(qubits.tolist(), values))

    def derived(self, key: Hashable, make: Callable[[], Derived]) -> Derived:
        """Return something that is made from the circuit, keeping those last used."""
        with self._lock:
            self._derived[key] = made = self._derived.pop(key) if key in self._derived else make()
            if len(self._derived) > _DERIVED_KEPT:
                del self._derived[next(iter(self._derived))]
            return cast(Derived, made)

    @cached_property
    def _needs_binding(self) -> bool:
        return self._basis_layer and not _is_bindable(self.circuit)

    def _add_suffix(self, suffix: Suffix, qubits: np.ndarray) -> Program:
        circuit, moves = self.circuit.copy(), np.arange(self.circuit.num_qubits)
        name, width = circuits.free_name(circuit), circuit.num_qubits
        angles = ParameterVector(f"{name}_suffix", suffix.circuit.num_parameters)
        gates = suffix.circuit.assign_parameters(list(angles))
        tail = QuantumCircuit(width).compose(gates, self.placement[qubits].tolist())
        if self._basis_layer and not circuits.fits(tail, self.target):
            tail, moves = _routed(tail, self.target, moves.tolist(), qubits_initially_zero=False)
            tail = circuits.restrict(
                tail, range(circuits.active_qubits(tail, np.arange(width))[-1] + 1)
            )
        if tail.num_qubits > width:
            circuit = _moved(circuit, range(width), tail.num_qubits)
        circuit.compose(tail, range(circuit.num_qubits), inplace=True)
        program = self.variant(circuit, (*self.parameters, *angles))
        program.placement, program.origin = moves[self.placement], Origin(self, suffix, qubits)
        program.added_gates = tail.num_nonlocal_gates()
        return program

    def _add_layer(self, qubits: list[int], values: np.ndarray) -> Layered:
        name = circuits.free_name(self.circuit)
        circuit = circuits.bound(
            self.circuit, dict(zip(self.parameters, values.tolist(), strict=False))
        )
        circuit.metadata = {}
        angles = ParameterVector(f"{name}_angle", 2 * len(qubits) * self._basis_layer)
        layer = QuantumCircuit(circuit.num_qubits)
        for index, angle in enumerate(angles):
            layer.rz(angle, qubits[index // 2])
            layer.sx(qubits[index // 2])
        if not circuits.fits(layer, self.target):
            trivial = list(range(layer.num_qubits))
            layer = transpiled(layer, self.target, initial_layout=trivial, optimization_level=0)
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


def fit_to_target(circuit: QuantumCircuit, target: Target) -> Program:
    """Return the program for a device. A circuit that fits is left alone, and a layout is kept."""
    placement = np.arange(circuit.num_qubits)
    if target.num_qubits and circuit.num_qubits > target.num_qubits:
        raise ValueError(
            f"The circuit has {circuit.num_qubits} qubits and the backend has {target.num_qubits}. "
            "Choose a larger backend."
        )
    ready = rewritten(circuit, target)
    if not circuits.fits(ready, target):
        layout = None if circuit.layout is None else placement.tolist()
        ready, placement = _routed(ready, target, layout)
        if layout is None and ready.layout is not None:
            ready, placement = _on_best_qubits(ready, placement, target)
    return Program(ready, circuit.parameters, placement, target)


def fit_to_gate_set(
    circuit: QuantumCircuit, simulator: AerSimulator | None, *, narrows: bool = False
) -> Program:
    """Return the program in a simulator's gates, by default all of Aer's. No qubit moves."""
    target, placement = gate_set(circuit.num_qubits, simulator), np.arange(circuit.num_qubits)
    return Program(
        translate(circuit, target), circuit.parameters, placement, target, narrows=narrows
    )


def _routed(
    circuit: QuantumCircuit, target: Target, layout: list[int] | None, **options: bool
) -> tuple[QuantumCircuit, np.ndarray]:
    """Transpile for a device, from a layout if any. Also return where each qubit ends."""
    plain = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.cregs)
    plain.compose(circuit, inplace=True)
    ready = transpiled(plain, target, initial_layout=layout, optimization_level=2, **options)
    places = (
        range(circuit.num_qubits) if ready.layout is None else ready.layout.final_index_layout()
    )
    return ready, np.array(places)


def _on_best_qubits(
    circuit: QuantumCircuit, placement: np.ndarray, target: Target
) -> tuple[QuantumCircuit, np.ndarray]:
    """Move a routed circuit to the qubits with the least error, that of its readout included."""
    measured, marks = circuit.copy(), [Clbit() for _ in placement]
    measured.add_bits(marks)
    measured.measure(placement.tolist(), marks)
    search = VF2PostLayout(target, seed=-1, call_limit=_LAYOUT_STEPS, strict_direction=True)
    search.run(circuit_to_dag(measured))
    if (layout := search.property_set["post_layout"]) is None:
        return circuit, placement
    moves = np.array([layout[qubit] for qubit in circuit.qubits])
    return _moved(circuit, moves.tolist(), circuit.num_qubits), moves[placement]


def _moved(circuit: QuantumCircuit, places: Sequence[int], width: int) -> QuantumCircuit:
    moved = QuantumCircuit(QuantumRegister(width, "q"), circuit.clbits, *circuit.cregs)
    moved.compose(circuit, places, inplace=True)
    return moved


def _is_bindable(circuit: QuantumCircuit) -> bool:
    """Return whether all parameters are in gates that Aer and devices bind.

    Aer silently leaves those of controlled gates at 0, and none can time an unbound delay.
    """
    return all(
        item.name in _BINDABLE
        or not item.is_parameterized()
        or (item.is_control_flow() and all(map(_is_bindable, item.operation.blocks)))
        for item in circuit.data
    )
