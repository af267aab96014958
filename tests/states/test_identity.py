"""Circuits have one identity if they are the very same, in any process, and else two."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, Parameter, PowerModifier
from qiskit.circuit import library as lib
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Clifford, Operator, SparseObservable, SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter

from qiskit_lbcs.states.identity import identity


class Turn(Gate):
    """A gate that hides its angle from its parameters."""

    def __init__(self, angle):
        super().__init__("turn", 1, [])
        self.angle = angle

    def __array__(self, dtype=None, copy=None):
        return lib.RYGate(self.angle).to_matrix()


def holding(operation, start=0):
    circuit = QuantumCircuit(3, 2)
    circuit.append(operation, range(start, start + operation.num_qubits))
    return circuit


def wrapped(operation, name=None):
    block = QuantumCircuit(operation.num_qubits, name=name)
    block.append(operation, block.qubits)
    return block.to_gate()


def branching(condition, angle=0.1):
    circuit = QuantumCircuit(3, 2)
    flag = circuit.add_var("flag", True)
    with circuit.if_test(condition(circuit, flag)), circuit.for_loop(range(2)):
        circuit.rx(angle, 0)
    return circuit


def switching(case):
    circuit = QuantumCircuit(3, 2)
    with circuit.switch(circuit.cregs[0]) as cases, cases(case):
        circuit.x(0)
    return circuit


def different_circuits():
    a, b, c = map(Parameter, "abc")
    operator = SparsePauliOp(["XX", "ZI"])
    angles = [0.1, np.nextafter(0.1, 1), a, b, a + 0.1, a + np.nextafter(0.1, 1), a / (b * c)]
    angles += [a / b * c, a - (b + c), a - b + c, (a * b) ** c, a * b**c, (a**b) ** c, a ** (b**c)]
    operations = [
        *map(lib.RXGate, angles),
        *(lib.XGate(label=label) for label in (None, "noisy")),
        *(lib.CCXGate(ctrl_state=state) for state in range(4)),
        *(lib.UnitaryGate(Operator.from_label(label)) for label in "IXY"),
        *(wrapped(lib.RYGate(t), name) for t in (0.1, 0.2) for name in ("x", "unitary", None)),
        *(wrapped(wrapped(lib.RYGate(t))).control(annotated=False) for t in (0.1, 0.2)),
        *(Turn(t) for t in (0.1, 0.2)),
        *(kind(v) for kind in (lib.Initialize, lib.StatePreparation) for v in ("+", 1, [0, 1])),
        lib.StatePreparation([0.6, 0.8]),
        lib.StatePreparation([0.6, 0.8]).inverse(),
        *(lib.PauliEvolutionGate(o, a) for o in (operator, 2 * operator, operator[::-1])),
        *(lib.PauliEvolutionGate(SparseObservable(label), a) for label in ("X+", "X-")),
        *(
            lib.PauliEvolutionGate(operator, a, synthesis=synthesis)
            for synthesis in (LieTrotter(reps=2), SuzukiTrotter(2), SuzukiTrotter(4))
        ),
        *(lib.HamiltonianGate(Operator.from_label(label), a) for label in "XY"),
        *(
            AnnotatedOperation(gate, modifier)
            for gate in (lib.SGate(), lib.TGate())
            for modifier in (PowerModifier(2), ControlModifier(1, 0), ControlModifier(1, 1))
        ),
        *(lib.UCGate([np.eye(2), np.eye(2)[::-1]], up_to_diagonal=up) for up in (False, True)),
        *(Clifford(gate) for gate in (lib.HGate(), lib.SGate())),
    ]
    circuits = [*map(holding, operations), holding(lib.XGate(), start=1)]
    for length, unit in ((16, "dt"), (32, "dt"), (16, "ns")):
        circuits.append(QuantumCircuit(1))
        circuits[-1].delay(length, unit=unit)
    circuits += [
        branching(lambda circuit, flag: (circuit.clbits[0], 0)),
        branching(lambda circuit, flag: (circuit.clbits[0], 0), angle=0.2),
        branching(lambda circuit, flag: (circuit.clbits[0], 1)),
        branching(lambda circuit, flag: (circuit.clbits[1], 1)),
        branching(lambda circuit, flag: (circuit.cregs[0], 1)),
        branching(lambda circuit, flag: expr.logic_and(flag, circuit.clbits[0])),
        branching(lambda circuit, flag: expr.logic_and(flag, circuit.clbits[1])),
        branching(lambda circuit, flag: expr.logic_or(flag, circuit.clbits[1])),
        switching(1),
        switching(2),
    ]
    layouts = ([0, 1, 2], [0, 2, 1])
    return circuits + [transpile(holding(lib.XGate()), initial_layout=each) for each in layouts]


def test_circuits_that_differ_in_anything_have_different_identities():
    identities = [identity(circuit) for circuit in different_circuits()]
    assert [identities.index(each) for each in identities] == list(range(len(identities)))


def test_identity_survives_copying_building_again_and_synthesis():
    for first, second in zip(different_circuits(), different_circuits(), strict=True):
        before = identity(first)
        if not first.parameters:
            getattr(first.data[-1].operation, "definition", None)
        assert before == identity(first) == identity(first.copy()) == identity(second)


def test_identity_is_the_same_in_another_process():
    script = (
        "from tests.states.test_identity import *\n"
        "print(*(identity(circuit).hex() for circuit in different_circuits()))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        cwd=Path(__file__).parents[2],
        text=True,
    )
    assert printed.split() == [identity(circuit).hex() for circuit in different_circuits()]
