import io
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, random_statevector

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, Record
from tests import exact

FIXTURES = Path(__file__).parents[1] / "fixtures"
H = SparsePauliOp(["IZZ", "IXX", "IIZ", "IYX", "III"], [1, 0.5, -0.7, 0.2, 3])
STATE = random_statevector(8, seed=1)


def measure(method="joint", observables=H, count=(), **options):
    estimator = LBCSEstimator(bias=BiasOptimizer(method=method), seed=1, **options)
    return estimator.run([(exact.prepare(STATE), observables, np.zeros((*count, 0)))]).result()[0]


@pytest.mark.parametrize("method", ["joint", "local", "uniform", "l1", "ldf"])
def test_a_saved_record_gives_the_original_values_exactly(method, tmp_path):
    result = measure(method, [H, "IXI", 2 * H])
    path = tmp_path / "no suffix"
    result.records[0].save(path)
    assert os.listdir(tmp_path) == [path.name]
    for record in (result.records[0], Record.load(path)):
        estimates = [record.estimate(observable) for observable in (H, "IXI", 2 * H)]
        assert [e.value for e in estimates] == result.data.evs.tolist()
        assert [e.std for e in estimates] == result.data.stds.tolist()
        assert record.bases.shape == record.outcomes.shape == (result.metadata["shots"], 2)
        assert f"{record.shots:,} shots" in repr(record)
    assert tuple(pickle.loads(pickle.dumps(estimates[0]))) == tuple(estimates[0])


@pytest.mark.parametrize("method", ["joint", "local", "ldf"])
@pytest.mark.parametrize("options", [{"shots": 30}, {"default_precision": 0.03}])
def test_other_observables_have_no_bias_and_true_error_bars(method, options):
    other = SparsePauliOp(["IZI", "IIX", "IXX", "III"], [2, 1, -1, 1])
    estimates = [r.estimate(other) for r in measure(method, count=[200], **options).records]
    values, stds = np.array([tuple(estimate) for estimate in estimates]).T
    exact.assert_unbiased(values, exact.mean(STATE, other))
    exact.assert_mean_square(values - exact.mean(STATE, other), np.mean(stds**2))


def test_missing_terms_are_named():
    (record,) = measure().records
    with pytest.raises(ValueError, match="measures IYY\\."):
        record.estimate({"IYY": 1, "IZZ": 1})
    with pytest.raises(ValueError, match="measures ZIZ\\."):
        record.estimate({"ZIZ": 1, "IZZ": 1})
    with pytest.raises(ValueError, match="apply_layout"):
        record.estimate("ZZ")


def test_a_term_that_no_shot_met_has_an_honest_error_bar():
    estimator = LBCSEstimator(bias=BiasOptimizer(method="uniform"), shots=20, seed=2)
    (record,) = estimator.run([(QuantumCircuit(12), "Z" * 12)]).result()[0].records
    assert tuple(record.estimate("X" * 12)) == (0, 1)


def test_a_basis_that_was_not_drawn_widens_the_error_bar():
    estimator = LBCSEstimator(shots=50, max_circuits=2, seed=3)
    pub = exact.prepare(STATE), {"ZZZ": 1, "XXX": 0.1, "YYY": 1e-8}
    (record,) = estimator.run([pub]).result()[0].records
    assert record.estimate({"ZZZ": 1, "YYY": 5}).std == pytest.approx(5, rel=1e-3)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "record.npz"
    measure(shots=100).records[0].save(path)

    def fail(_):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        measure(shots=200).records[0].save(path)
    assert (Record.load(path).shots, os.listdir(tmp_path)) == (100, [path.name])


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def test_bad_files_get_clear_errors(tmp_path):
    whole = (FIXTURES / "record-v1-joint.npz").read_bytes()
    with np.load(io.BytesIO(whole)) as archive:
        arrays = dict(archive)
    cases = [(whole[:size], "cut off") for size in (0, 2, 100, len(whole) // 2, len(whole) - 9)]
    cases += [(data, "not a qiskit-lbcs record") for data in (b"1,2\n", pickle.dumps(H), npz(a=1))]
    cases += [(npz(**arrays | {"version": 3}), "version 3.*Upgrade")]
    for name in ("batch1/outcomes", "batch1/rows", "design1/weights/indices", "design1/means"):
        cases += [(npz(**arrays | {name: arrays[name][1:]}), "damaged")]
    for name, value in [("design1/weights/indices", 999), ("batch1/places", -1), ("qubits", None)]:
        cases += [(npz(**arrays | {name: np.full(arrays[name].shape, value)}), "damaged")]
    for data, message in cases:
        (tmp_path / "file").write_bytes(data)
        with pytest.raises(ValueError, match=message):
            Record.load(tmp_path / "file")


@pytest.mark.parametrize("method", ["joint", "local", "ldf"])
def test_version_1_files_open(method):
    """The files hold mitigated shots of a Bell pair, beside the values that they gave when made."""
    record = Record.load(FIXTURES / f"record-v1-{method}.npz")
    stored = json.loads((FIXTURES / "record-v1-values.json").read_text())[method]
    value, std = record.estimate({"ZZ": 1, "XX": 0.5, "IZ": -0.7, "YY": 0.2, "II": 3})
    assert [value, std, record.shots] == pytest.approx(stored, rel=1e-12)
    assert abs(value - 4.3) < 4 * std


@pytest.mark.parametrize("kind", ["plain", "gates", "orbital"])
def test_version_2_files_open(kind):
    """The files hold shots of H2. The last two were noisy, and have gate mitigation's circuits."""
    record = Record.load(FIXTURES / f"record-v2-{kind}.npz")
    stored = json.loads((FIXTURES / "record-v2-values.json").read_text())
    (value, std), raw = (record.estimate(stored["observable"], mitigated=m) for m in (True, False))
    assert [value, std, *raw, record.shots] == pytest.approx(stored[kind], rel=1e-9)
    assert abs(value - stored["exact"]) < 4 * std
