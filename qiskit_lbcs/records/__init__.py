"""All that was measured for a parameter set, the estimates that it gives, and its file."""

from qiskit_lbcs.records.format import pack_measurement, unpack_measurement
from qiskit_lbcs.records.measurement import Measurement
from qiskit_lbcs.records.record import Record
from qiskit_lbcs.records.storage import Arrays, nest, under

__all__ = [
    "Arrays",
    "Measurement",
    "Record",
    "nest",
    "pack_measurement",
    "under",
    "unpack_measurement",
]
