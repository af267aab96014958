"""No paid shot is lost or paid for again: checkpoints, on a stand-in for the service."""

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
from qiskit.transpiler import InstructionProperties
from qiskit_ibm_runtime import SamplerV2
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_lbcs import (
    BiasOptimizer,
    GateMitigation,
    LBCSEstimator,
    MeasurementError,
    Record,
    Reference,
)
from qiskit_lbcs.chemistry import build_problem, mp2_circuit
from qiskit_lbcs.execution.jobs import channel
from tests import exact
from tests.execution.service import TOKEN, Service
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
from tests.primitive.test_checkpoint import PUBS, Service, make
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
    monkeypatch.setattr(channel, "MAX_SHOTS_PER_JOB", 3300)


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
    bias = BiasOptimizer(Reference("00")).optimize(H)  # A fixed bias takes one look, and the rest.
    estimator = make(
        service, tmp_path / "checkpoint", bias=bias, shots=None, default_precision=0.005
    )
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


def test_a_forgotten_job_is_sent_again_and_one_in_another_instance_is_found(tmp_path, three_jobs):
    service = Service(tmp_path / "service", {1: "Failed", 2: "Failed", 3: "Failed"})
    estimator = make(service, tmp_path / "checkpoint")
    with pytest.raises(MeasurementError):
        estimator.run(PUBS).result()
    for job in service.stored():
        service.set_status(job["id"], "Completed")
    service.forget("job001")
    service.store({**service.load("job002"), "result": ""})
    next(tmp_path.glob("checkpoint/*/job1.2-id.npz")).unlink()
    service.jobs(instance="crn:second")
    with pytest.raises(MeasurementError, match="job001 failed: the backend has no such job"):
        estimator.recover()
    assert_right(estimator.recover(resubmit=True))
    shots = [job["shots"] for job in service.stored()]
    assert shots[3:] == shots[:2]


def test_jobs_are_never_sent_again_to_another_device(tmp_path):
    service = Service(tmp_path / "service", {1: "Failed"})
    with pytest.raises(MeasurementError):
        make(service, tmp_path / "checkpoint").run(PUBS).result()
    with pytest.raises(MeasurementError, match="Give the estimator ibm_standin"):
        LBCSEstimator(SpySampler(), checkpoint=tmp_path / "checkpoint").recover(resubmit=True)


@pytest.mark.parametrize(("number", "ending"), [(1, "Completed"), (2, "Failed"), (3, "Completed")])
def test_a_resumed_call_pays_only_for_what_is_missing(tmp_path, number, ending):
    service = Service(tmp_path / "service", {number: "Failed"})
    options = {"shots": None, "bias": None, "seed": None, "readout_mitigation": True}

    def attempt(precision=0.006):
        estimator = make(service, tmp_path / "checkpoint", **options)
        return estimator.run(PUBS, precision=precision, resume=True).result()

    with pytest.raises(MeasurementError, match=f"job00{number} failed"):
        attempt()
    service.set_status(f"job00{number}", ending)
    with pytest.raises(MeasurementError, match="may have been paid for"):
        attempt(precision=0.1)
    results = attempt()
    assert_right(results)
    assert results[0].data.stds.max() < 1.1 * 0.006
    paid = [job["shots"] for job in service.stored() if job["state"]["status"] == "Completed"]
    assert sum(paid) == sum(result.metadata["shots"] for result in results)
    assert len(list(tmp_path.glob("checkpoint/*"))) == 1


@pytest.mark.parametrize("number", [1, 2])
def test_a_resumed_call_never_mixes_two_layouts(tmp_path, number, recwarn):
    """The first job has a pilot, which is no use after a new calibration. The second is enough."""
    old, new = Service(tmp_path / "service", {number: "Failed"}), Service(tmp_path / "service")
    for service, qubits in ((old, (0, 1, 2)), (new, (2, 3, 4))):
        for qubit in qubits:
            poor = InstructionProperties(1e-6, 0.4)
            service.device.target.update_instruction_properties("measure", (qubit,), poor)
    with pytest.raises(MeasurementError):
        make(old, tmp_path / "checkpoint", bias=None).run(PUBS).result()
    old.set_status(f"job00{number}", "Completed")
    assert_right(make(new, tmp_path / "checkpoint", bias=None).run(PUBS, resume=True).result())
    assert sum(job["shots"] for job in new.stored()[number == 1 :]) == 8000
    assert any("measured anew" in str(w.message) for w in recwarn) == (number == 1)


