"""Reference states for molecules. qiskit-nature and PySCF are imported on use."""

from qiskit_lbcs.chemistry.references import hartree_fock_reference, mp2_reference

__all__ = ["hartree_fock_reference", "mp2_reference"]
