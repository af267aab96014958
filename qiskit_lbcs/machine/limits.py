"""The sizes past which input is refused, before it can exhaust the machine."""

from __future__ import annotations

import sys

import psutil

MAX_TERMS = 2_000_000
MAX_PROJECTORS_IN_TERM = 18
MAX_SHOTS = 100_000_000
MAX_STATE_QUBITS = 30
BYTES_PER_SHOT = 48
"""Working memory for each shot and each 64 measured qubits, while a round is evaluated."""


def free_memory() -> int:
    """Return the bytes that this process can still take, under its address-space limit too."""
    free = psutil.virtual_memory().available
    if sys.platform != "win32":
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            free = min(free, cap - psutil.Process().memory_info().vms)
    return int(free)


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Raise ``ValueError`` unless ``size`` bytes are free."""
    if size > 2**26 and size > (free := free_memory()):
        raise ValueError(
            f"{purpose} needs about {size / 2**30:.3g} GiB of memory, and {free / 2**30:.3g} GiB "
            f"is free. {remedy}"
        )


def require_state_fits(num_qubits: int, remedy: str) -> None:
    """Raise ``ValueError`` unless a state vector of this width can be simulated and sampled."""
    purpose = f"A simulated state of {num_qubits} qubits"
    if num_qubits > MAX_STATE_QUBITS:
        raise ValueError(f"{purpose} is past the limit of {MAX_STATE_QUBITS}. {remedy}")
    require_memory(4 * 16 * 2.0**num_qubits, purpose, remedy)
