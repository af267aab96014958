"""Gate noise: selection of a sector, an anchor with its copies, and extrapolation."""

from qiskit_lbcs.mitigation.gates.anchors import Anchors
from qiskit_lbcs.mitigation.gates.choice import choose_stages
from qiskit_lbcs.mitigation.gates.ideal import IdealCircuit
from qiskit_lbcs.mitigation.gates.options import GateMitigation
from qiskit_lbcs.mitigation.gates.stages import Noiseless, Stages

__all__ = ["Anchors", "GateMitigation", "IdealCircuit", "Noiseless", "Stages", "choose_stages"]
