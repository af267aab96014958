"""Backends of other providers: their result formats, limits and jobs."""

import time

import numpy as np
import pytest
import requests
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobStatus
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_lbcs import BiasOptimizer, LBCSEstimator, MeasurementError
from qiskit_lbcs.execution import retries
from qiskit_lbcs.execution.jobs import channel
from tests import exact
from tests.execution.jobs.provider import Provider

H = SparsePauliOp(["ZZI", "XXI", "IZZ", "ZII", "IIZ"], [1, 0.5, -0.7, 0.3, 0.9])
CIRCUIT = QuantumCircuit(3)
CIRCUIT.add_register(ClassicalRegister(2, "size"))
CIRCUIT.ry(0.9, 1)
CIRCUIT.cx(1, 2)
CIRCUIT.ry(2.4, 0)
PUBS, EXPECTED = [(CIRCUIT, H)], exact.mean(Statevector(CIRCUIT), H)


def make(backend, shots=6000, **options):
    return LBCSEstimator(backend, bias=BiasOptimizer("001"), shots=shots, seed=1, **options)


def assert_right(result, device):
    exact.assert_within(result.data, EXPECTED)
    assert result.data.stds < 0.03
    assert result.metadata["shots"] == sum(job.shots for job in device.jobs)


def http_error(status, **headers):
    response = requests.Response()
    response.status_code = status
    response.headers.update(headers)
    return requests.HTTPError(f"{status} Error", response=response)


