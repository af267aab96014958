"""Errors on a noisy fake device, beside Runtime's Estimator: ``python benchmarks/hardware.py``.

The state is the ground state of H2, on four qubits of ``FakeManilaV2``. Shots are counted as the
local service receives them, calibration included, and ours gets the total that Runtime's used.
"""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from systems import Molecule, print_header, print_row

from qiskit_lbcs import BiasOptimizer, LBCSEstimator

RUNS, SHOTS_FOR_A_GROUP = 30, 4096


def ground_circuit(state):
    circuit = QuantumCircuit(4)
    circuit.ry(2 * np.arctan((state.data[0b1010] / state.data[0b0101]).real), 1)
    circuit.cx([1, 1, 2], [0, 2, 3])
    circuit.x([0, 2])
    return circuit


def runtime_run(device, pub, mitigated):
    options = {"resilience_level": int(mitigated), "default_shots": SHOTS_FOR_A_GROUP}
    job = EstimatorV2(device, options=options).run([pub])
    data = job.result()[0].data
    return data.evs, data.stds, job.inputs.shots * sum(item.size() for item in job.inputs.items)


def our_run(device, pub, reference, shots, **mitigation):
    estimator = LBCSEstimator(device, bias=BiasOptimizer(reference), shots=shots, **mitigation)
    result = estimator.run([pub]).result()[0]
    return result.data.evs, result.data.stds, result.metadata["shots"]


def main():
    molecule, device = Molecule("H2"), FakeManilaV2()
    exact = molecule.ground_state.expectation_value(molecule.hamiltonian).real
    circuit = transpile(ground_circuit(molecule.ground_state), device, initial_layout=[0, 1, 2, 3])
    pub = circuit, molecule.hamiltonian.apply_layout(circuit.layout)

    def report(name, mitigation, run, *arguments, **options):
        runs = [run(device, pub, *arguments, **options) for _ in range(RUNS)]
        values, stds, shots = np.array(runs, float).T
        figures = (values.mean() - exact, values.std(ddof=1), stds.mean())
        print_row(name, mitigation, f"{shots.mean():,.0f}", *(f"{1e3 * f:.1f}" for f in figures))
        return int(shots[0])

    print_header(
        "Estimator", "Mitigation", "Shots", "Mean error, mHa", "Scatter, mHa", "Stated std, mHa"
    )
    for name, mitigated in (("none", False), ("readout", True)):
        shots = report("Runtime", name, runtime_run, mitigated)
        report("LBCSEstimator", name, our_run, molecule.mp2, shots, readout_mitigation=mitigated)
    report("LBCSEstimator", "gates", our_run, molecule.mp2, shots, gate_mitigation=True)


if __name__ == "__main__":
    main()
