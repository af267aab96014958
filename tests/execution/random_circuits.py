"""Random circuits of all that Qiskit offers, each with a plain twin that gives its exact state."""

from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Parameter
from qiskit.circuit import library as lib
from qiskit.quantum_info import (
    DensityMatrix,
    Kraus,
    Operator,
    SparsePauliOp,
    random_clifford,
    random_hermitian,
    random_statevector,
    random_unitary,
)

STANDARD = [g for g in lib.get_standard_gate_name_mapping().values() if isinstance(g, Gate)]
DIAGONAL = [lib.SGate(), lib.TGate(), lib.XGate(), lib.CXGate(), lib.CZGate(), lib.HGate()]
NAMES = ["swap", "x", "cx", "rz", "unitary", "qft", "state_preparation", "barrier", "mine"]
REGISTERS = ["c", "meas", "shape", "size", "values", "lbcs", "class"]
DEPHASING = Kraus([np.diag([1, 0]), np.diag([0, 1])])
TERMS = 6


class Opaque(Gate):
    """A gate that has a matrix and no definition."""

    def __init__(self, name, operator):
        super().__init__(name, operator.num_qubits, [])
        self._matrix = operator.data

    def __array__(self, dtype=None, copy=None):
        return self._matrix


@dataclass
class Case:
    pub: tuple
    means: np.ndarray
    weights: np.ndarray


