"""The real Runtime client against a stand-in for the service: its faults, rules and sessions."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.api.client import RuntimeClient

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, MeasurementError
from qiskit_lbcs.execution.jobs import channel
from tests import exact
from tests.execution.service import DROPPED, NAME, Client, Service

H = SparsePauliOp(["ZZ", "XX", "IZ", "YX"], [1, 0.5, -0.7, 0.2])
CIRCUIT = QuantumCircuit(2)
CIRCUIT.ry(0.7, 0)
CIRCUIT.cx(0, 1)
PUBS, EXPECTED = [(CIRCUIT, H)], exact.mean(Statevector(CIRCUIT), H)


def make(backend, **options):
    return LBCSEstimator(
        backend, **{"shots": 4000, "bias": BiasOptimizer("00"), "seed": 1} | options
    )


def assert_paid_once(job, service):
    result = job.result()[0]
    exact.assert_within(result.data, EXPECTED)
    assert result.metadata["shots"] == sum(own["shots"] for own in service.stored()) == 4000


def test_the_stand_in_has_the_real_signatures():
    for name in (name for name in vars(Client) if not name.startswith("_")):
        ours, real = (
            [p for p in inspect.signature(getattr(c, name)).parameters if p != "_"]
            for c in (Client, RuntimeClient)
        )
        assert ours == [parameter for parameter in real if parameter in ours]


@pytest.mark.parametrize(
    "faults",
    [
        {"job_get": [DROPPED, 429, 502] * 3, "job_results": [DROPPED, 500]},
        {"program_run": [429, 429, 503]},
        {"program_run": [DROPPED, 504]},
        {"answer": [DROPPED], "jobs_get": [DROPPED, 429]},
    ],
    ids=["polls", "turned away", "never arrived", "accepted with no answer"],
)
def test_a_flaky_service_is_paid_once(tmp_path, faults):
    service = Service(tmp_path)
    service.faults.update(faults)
    assert_paid_once(make(service.device).run(PUBS), service)
    assert not any(service.faults.values())


@pytest.mark.parametrize("faults", [[400], [429] * 10, [DROPPED] * 10])
def test_a_job_that_never_arrived_does_not_block_the_next_try(tmp_path, faults):
    service = Service(tmp_path / "service")
    service.faults["program_run"] = faults
    estimator = make(service.device, checkpoint=tmp_path / "checkpoint")
    with pytest.raises(MeasurementError, match="Failed to run"):
        estimator.run(PUBS).result()
    assert_paid_once(estimator.run(PUBS), service)


def test_a_job_that_may_have_arrived_is_not_sent_again_while_the_search_fails(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(channel, "MAX_SHOTS_PER_JOB", 2000)
    service = Service(tmp_path / "service")
    service.after_accepting = lambda number: service.faults["answer"].extend(
        [DROPPED] * (number - 1)
    )
    service.faults["jobs_get"] = [429] * 10
    estimator = make(service.device, checkpoint=tmp_path / "checkpoint")
    with pytest.raises(MeasurementError, match="may have accepted"):
        estimator.run(PUBS).result()
    assert len(service.stored()) == 2
    service.after_accepting = None
    assert_paid_once(estimator.run(PUBS, resume=True), service)


@pytest.mark.parametrize("last", ["Queued", "Running"])
def test_cancel_reaches_remote_jobs_and_names_one_that_goes_on(
    tmp_path, monkeypatch, recwarn, last
):
    monkeypatch.setattr(channel, "MAX_SHOTS_PER_JOB", 1500)
    service = Service(tmp_path, {2: "Queued", 3: last})
    service.faults["job_cancel"] = [DROPPED] * 3
    with Batch(service.device) as batch:
        job = make(batch).run(PUBS)
    assert job.cancel() == (last == "Queued")
    if last == "Running":
        assert "did not cancel the jobs job003," in str(recwarn[-1].message)
        service.set_status("job003", "Completed")
    with pytest.raises(MeasurementError, match="cancelled") as caught:
        job.result()
    done = [own["shots"] for own in service.stored() if own["state"]["status"] != "Cancelled"]
    assert (len(done), sum(done)) == (1 + (last == "Running"), caught.value.records[0].shots)


@pytest.mark.parametrize("kind", [Batch, Session])
def test_a_call_can_be_read_after_its_block(tmp_path, kind):
    service = Service(tmp_path, {1: "Queued"})
    with kind(service.device) as mode:
        sampler = SamplerV2(mode, options={"environment": {"job_tags": ["mine"]}})
        job = make(sampler, bias=None).run(PUBS)
    service.set_status("job001", "Completed")
    with pytest.warns(UserWarning, match="job mode"):
        assert_paid_once(job, service)
    assert [own["session_id"] for own in service.stored()] == [mode.session_id, None]
    assert [(own["tags"][0], len(own["tags"])) for own in service.stored()] == [("mine", 2)] * 2


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[3] / "docs/hardware.md").read_text()
    service = Service(tmp_path / "service")
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: service)
    monkeypatch.chdir(tmp_path)
    scope = {"name": NAME, "reference": "00", "circuit": CIRCUIT, "hamiltonian": H / 10}
    for example in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(example, scope)
        exact.assert_within(scope["result"].data, EXPECTED / 10)


def test_rzz_angles_reach_the_service_in_its_range(tmp_path):
    angle, circuit = Parameter("angle"), QuantumCircuit(3)
    circuit.sx([0, 1, 2])
    circuit.rzz(2 * angle, 0, 1)
    circuit.rzz(4.0, 1, 2)
    observable = SparsePauliOp(["IIY", "IZX", "XZI"], [1, 0.7, 0.4])
    angles = np.array([[0.3], [-0.4], [1.2], [-2.1], [np.pi / 4]])
    device = Service(tmp_path, fractional=True).device
    result = make(device, bias=None).run([(circuit, observable, angles)]).result()[0]
    states = [Statevector(circuit.assign_parameters(angle)) for angle in angles]
    exact.assert_within(result.data, [exact.mean(state, observable) for state in states])


def branch(circuit):
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)


TWIRL, DECOUPLE = {"twirling": {"enable_gates": True}}, {"dynamical_decoupling": {"enable": True}}
LOCAL_TWIRL = {"twirling": {"enable_gates": True, "group": "local_pauli"}}


@pytest.mark.parametrize(
    ("options", "add", "refusal"),
    [
        (TWIRL, lambda circuit: circuit.rzz(0.3, 0, 1), "twirling"),
        (TWIRL, branch, "twirling"),
        ({"twirling": {"enable_measure": True}}, lambda circuit: circuit.measure(0, 0), "twirling"),
        (DECOUPLE, branch, "decoupling"),
        (DECOUPLE, lambda circuit: circuit.delay(7, 0), "decoupling"),
        (DECOUPLE, lambda circuit: circuit.delay(160, 0), None),
        (TWIRL, lambda circuit: circuit.measure(0, 0), None),
        (LOCAL_TWIRL, lambda circuit: circuit.rzz(0.3, 0, 1), None),
    ],
)
def test_just_what_the_sampler_would_reject_is_refused_at_once(tmp_path, options, add, refusal):
    circuit = QuantumCircuit(2, 1)
    circuit.x(1)
    add(circuit)
    circuit.cx(0, 1)
    service = Service(tmp_path, fractional=True)
    estimator = make(SamplerV2(service.device, options=options), shots=256)
    if refusal is None:
        assert estimator.run([(circuit, "ZI")]).result()[0].data.evs == pytest.approx(-1, abs=0.05)
    else:
        with pytest.raises(ValueError, match=refusal):
            estimator.run([(circuit, "ZI")])