SPELLINGS = {
    "hex": lambda n, width: hex(n),
    "binary": lambda n, width: f"{n:0{width}b}",
    "spaced": lambda n, width: f"{n >> 2:03b} {n & 3:02b}",
    "prefixed": lambda n, width: bin(n),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("memory", [False, True])
def test_every_format_gives_the_right_value(spelling, memory):
    device = Provider(memory=memory, spell=SPELLINGS[spelling])
    backend = BackendSamplerV2(backend=device) if spelling == "binary" else device
    assert_right(make(backend).run(PUBS).result()[0], device)


def test_counts_are_shuffled_and_short_rows_are_kept_whole():
    device = Provider(lost=40)
    assert_right(make(device, readout_mitigation=True, shots=12_000).run(PUBS).result()[0], device)
    ones = make(Provider()).run([(CIRCUIT, "IZI")]).result()[0].records[0].outcomes.ravel()
    assert abs(np.corrcoef(ones[1:], ones[:-1])[0, 1]) < 4 / np.sqrt(len(ones))


def test_what_cannot_be_read_is_never_guessed():
    with pytest.raises(MeasurementError, match="not 5 bits in hex or binary"):
        make(Provider(spell=lambda n, width: str(n))).run(PUBS).result()

    class Mine(BackendSamplerV2):
        pass

    with pytest.raises(ValueError, match="only counts"):
        LBCSEstimator(Mine(backend=Provider()))
    with pytest.raises(ValueError, match="meas_level"):
        LBCSEstimator(
            BackendSamplerV2(backend=Provider(), options={"run_options": {"meas_level": 1}})
        )


@pytest.mark.parametrize("shots", [(1, 300), (500, 700), [100, 250, 4000]])
def test_limits_are_kept_and_every_job_is_counted_and_seeded(shots):
    device = Provider(max_circuits=3, shots=shots)
    cost = make(device).estimate_cost(PUBS)
    result = make(device).run(PUBS).result()[0]
    assert_right(result, device)
    assert 5300 < result.metadata["shots"] == cost.shots <= 6000
    assert cost.jobs == len(device.jobs) == len(set(device.seeds)) > 1


@pytest.mark.parametrize("kind", [BasicSimulator, lambda: GenericBackendV2(3, noise_info=False)])
def test_qiskits_own_backends_get_their_rows_in_chunks(monkeypatch, kind):
    backend, sizes = kind(), []
    run = backend.run
    backend.run = lambda circuits, **options: (
        sizes.append(sum(map(len, circuits))) or run(circuits, **options)
    )
    monkeypatch.setattr(channel, "_MAX_BOUND_GATES", 40)
    exact.assert_within(make(backend, 1500).run(PUBS).result()[0].data, EXPECTED)
    assert len(sizes) > 1 and max(sizes) <= 40


def test_finished_jobs_outlast_a_failed_one_and_are_found_again(tmp_path):
    """The circuit's register is renamed, and so comes back from QPY after the measured one."""
    device = Provider(max_circuits=1, failing=["p2"])
    estimator = make(device, checkpoint=tmp_path)
    with pytest.raises(MeasurementError, match="p2 failed") as caught:
        estimator.run(PUBS).result()
    assert caught.value.records[0].shots == 6000 - device.jobs[1].shots
    device.jobs[1].ending = JobStatus.DONE
    assert_right(estimator.recover()[0], device)


def test_rzz_is_folded_for_any_target_with_bounds():
    circuit, angles = QuantumCircuit(3), np.array([[0.5], [-0.9], [2.2], [-4.0], [7.0]])
    circuit.sx([0, 1, 2])
    circuit.rzz(Parameter("a"), 0, 1)
    circuit.rzz(-0.6, 1, 2)
    observable = SparsePauliOp(["IIY", "IZX", "XZI"], [1, 0.7, 0.4])
    result = make(Provider(rzz=True), 3000).run([(circuit, observable, angles)]).result()[0]
    states = [Statevector(circuit.assign_parameters(angle)) for angle in angles]
    exact.assert_within(result.data, [exact.mean(state, observable) for state in states])


class Hiccup(Exception):
    pass


@pytest.mark.parametrize(
    "faults",
    [
        {"result": [ConnectionResetError(), TimeoutError(), *[http_error(502)] * 5]},
        {"result": [Hiccup(), Hiccup()]},
        {"run": [http_error(429), http_error(503), ConnectionRefusedError(), Hiccup("Rate limit")]},
    ],
    ids=["lost polls", "unknown errors", "turned away"],
)
def test_passing_faults_cost_nothing(faults):
    device = Provider(faults=faults)
    assert_right(make(device).run(PUBS).result()[0], device)
    assert len(device.jobs) == 1 and not any(faults.values())


def test_the_wait_that_a_service_asks_for_is_kept(monkeypatch):
    pauses = []
    monkeypatch.setattr("threading.Event.wait", lambda self, seconds: pauses.append(seconds))
    patient = retries.Retries(retries.threading.Event())
    for attempt, seconds in enumerate(["7", "86400", "tomorrow"]):
        assert patient.pause(attempt, http_error(429, **{"Retry-After": seconds}))
    assert pauses == [7, 300, retries.PAUSES[2]]


def test_an_error_is_not_judged_by_the_failure_that_the_user_is_handling():
    earlier, error = MeasurementError("An earlier call."), ConnectionResetError()
    earlier.__cause__, error.__context__ = http_error(429), earlier
    assert retries.was_turned_away(earlier) and not retries.was_turned_away(error)


def test_a_queued_job_is_waited_for_however_often_its_poll_fails():
    device = Provider(faults={"result": [Hiccup("It has not run yet."), TimeoutError()] * 20})
    device.is_open.clear()
    job = make(device).run(PUBS)
    while device.faults["result"] and not job.in_final_state():
        time.sleep(0.01)
    time.sleep(0.05)
    device.is_open.set()
    assert_right(job.result()[0], device)


def test_a_full_queue_is_waited_for():
    class Narrow(Provider):
        def request(self, name):
            self.queue = getattr(self, "queue", 0) + (1 if name == "run" else -1)
            if self.queue > 2:
                self.queue -= 1
                raise http_error(429)

    device = Narrow(max_circuits=1)
    assert_right(make(device).run(PUBS).result()[0], device)
    assert len(device.jobs) > 2


def test_a_silent_service_is_given_up_once_for_all_jobs():
    device = Provider(max_circuits=1, faults={"result": [ConnectionError("down")] * 1000})
    with pytest.raises(MeasurementError, match="p1 failed: down") as caught:
        make(device).run(PUBS).result()
    assert caught.value.failed_jobs == [job.job_id() for job in device.jobs]
    assert 1000 - len(device.faults["result"]) == len(retries.PAUSES) + len(device.jobs)


@pytest.mark.parametrize(
    ("error", "blocks"), [(ConnectionResetError(), True), (http_error(400), False)]
)
def test_only_a_submission_that_may_have_arrived_blocks_the_next_try(tmp_path, error, blocks):
    device = Provider(faults={"run": [error]})
    with pytest.raises(MeasurementError, match="may have accepted" if blocks else "400"):
        make(device, checkpoint=tmp_path).run(PUBS).result()
    assert not device.jobs
    again = make(device, checkpoint=tmp_path).run(PUBS)
    if blocks:
        with pytest.raises(MeasurementError, match="may have been paid for"):
            again.result()
    else:
        assert_right(again.result()[0], device)


@pytest.mark.parametrize("cancels", [True, False])
def test_cancel_reaches_every_job_and_tells_the_truth(cancels, recwarn):
    device = Provider(max_circuits=1, cancels=cancels, faults={"result": [ConnectionError()]})
    device.is_open.clear()
    job = make(device).run(PUBS)
    while device.faults["result"] and not job.in_final_state():  # Until all jobs are out.
        time.sleep(0.01)
    time.sleep(0.1)
    assert job.cancel() == cancels
    assert any("did not cancel the jobs p1, p2" in str(w.message) for w in recwarn) != cancels
    device.is_open.set()
    with pytest.raises(MeasurementError, match="cancelled") as caught:
        job.result()
    assert {own.status().name for own in device.jobs} == {"CANCELLED" if cancels else "DONE"}
    assert caught.value.records[0].shots == (0 if cancels else 6000)
