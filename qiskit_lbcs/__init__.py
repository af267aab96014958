"""A Qiskit Estimator that chooses its measurement bases to need few shots."""

from qiskit_lbcs.states import Reference

__version__ = "0.1.0"

__all__ = ["Reference", "__version__"]