class Builder:
    """``shape`` decides which instructions there are, and ``numbers`` their angles and matrices."""

    def __init__(self, shape, numbers, core, width, kinds):
        self.shape, self.numbers, self.kinds = shape, numbers, kinds
        self.places = shape.permutation(width)[:core].tolist()
        register = ClassicalRegister(1, self.pick(REGISTERS))
        self.circuit = QuantumCircuit(QuantumRegister(width), register)
        self.state = DensityMatrix.from_int(0, 2**core)
        self.values = {}
        for qubit in range(width - 1) if width > core else ():
            self.circuit.cx(qubit, qubit + 1)  # Joins the qubits, and leaves them in 0.

    def pick(self, options):
        return options[self.shape.integers(len(options))]

    def qubits(self, count):
        return self.shape.permutation(len(self.places))[:count].tolist()

    def on(self, qubits):
        return [self.places[qubit] for qubit in qubits]

    def angle(self):
        """Return an angle as the circuit has it, and its value."""
        value = self.numbers.uniform(-7, 7)
        if self.shape.random() < 0.2:
            value = np.pi / 2 * self.numbers.integers(-4, 5)
        if self.shape.random() < 0.5:
            return value, value
        parameter = Parameter(f"{self.pick('zab')}{len(self.values)}")
        self.values[parameter] = value
        return self.pick([(parameter, value), (1 - parameter / 2, 1 - value / 2)])

    def standard(self, width):
        """Return a standard gate of at most this width, and its operator."""
        gate = self.pick([g for g in STANDARD if 0 < g.num_qubits <= width])
        angles = [self.angle() for _ in gate.params]
        gate, bound = (gate.base_class(*(angle[i] for angle in angles)) for i in range(2))
        return gate, Operator(bound)

    def custom(self, width):
        block, total = QuantumCircuit(width, name=self.pick(NAMES)), Operator(np.eye(2**width))
        for _ in range(2):
            gate, operator = (self.custom if self.shape.random() < 0.2 else self.standard)(width)
            qubits = self.shape.permutation(width)[: gate.num_qubits].tolist()
            block.append(gate, qubits)
            total = total.compose(operator, qubits)
        return block.to_gate(), total

    def controlled(self, width):
        controls = int(self.shape.integers(1, width))
        (gate, operator), state = self.standard(1), int(self.shape.integers(2**controls))
        chosen = np.diag(np.arange(2**controls) == state) * 1.0
        matrix = np.kron(operator.data, chosen) + np.kron(np.eye(2), np.eye(len(chosen)) - chosen)
        annotated = bool(gate.params) or self.shape.random() < 0.3
        return gate.control(controls, ctrl_state=state, annotated=annotated), Operator(matrix)

    def matrix(self, width):
        operator = random_unitary(2 ** min(width, 2), self.numbers)
        return self.pick([lib.UnitaryGate(operator), Opaque(self.pick(NAMES), operator)]), operator

    def library(self, width):
        time, value = self.angle()
        hermitian = random_hermitian(4, seed=self.numbers)
        pauli = SparsePauliOp("".join(self.shape.choice(list("XYZ"), width)))
        fixed = [
            lib.DiagonalGate(np.exp(1j * self.numbers.normal(size=4))),
            lib.PermutationGate(self.shape.permutation(width)),
            lib.PauliGate(pauli.paulis[0].to_label()),
            lib.QFTGate(width),
            lib.UCGate([random_unitary(2, self.numbers).data for _ in range(2)]),
            lib.StatePreparation(random_statevector(4, self.numbers)),
            random_clifford(width, self.numbers),
        ]
        makers = [
            lambda t: lib.HamiltonianGate(hermitian, t),
            lambda t: lib.PauliEvolutionGate(pauli, t),
            lambda t: lib.MCPhaseGate(t, width - 1),
            *(lambda t, gate=gate: gate for gate in fixed),
        ]
        make = self.pick(makers)
        return make(time), Operator(make(value))

    def gate(self):
        makers = [self.standard] * 4 + [self.custom, self.controlled, self.matrix, self.library]
        gate, operator = self.pick(makers)(int(self.shape.integers(2, len(self.places) + 1)))
        self.apply(gate, operator, self.qubits(gate.num_qubits))

    def apply(self, instruction, channel, qubits):
        self.circuit.append(instruction, self.on(qubits))
        self.state = self.state.evolve(channel, qubits)

    def phases(self):
        """Add the short runs of Clifford and T gates that Aer's fusion gets wrong."""
        for _ in range(8):
            gate = self.pick(DIAGONAL)
            self.apply(gate, Operator(gate), self.qubits(gate.num_qubits))

    def box(self):
        with self.circuit.box():
            self.gate()
        self.circuit.barrier()

    def prepare(self):
        qubits = self.qubits(self.shape.integers(1, len(self.places) + 1))
        vector = random_statevector(2 ** len(qubits), self.numbers)
        channel = Kraus([np.outer(vector.data, row) for row in np.eye(vector.dim)])
        self.apply(lib.Initialize(vector), channel, qubits)

    def reset(self):
        qubits = self.qubits(1)
        self.circuit.reset(self.on(qubits))
        self.state = self.state.reset(qubits)

    def measure(self):
        (qubit,) = self.qubits(1)
        self.circuit.measure(self.places[qubit], 0)
        self.state = self.state.evolve(DEPHASING, [qubit])
        self.apply(lib.SXGate(), Operator(lib.SXGate()), [qubit])  # So that it is not final.
        return qubit

    def branch(self):
        control, target = self.qubits(2)
        gate, operator = self.standard(1)
        self.circuit.measure(self.places[control], 0)
        with self.circuit.if_test((self.circuit.cregs[0], 1)):
            self.circuit.append(gate, [self.places[target]])
        arms = [np.kron(np.eye(2), np.diag([1, 0])), np.kron(operator.data, np.diag([0, 1]))]
        self.state = self.state.evolve(Kraus(arms), [control, target])

    def loop(self):
        gate, operator = self.standard(2)
        qubits = self.qubits(gate.num_qubits)
        with self.circuit.for_loop(range(2)):
            self.circuit.append(gate, self.on(qubits))
        self.state = self.state.evolve(operator @ operator, qubits)

    def case(self):
        for qubit in range(len(self.places)):
            gate = lib.UGate(*self.numbers.normal(size=3))
            self.apply(gate, Operator(gate), [qubit])
        for _ in range(self.shape.integers(2, 7)):
            getattr(self, self.pick(["gate"] * 6 + ["phases", "box", *self.kinds]))()
        paulis = SparsePauliOp.from_operator(Operator(self.state.data))[1:]
        largest = paulis[np.argsort(-abs(paulis.coeffs))[:TERMS]]
        width = self.circuit.num_qubits
        observables = [SparsePauliOp(p).apply_layout(self.places, width) for p in largest.paulis]
        values = [self.values[parameter] for parameter in self.circuit.parameters]
        weights = (largest.paulis.x | largest.paulis.z).sum(axis=1)
        means = largest.coeffs.real * self.state.dim
        return Case((self.circuit, observables, values), means, weights)


def random_cases(seed, width=None, kinds=()):
    """Return two cases that differ only in their numbers, to catch a cache that confuses them."""
    core = 2 + seed % 3
    rngs = ([np.random.default_rng(s) for s in (seed, [seed, twin])] for twin in (1, 2))
    return [Builder(*pair, core, width or core, kinds).case() for pair in rngs]