def test_a_job_that_mitigation_twirled_is_twirled_when_it_is_sent_again(tmp_path):
    service = Service(tmp_path / "service", {1: "Failed"})
    stages = GateMitigation(anchor=False, noise_factors=False)
    estimator = make(service, tmp_path / "checkpoint", gate_mitigation=stages, shots=1500)
    with pytest.raises(MeasurementError):
        estimator.run(PUBS[1:]).result()
    recovering = LBCSEstimator(service.device, checkpoint=tmp_path / "checkpoint")
    exact.assert_within(recovering.recover(resubmit=True)[0].data, EXPECTED[1])
    lost, again = (job["twirls"] for job in service.stored())
    assert lost == again > 0


@pytest.mark.parametrize(
    ("method", "mitigated", "number"),
    [("joint", True, 1), ("joint", True, 2), ("orbital", False, 1)],
)
def test_gate_mitigation_and_orbitals_are_carried_on(tmp_path, method, mitigated, number):
    """With gate mitigation the first job is a survey, which only ``resume`` can follow up."""
    hamiltonian, _, _, mp2 = exact.molecule("H2")
    circuit = mp2_circuit(build_problem("H2"), JordanWignerMapper(), excitations=1)
    service, folder = Service(tmp_path / "service", {number: "Failed"}), tmp_path / "checkpoint"
    options = {"bias": BiasOptimizer(mp2, method=method), "gate_mitigation": mitigated}
    options |= {"shots": 20_000, "checkpoint": folder}
    sampler = SamplerV2(service.device, options={"twirling": {"enable_gates": False}})
    with pytest.raises(MeasurementError):
        LBCSEstimator(sampler, **options).run([(circuit, hamiltonian)]).result()
    if mitigated and number == 1:
        job = LBCSEstimator(sampler, **options).run([(circuit, hamiltonian)], resume=True)
        (result,) = job.result()
    else:
        (result,) = LBCSEstimator(service.device, checkpoint=folder).recover(resubmit=True)
    exact.assert_within(result.data, exact.mean(Statevector(circuit), hamiltonian))
    assert result.data.stds < 0.03 and ("raw_evs" in result.data) == mitigated
    paid = [job for job in service.stored() if job["state"]["status"] == "Completed"]
    assert sum(job["shots"] for job in paid) == result.metadata["shots"] <= 20_000


def test_only_the_very_same_call_is_refused(tmp_path):
    def attempt(angle, sampler):
        circuit = QuantumCircuit(1)
        circuit.ry(angle, 0)
        return LBCSEstimator(sampler, shots=500, checkpoint=tmp_path).run([(circuit, "Z")]).result()

    with pytest.raises(MeasurementError, match="fridge"):
        attempt(0.3, SpySampler(failing=[1]))
    with pytest.raises(MeasurementError, match="may have been paid for"):
        attempt(0.3, SpySampler())
    for angle, backend in ((2.0, SpySampler()), (0.3, None)):
        with pytest.warns(UserWarning, match="another circuit or backend"):
            exact.assert_within(attempt(angle, backend)[0].data, np.cos(angle))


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
    service = Service(tmp_path / "service")
    for resume in (False, True):
        with pytest.raises(MeasurementError, match="may have been paid for"):
            make(service, folder).run(PUBS, resume=resume).result()
    assert_right(make(service, folder).recover(resubmit=True))
    assert len(service.stored()) == 1
    assert_right(make(service, folder).run(PUBS).result())


def test_a_version_2_checkpoint_recovers(tmp_path):
    """The same call with readout mitigation, whose second job had failed."""
    folder = shutil.copytree(ROOT / "tests/fixtures/checkpoint-v2", tmp_path / "checkpoint")
    service = Service(tmp_path / "service")
    assert_right(make(service, folder).recover(resubmit=True))
    assert len(service.stored()) == 1


def test_recovery_needs_a_call(tmp_path):
    with pytest.raises(ValueError, match="checkpoint="):
        LBCSEstimator().recover()
    with pytest.raises(ValueError, match="checkpoint="):
        LBCSEstimator().run(PUBS, resume=True)
    with pytest.raises(ValueError, match="holds no call"):
        LBCSEstimator(checkpoint=tmp_path).recover()
