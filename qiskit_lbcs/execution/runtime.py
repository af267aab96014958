"""Running on IBM Quantum, and on Runtime's local mode, through Runtime's Sampler."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
from qiskit_ibm_runtime import Batch, IBMBackend, SamplerV2, Session
from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

from qiskit_lbcs.execution.channel import fresh_seed
from qiskit_lbcs.execution.sampler import Pubs, SamplerChannel

TWIRL_SHOTS = 64
"""The most shots that share one of our own gate twirls, as in Runtime's default."""


def is_runtime(backend: object) -> bool:
    """Return whether Runtime's client should run this."""
    return isinstance(backend, IBMBackend | FakeBackendV2 | Session | Batch | SamplerV2)


class RuntimeChannel(SamplerChannel):
    """Sends each job through a copy of the user's Sampler, with the user's options."""

    def __init__(self, mode: Any) -> None:
        sampler = copy.copy(mode) if isinstance(mode, SamplerV2) else SamplerV2(mode=mode)
        sampler.options = copy.deepcopy(sampler.options)
        if sampler.options.execution.meas_type not in (None, "classified"):
            raise ValueError(
                f"The Sampler's meas_type is {sampler.options.execution.meas_type!r}, which gives "
                "no bits. Set options.execution.meas_type to 'classified'."
            )
        super().__init__(sampler)
        self._is_remote = isinstance(self._backend, IBMBackend)
        self._adds_twirling = False

    def _fixed_seed(self) -> None:
        return None

    def with_gate_twirling(self) -> RuntimeChannel:
        if self._sampler.options.twirling.enable_gates is not None:
            return self
        channel = copy.copy(self)
        channel._adds_twirling = True
        return channel

    def row_shots(self, shots: int) -> int:
        shots = super().row_shots(shots)
        exact = (size for size in range(shots, 0, -1) if math.prod(self._twirls(size)) == size)
        return next(exact, math.prod(self._twirls(1)))

    def twirl_shots(self, row_shots: int) -> int:
        twirled = self._adds_twirling or self._sampler.options.twirling.enable_gates
        return self._twirls(row_shots)[1] if twirled else 0

    def _twirls(self, shots: int) -> tuple[int, int]:
        """Return the twirls of a row and the shots of each, rounded up as the Sampler does."""
        twirling = self._sampler.options.twirling
        if not (self._adds_twirling or twirling.enable_gates or twirling.enable_measure):
            return 1, shots
        count, each = twirling.num_randomizations, twirling.shots_per_randomization
        if self._adds_twirling and count == each == "auto":
            count = math.ceil(shots / TWIRL_SHOTS)
        if each == "auto":
            each = max(64, math.ceil(shots / 32)) if count == "auto" else math.ceil(shots / count)
        return math.ceil(shots / each) if count == "auto" else count, each

    def submit(self, pubs: Pubs, shots: int, rng: np.random.Generator, tag: str | None) -> Any:
        sampler = copy.copy(self._sampler)
        sampler.options = options = copy.deepcopy(self._sampler.options)
        if self._adds_twirling:
            twirling = options.twirling
            twirling.enable_gates = True
            twirling.num_randomizations, twirling.shots_per_randomization = self._twirls(shots)
        if not self._is_remote:
            # Local mode gives all the PUBs of a job one seed, and they would share their noise.
            options.simulator.seed_simulator = fresh_seed(rng) if len(pubs) == 1 else None
        if tag is not None:
            options.environment.job_tags = [*options.environment.job_tags, tag]
        return sampler.run(pubs, shots=shots)

    def find_job(self, job_id: str | None, tag: str) -> Any:
        if not self._is_remote:
            return None
        service = self._backend.service
        if job_id is not None:
            return service.job(job_id)
        return next(iter(service.jobs(limit=1, job_tags=[tag])), None)
