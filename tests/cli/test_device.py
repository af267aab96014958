"""The command on fake devices, and on the stand-in for IBM's service. Nothing reaches a network."""

import io
import json

import pytest

from qiskit_lbcs.cli import energy
from tests.execution.service import NAME, Service

COMMAND = "H2", "--backend", NAME, "--precision", 0.01, "--json"


@pytest.fixture
def service(tmp_path, monkeypatch):
    service = Service(tmp_path / "service")
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: service)
    monkeypatch.chdir(tmp_path)
    return service


def assert_right(result):
    assert abs(result["energy"] - result["exact"]) < 4.5 * result["std"]


def test_each_mitigation_removes_more_noise(run_json):
    command = "H2", "--backend", "FakeManilaV2", "--shots", 1_000_000, "--seed", 1
    none, readout, gates = (
        run_json(*command, *flags) for flags in ([], ["--mitigate=readout"], ["--mitigate=gates"])
    )
    assert none["energy"] > readout["energy"] + 10 * readout["std"]
    assert readout["energy"] > readout["exact"] + 2 * readout["std"]
    assert gates["raw"] == pytest.approx(readout["energy"], abs=10 * readout["std"])
    assert abs(gates["energy"] - gates["exact"]) < 4.5 * gates["std"] + gates["systematic"] < 0.01
    assert "raw" not in readout


def test_a_circuit_that_noise_would_drown_gets_a_warning(run):
    chain = "H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3.2"
    status, _, errors = run(
        chain, "--mapper", "parity", "--backend", "fake_nairobi", "--shots", 100
    )
    assert status == 0
    assert "--excitations" in errors


@pytest.mark.parametrize("answer", ["n\n", "\n", ""])
def test_nothing_is_spent_without_a_yes(run, service, monkeypatch, answer):
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    status, output, errors = run(*COMMAND)
    assert (status, output, service.stored()) == (1, "", [])
    assert "of QPU time" in errors
    assert "--yes" in errors


def test_a_yes_spends_what_was_shown(run, service, monkeypatch, tmp_path):
    monkeypatch.setattr("sys.stdin", io.StringIO("Y\n"))
    status, output, errors = run(*COMMAND, "--shots", 2000, "--seed", 1)
    assert status == 0
    assert_right(result := json.loads(output))
    assert result["shots"] == sum(job["shots"] for job in service.stored()) <= 2000
    assert f"{result['shots']:,} shots in 1 job" in errors
    assert list((tmp_path / "qiskit-lbcs-checkpoint").glob("*/call.npz"))


def test_the_same_command_carries_on(run, service, monkeypatch):
    service.fates = {1: "Failed"}
    status, _, errors = run(*COMMAND, "--yes")
    assert status == 1
    assert "job001" in errors
    assert "the same command carries on" in errors

    service.set_status("job001", "Completed")
    monkeypatch.delattr(energy, "place")  # After a new calibration, it could choose other qubits.
    status, output, errors = run(*COMMAND, "--yes")
    assert status == 0, errors
    assert_right(result := json.loads(output))
    assert result["shots"] == sum(job["shots"] for job in service.stored())


def test_a_device_that_the_account_lacks(run, service):
    status, _, errors = run("H2", "--backend", "ibm_atlantis", "--yes")
    assert status == 1
    assert "Cannot open the device 'ibm_atlantis'" in errors
