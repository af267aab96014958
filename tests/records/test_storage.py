"""A damaged archive gives the stored value or a ``ValueError``, and nothing else."""

import io
import zipfile

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, Record

OBSERVABLE = SparsePauliOp(["XX", "ZZ", "IZ", "YY"], [1, 0.5, -0.3, 0.2])


@pytest.fixture(scope="module", params=["joint", "local"])
def saved(request, tmp_path_factory):
    """The bytes of a record, and its estimate."""
    circuit = QuantumCircuit(2)
    circuit.ry(1, 0)
    circuit.cx(0, 1)
    estimator = LBCSEstimator(bias=BiasOptimizer(method=request.param), shots=300, seed=1)
    (record,) = estimator.run([(circuit, OBSERVABLE)]).result()[0].records
    path = tmp_path_factory.mktemp("saved") / "record.npz"
    record.save(path)
    return path.read_bytes(), tuple(record.estimate(OBSERVABLE))


def load(path, data):
    path.write_bytes(data)
    try:
        return Record.load(path)
    except ValueError as error:
        assert str(path) in str(error)
        return None


def damage(data, rng):
    """Flip a bit, or overwrite, remove or insert bytes. Half the time, in the directory."""
    start = rng.integers(rng.choice([0, data.index(b"PK\x01\x02")]), len(data))
    size = int(rng.choice([1, 4, 64, len(data)]))
    piece, skipped = [
        (bytes([data[start] ^ 1 << rng.integers(8)]), 1),
        (b"\xff" * size, size),
        (bytes(size), size),
        (b"", size),
        (rng.bytes(size), 0),
    ][rng.integers(5)]
    return data[:start] + piece + data[start + skipped :]


def test_damaged_bytes_never_change_the_value(saved, tmp_path):
    (data, expected), rng = saved, np.random.default_rng(0)
    records = [load(tmp_path / "record.npz", damage(data, rng)) for _ in range(300)]
    assert {tuple(r.estimate(OBSERVABLE)) for r in records if r} == {expected}
    assert records.count(None) > 150


def rewrite(data, name, content):
    """Replace or drop one member, with right checksums, as a user's own script would."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream, "w") as new:
        for member in old.namelist():
            if (own := content if member == f"{name}.npy" else old.read(member)) is not None:
                new.writestr(member, own)
    return stream.getvalue()


def packed(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def misshapen(array):
    yield from (np.array("text"), np.array([{}]), array.ravel()[:0], np.append(array, array))
    if array.dtype.kind in "iuf":
        yield from (array + 0.5, np.full_like(array, 2**31 - 1), np.full(array.shape, -1))
        yield from (np.zeros_like(array), np.full(array.shape, np.nan))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_misshapen_arrays_raise_nothing_else(saved, tmp_path):
    data, rng = saved[0], np.random.default_rng(0)
    arrays = np.load(io.BytesIO(data))
    changes = [(n, c) for n in arrays for c in [None, *map(packed, misshapen(arrays[n]))]]
    for index in rng.permutation(len(changes))[:150]:
        if record := load(tmp_path / "record.npz", rewrite(data, *changes[index])):
            try:
                assert record.bases.shape == record.outcomes.shape
                record.estimate(OBSERVABLE)
            except ValueError as error:
                assert "record" in str(error), changes[index][0]


def test_a_header_cannot_ask_for_more_memory_than_the_file_holds(saved, tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (2**40,)}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    (tmp_path / "record.npz").write_bytes(rewrite(saved[0], "constants", stream.getvalue()))
    with pytest.raises(ValueError, match="size that its header gives"):
        Record.load(tmp_path / "record.npz")
