"""No paid shot is lost: checkpoints, failed jobs and cancellation, on a stand-in service."""

import inspect
import logging
import shutil
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.api.client import RuntimeClient

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, MeasurementError, Record, Reference
from qiskit_lbcs.execution import submissions
from tests import exact
from tests.execution.service import TOKEN, Client, Service
from tests.samplers import SpySampler

ROOT = Path(__file__).parents[2]
H = SparsePauliOp(["ZZ", "XX", "IZ", "YX"], [1, 0.5, -0.7, 0.2])
CIRCUIT = QuantumCircuit(2)
CIRCUIT.ry(0.7, 0)
CIRCUIT.cx(0, 1)
PUBS = [(CIRCUIT, [H, "ZI"]), (CIRCUIT, "XX")]
EXPECTED = [[exact.mean(Statevector(CIRCUIT), H), np.cos(0.7)], np.sin(0.7)]

VICTIM = """
import sys, time
from tests.execution.test_faults import PUBS, Service, make
folder, moment = sys.argv[1:]
hang = (lambda number: time.sleep(600)) if moment == "before the id" else None
service = Service(folder + "/service", {1: "Queued"}, hang)
make(service, folder + "/checkpoint", readout_mitigation=True).run(PUBS).result()
"""


def make(service, checkpoint, **options):
    options = {"shots": 4000, "bias": BiasOptimizer(Reference("00")), "seed": 1} | options
    return LBCSEstimator(service.device, checkpoint=checkpoint, **options)


def assert_right(results):
    for result, expected in zip(results, EXPECTED, strict=True):
        exact.assert_within(result.data, expected)
        assert np.all(result.data.stds < 0.05)


@pytest.fixture
def three_jobs(monkeypatch):
    monkeypatch.setattr(submissions, "MAX_SHOTS_PER_JOB", 3000)


def test_the_stand_in_has_the_real_signatures():
    for name in (name for name in vars(Client) if not name.startswith("_")):
        ours, real = (
            [p for p in inspect.signature(getattr(c, name)).parameters if p != "_"]
            for c in (Client, RuntimeClient)
        )
        assert ours == [parameter for parameter in real if parameter in ours]


@pytest.mark.parametrize("moment", ["in the queue", "before the id"])
def test_a_new_process_finishes_what_a_killed_one_paid_for(tmp_path, moment):
    service = Service(tmp_path / "service")
    with subprocess.Popen([sys.executable, "-c", VICTIM, tmp_path, moment], cwd=ROOT) as victim:
        try:
            service.wait_for_jobs(1)
            deadline = time.monotonic() + 60
            while moment == "in the queue" and time.monotonic() < deadline:
                if list(tmp_path.glob("checkpoint/*/job*-id.npz")):
                    break
                time.sleep(0.05)
        finally:
            victim.kill()
    assert len(list(tmp_path.glob("checkpoint/*/job*-id.npz"))) == (moment == "in the queue")
    service.set_status("job001", "Completed")

    estimator = make(service, tmp_path / "checkpoint", readout_mitigation=True)
    with pytest.raises(MeasurementError, match=r"may have been paid for.*recover"):
        estimator.run(PUBS).result()
    results = estimator.recover()
    assert_right(results)
    assert [job["shots"] for job in service.stored()] == [sum(r.metadata["shots"] for r in results)]

    shutil.rmtree(service.folder)
    assert np.array_equal(estimator.recover()[0].data.evs, results[0].data.evs)


def test_a_failed_job_is_named_and_only_it_is_sent_again(tmp_path, three_jobs):
    service = Service(tmp_path / "service", {2: "Failed"})
    estimator = make(service, tmp_path / "checkpoint")
    job = estimator.run(PUBS)
    for attempt in (job.result, estimator.recover):
        with pytest.raises(MeasurementError, match=r"Job job002 failed.*stand-in fault") as caught:
            attempt()
        first, lost, last = (stored["shots"] for stored in service.stored())
        assert caught.value.failed_jobs == ["job002"]
        assert sum(record.shots for record in caught.value.records) == first + last
    assert_right(estimator.recover(job.job_id(), resubmit=True))
    assert [stored["shots"] for stored in service.stored()] == [first, lost, last, lost]


