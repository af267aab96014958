"""This computer: compiled kernels, threads, memory limits and progress bars."""

from qiskit_lbcs.machine.compiled import Kernel, chunks, in_threads
from qiskit_lbcs.machine.limits import MAX_SHOTS, require_memory
from qiskit_lbcs.machine.progress import progress_bar

__all__ = ["MAX_SHOTS", "Kernel", "chunks", "in_threads", "progress_bar", "require_memory"]
