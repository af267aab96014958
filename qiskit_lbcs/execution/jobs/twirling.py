"""Which circuits Runtime's twirling and dynamical decoupling take, known before any job."""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_lbcs.execution.program import register_of

_TWIRLED = frozenset({"cx", "cz", "ecr"})
_PASSED_OVER = frozenset({"barrier", "delay", "measure", "reset"})


def is_twirlable(circuit: QuantumCircuit) -> bool:
    """Return True if a layered circuit is of the plain kind that any twirling takes."""
    return circuit.count_ops().get("measure", 0) <= register_of(circuit).size and all(
        item.name in _TWIRLED
        or item.name in _PASSED_OVER
        or (item.is_standard_gate() and len(item.qubits) == 1)
        for item in circuit.data
    )


def require_options_fit(circuit: QuantumCircuit, options: Any, target: Target) -> None:
    """Raise ``ValueError`` if a Sampler with these options would reject a layered circuit."""
    twirling = options.twirling
    is_on = twirling.enable_gates or twirling.enable_measure
    if is_on and not is_twirlable(circuit) and (reason := _twirling_fault(circuit, twirling)):
        raise ValueError(
            f"The Sampler's twirling does not take this circuit: {reason} Turn options.twirling "
            "off, or use a circuit of cx, cz or ecr and one-qubit gates, with no control flow."
        )
    if options.dynamical_decoupling.enable and not _can_be_scheduled(circuit, target):
        raise ValueError(
            "Dynamical decoupling needs a device's durations, and a circuit with no control flow "
            f"whose delays are fixed multiples of {target.pulse_alignment} dt. Turn "
            "options.dynamical_decoupling off, or change the circuit."
        )


def _twirling_fault(circuit: QuantumCircuit, twirling: Any) -> str | None:
    """Try the steps that the Sampler will take, and return their complaint."""
    import samplomatic
    from samplomatic.transpiler import generate_boxing_pass_manager

    boxing = generate_boxing_pass_manager(
        enable_gates=bool(twirling.enable_gates),
        enable_measures=bool(twirling.enable_measure),
        twirling_strategy=(twirling.strategy or "active-accum").replace("-", "_"),
        twirling_group=getattr(twirling, "group", "pauli"),
        inject_noise_site="after",
    )
    try:
        samplomatic.build(boxing.run(circuit))
    except Exception as error:
        return str(error)
    return None


def _can_be_scheduled(circuit: QuantumCircuit, target: Target) -> bool:
    try:
        circuit.estimate_duration(target)
        delays = []
        for item in circuit.get_instructions("delay"):
            alone = circuit.copy_empty_like()
            alone.append(item)
            delays.append(round(alone.estimate_duration(target, "dt")))
    except Exception:
        return False
    return not any(delay % target.pulse_alignment for delay in delays)
