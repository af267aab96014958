"""Getting outcomes for a round's orders from a simulator, a Sampler or a device."""

from qiskit_lbcs.execution.backends import open_channel
from qiskit_lbcs.execution.channel import Channel, Watch
from qiskit_lbcs.execution.cost import SECONDS_PER_JOB, SECONDS_PER_SHOT, Cost, qpu_seconds
from qiskit_lbcs.execution.identity import backend_identity
from qiskit_lbcs.execution.jobs import JobChannel
from qiskit_lbcs.execution.orders import Order, Outcomes, filled
from qiskit_lbcs.execution.program import Program
from qiskit_lbcs.execution.rows import RowSizes, common_row_shots
from qiskit_lbcs.execution.submissions import Pubs, Submission, sort_outcomes

__all__ = [
    "SECONDS_PER_JOB",
    "SECONDS_PER_SHOT",
    "Channel",
    "Cost",
    "JobChannel",
    "Order",
    "Outcomes",
    "Program",
    "Pubs",
    "RowSizes",
    "Submission",
    "Watch",
    "backend_identity",
    "common_row_shots",
    "filled",
    "open_channel",
    "qpu_seconds",
    "sort_outcomes",
]
