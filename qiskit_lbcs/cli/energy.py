"""The command's main job: measuring a molecule's energy on Aer."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from qiskit_lbcs import BiasOptimizer, LBCSEstimator
from qiskit_lbcs.chemistry import mp2_reference
from qiskit_lbcs.chemistry.ansatz import mp2_circuit
from qiskit_lbcs.cli.system import describe_system, load_system, simulate

MAX_QUBITS = 20
"""Each further orbital makes the simulation, already tens of seconds, over four times as long."""


def run(arguments: Namespace) -> dict[str, Any]:
    """Measure the UCCSD state at the MP2 amplitudes. Energies are totals, in hartree."""
    system = load_system(arguments, max_simulated_qubits=MAX_QUBITS)
    circuit = mp2_circuit(system.problem, system.mapper)
    bias = BiasOptimizer(mp2_reference(system.problem, system.mapper), method=arguments.method)
    estimator = LBCSEstimator(bias=bias, max_shots=arguments.max_shots, seed=arguments.seed)
    job = estimator.run([(circuit, system.hamiltonian)], precision=arguments.precision)
    try:
        (result,) = job.result()
    except KeyboardInterrupt:
        job.cancel()
        raise
    exact = simulate(circuit).expectation_value(system.hamiltonian).real
    return system.summary | {
        "method": arguments.method,
        "seed": arguments.seed,
        "energy": float(result.data.evs) + system.offset,
        "std": float(result.data.stds),
        "shots": int(result.metadata["shots"]),
        "exact": float(exact) + system.offset,
        "hartree_fock": system.problem.reference_energy,
    }


def describe(result: dict[str, Any]) -> str:
    """Return the result of :func:`run` as text."""
    return "\n".join(
        [
            describe_system(result),
            f"State: UCCSD at the MP2 amplitudes. Method: {result['method']}.",
            "",
            f"Energy          {result['energy']:14.6f} Ha",
            f"Standard error  {result['std']:14.6f} Ha",
            f"Shots           {result['shots']:14,}",
            f"Exact energy    {result['exact']:14.6f} Ha (of this state)",
            f"Hartree-Fock    {result['hartree_fock']:14.6f} Ha",
        ]
    )
