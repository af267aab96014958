"""Choosing the channel for whatever the user gave as a backend."""

from __future__ import annotations

import sys
from concurrent.futures import Executor
from typing import Any

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import BackendV2

from qiskit_lbcs.execution.aer import AerChannel
from qiskit_lbcs.execution.channel import Channel
from qiskit_lbcs.execution.jobs import FfsimChannel, ProviderChannel, SamplerChannel


def open_channel(backend: Any, executor: Executor | None) -> Channel:
    """Return the channel for a backend.

    Raises:
        TypeError: If it is not a backend, Session, Batch or Sampler.
        ValueError: If it cannot be used as it is set up.
    """
    from qiskit_aer import AerSimulator

    if backend is None or isinstance(backend, AerSimulator):
        return AerChannel(backend, executor)
    if executor is not None:
        raise ValueError(
            "An executor runs Aer simulations only. Leave it out, or pass an AerSimulator, such as "
            "AerSimulator.from_backend(device), as the backend."
        )
    # A library that has not been imported cannot have made the backend.
    if "qiskit_ibm_runtime" in sys.modules:
        from qiskit_lbcs.execution.jobs.runtime import RuntimeChannel, is_runtime

        if is_runtime(backend):
            return RuntimeChannel(backend)
    if isinstance(backend, getattr(sys.modules.get("ffsim.qiskit"), "FfsimSampler", ())):
        return FfsimChannel(backend)
    if isinstance(backend, BackendV2):
        return ProviderChannel(backend)
    if type(backend) is BackendSamplerV2:
        return ProviderChannel(backend.backend, backend.options.run_options)
    if isinstance(backend, BaseSamplerV2):
        return SamplerChannel(backend)
    raise TypeError(
        f"{type(backend).__name__} is not a backend. Give None for Aer, a BackendV2, a Runtime "
        "Session or Batch, or a BaseSamplerV2. For IBM hardware, pip install 'qiskit-lbcs[ibm]' "
        "and get the backend from QiskitRuntimeService."
    )
