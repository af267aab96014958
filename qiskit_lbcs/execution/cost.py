"""What shots cost on IBM Quantum."""

from __future__ import annotations

import math
from dataclasses import dataclass

SECONDS_PER_JOB = 2.0
SECONDS_PER_SHOT = 0.35e-3
MAX_SHOTS_PER_JOB = 10_000_000


@dataclass(frozen=True)
class Cost:
    """What a call is expected to spend: shots, rows (``circuits``), jobs and QPU time."""

    shots: int
    circuits: int
    jobs: int
    qpu_seconds: float


def qpu_seconds(shots: float, jobs: int | None = None) -> float:
    """Return IBM's rough QPU time. By default the shots go in as few jobs as can hold them."""
    if jobs is None:
        jobs = math.ceil(shots / MAX_SHOTS_PER_JOB)
    return SECONDS_PER_JOB * jobs + SECONDS_PER_SHOT * shots