def test_the_other_jobs_are_kept_without_a_checkpoint(three_jobs, tmp_path):
    estimator = LBCSEstimator(
        SpySampler(failing=[3]), bias=BiasOptimizer(Reference("00")), shots=4000
    )
    with pytest.raises(MeasurementError, match="spy-3 failed: the fridge") as caught:
        estimator.run(PUBS).result()
    caught.value.records[1].save(tmp_path / "part.npz")
    for record, observable, expected in zip(
        [caught.value.records[0], Record.load(tmp_path / "part.npz")],
        [H, "XX"],
        [EXPECTED[0][0], EXPECTED[1]],
        strict=True,
    ):
        value, std = record.estimate(observable)
        assert abs(value - expected) < 4.5 * std < 0.2


def test_recovery_in_a_later_round_uses_all_rounds(tmp_path):
    service = Service(tmp_path / "service", {2: "Failed"})
    estimator = make(service, tmp_path / "checkpoint", shots=None, default_precision=0.005)
    with pytest.raises(MeasurementError):
        estimator.run(PUBS).result()
    service.set_status("job002", "Completed")
    results = estimator.recover()
    assert_right(results)
    assert results[0].data.stds.max() < 1.1 * 0.005
    assert sum(r.metadata["shots"] for r in results) == sum(
        job["shots"] for job in service.stored()
    )


def test_a_pilot_alone_gives_no_estimate(tmp_path):
    service = Service(tmp_path / "service", {1: "Failed"})
    estimator = make(service, tmp_path / "checkpoint", bias=None)
    with pytest.raises(MeasurementError):
        estimator.run(PUBS[:1]).result()
    with pytest.raises(MeasurementError, match="pilot") as caught:
        estimator.recover(resubmit=True)
    assert caught.value.records[0].shots == 200
    assert estimator.run(PUBS[:1]).result()[0].metadata["shots"] == 4000


def test_cancel_reaches_remote_jobs(tmp_path, three_jobs):
    service = Service(tmp_path / "service", {2: "Queued", 3: "Queued"})
    job = make(service, None).run(PUBS)
    service.wait_for_jobs(3)
    assert job.cancel()
    with pytest.raises(MeasurementError, match="cancelled"):
        job.result()
    assert [s["state"]["status"] for s in service.stored()] == [
        "Completed",
        "Cancelled",
        "Cancelled",
    ]


@pytest.mark.parametrize("remote", [True, False])
def test_a_finished_call_stays_on_disk_without_credentials(tmp_path, caplog, remote):
    caplog.set_level(logging.DEBUG)
    backend = Service(tmp_path / "service").device if remote else None
    estimator = LBCSEstimator(backend, checkpoint=tmp_path / "checkpoint", seed=2)
    results = estimator.run(PUBS).result()
    assert_right(results)
    (path,) = tmp_path.glob("checkpoint/*/set0.npz")
    assert (
        Record.load(path).estimate(H)
        == results[0].data.evs[0]
        == estimator.recover()[0].data.evs[0]
    )
    for path in tmp_path.glob("checkpoint/*/*"):
        with zipfile.ZipFile(path) as archive:
            assert not any(TOKEN.encode("utf-32-le") in archive.read(n) for n in archive.namelist())
    assert TOKEN not in caplog.text


def test_a_version_1_checkpoint_recovers(tmp_path):
    """The fixture was cut off with one job's outcomes on disk, and the other's never sent."""
    folder = shutil.copytree(ROOT / "tests/fixtures/checkpoint-v1", tmp_path / "checkpoint")
    results = make(Service(tmp_path / "service"), folder).recover(resubmit=True)
    assert_right(results)


def test_recovery_needs_a_call(tmp_path):
    with pytest.raises(ValueError, match="checkpoint="):
        LBCSEstimator().recover()
    with pytest.raises(ValueError, match="holds no call"):
        LBCSEstimator(checkpoint=tmp_path).recover()
