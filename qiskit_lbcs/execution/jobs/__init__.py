"""Backends that take jobs: any provider's, any Sampler, and IBM Quantum.

``runtime`` is not handed on, since importing it needs the ``ibm`` extra.
"""

from qiskit_lbcs.execution.jobs.channel import JobChannel
from qiskit_lbcs.execution.jobs.provider import ProviderChannel
from qiskit_lbcs.execution.jobs.sampler import FfsimChannel, SamplerChannel

__all__ = ["FfsimChannel", "JobChannel", "ProviderChannel", "SamplerChannel"]
