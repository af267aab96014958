import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from qiskit_lbcs.paulis import Observables


def matrix(observable):
    read = Observables.read(observable)
    labels = ["I" * read.num_qubits, *read.widen(read.terms).labels()]
    return SparsePauliOp(labels, [read.constants[0], *read.row(0)]).to_matrix()


@pytest.mark.parametrize(
    ("observable", "expected"),
    [
        ("XIY", {"XIY": 1}),
        (Pauli("-ZY"), {"ZY": -1}),
        ({"XI": 2, Pauli("-YZ"): 3, "II": 4}, {"XI": 2, "YZ": -3, "II": 4}),
        ({Pauli("iX"): 1j}, {"X": -1}),
        (SparsePauliOp(["XY", "XY", "ZI"], [1 + 1j, 2 - 1j, 0]), {"XY": 3}),
        (SparsePauliOp(["X", "Z"], [1e-12, 3e-12]), {"X": 1e-12, "Z": 3e-12}),
        ("0r", {"II": 0.25, "ZI": 0.25, "IY": 0.25, "ZY": 0.25}),
        (SparseObservable("-I1"), {"III": 0.25, "XII": -0.25, "IIZ": -0.25, "XIZ": 0.25}),
        (SparseObservable.zero(2), {"II": 0}),
    ],
)
def test_every_type_reads_as_its_matrix(observable, expected):
    wanted = SparsePauliOp.from_list(expected.items()).to_matrix()
    assert np.allclose(matrix(observable), wanted, rtol=1e-12, atol=1e-25)


def test_only_the_support_is_kept():
    read = Observables.read(SparseObservable.from_sparse_list([("XZ", [3, 140], 2.0)], 156))
    assert read.qubits.tolist() == [3, 140]
    assert read.terms.labels() == ["ZX"]


@pytest.mark.parametrize(
    ("observable", "error", "message"),
    [
        (SparsePauliOp("X", 1j), ValueError, "not Hermitian"),
        (Pauli("iZ"), ValueError, "not Hermitian"),
        (SparsePauliOp(["X", "Z"], [np.nan, 1]), ValueError, "not finite"),
        ({"X": np.inf}, ValueError, "not finite"),
        ({"X": 1, "ZZ": 1}, ValueError, "one length"),
        ("XQ", ValueError, "Cannot read"),
        ("0" * 40, ValueError, "40 projectors"),
        ({f"{n:018b}": 1 for n in range(8)}, ValueError, "2,097,152 Pauli terms"),
        (SparsePauliOp(["X"], np.array([Parameter("a")])), TypeError, "unbound"),
        (3.0, TypeError, "not an observable"),
    ],
)
def test_bad_observables_are_named(observable, error, message):
    with pytest.raises(error, match=message):
        Observables.read(observable)
