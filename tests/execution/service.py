"""A stand-in for IBM Quantum that keeps its jobs in a folder, so that they outlive a process.

The service object, backend, Sampler, sessions, jobs, wire format and decoders are the real
client's. Only its HTTP client is replaced, so nothing reaches a network.
"""

import copy
import json
import time
import uuid
from collections import Counter, defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from ibm_quantum_schemas.common.tensor import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate, RZZGate
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

TOKEN = "made-up-token-3141592653"
NAME = "ibm_standin"
DROPPED = -1
"""The client's status code for a request that got no answer."""


class Service(QiskitRuntimeService):
    """An account with two instances, of which the first has one device.

    Args:
        fates: The status of the nth job, such as ``{2: "Failed"}``. Any other completes.
        after_accepting: Is called with a job's number once it is stored, before the answer.
        fake: Gives the device's configuration and calibration. By default ``FakeManilaV2``.
        simulator: Runs the jobs. By default it has no noise.
        fractional: Whether the device also has ``rx``, and ``rzz`` from 0 to pi / 2.

    Attributes:
        faults: By request, the HTTP status with which each of its next attempts fails. The
            requests are the names of the methods of :class:`Client`, and "answer": the reply to a
            submission that was accepted.
        requests: How often each was made.
    """

    def __init__(
        self, folder, fates=None, after_accepting=None, *, fake=None, simulator=None,
        fractional=False,
    ):  # fmt: skip
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.fates, self.after_accepting = fates or {}, after_accepting
        self.fake, self.simulator = fake or FakeManilaV2(), simulator or AerSimulator()
        self.faults, self.requests, self.closed_sessions = defaultdict(list), Counter(), set()

        self._channel, self._account = "ibm_quantum_platform", SimpleNamespace(token=TOKEN)
        self._api_clients = {crn: Client(self, crn) for crn in ("crn:first", "crn:second")}
        self._all_instances = [{"crn": crn} for crn in self._api_clients]
        self._active_api_client = self._api_clients["crn:first"]
        self._backend_instance_groups = []

        configuration = copy.deepcopy(self.fake.configuration())
        configuration.backend_name = NAME
        self.device = IBMBackend(configuration, self, self._active_api_client, "crn:first")
        if fractional:
            target, angle, quick = self.device.target, Parameter("a"), InstructionProperties(4e-8)
            edges = dict.fromkeys(target.build_coupling_map(), quick)
            target.add_instruction(RXGate(angle), dict.fromkeys(target["sx"], quick))
            target.add_instruction(RZZGate(angle), edges, angle_bounds=[(0, np.pi / 2)])

    def backend(self, name, **_):
        if name != NAME:
            raise QiskitBackendNotFoundError("No backend matches the criteria.")
        return self.device

    def _create_backend_obj(self, backend_name, **_):
        return self.device

    def stored(self):
        """Return the jobs, each with its ``id``, ``state``, ``shots``, ``twirls`` and ``tags``."""
        return [json.loads(path.read_text()) for path in sorted(self.folder.glob("*.json"))]

    def set_status(self, job_id, status):
        self.store({**self.load(job_id), "state": {"status": status, "reason": None}})

    def forget(self, job_id):
        """Lose a job, as the service does when it expires or is deleted."""
        self.store({**self.load(job_id), "instance": None})

    def wait_for_jobs(self, count):
        deadline = time.monotonic() + 120
        while len(self.stored()) < count and time.monotonic() < deadline:
            time.sleep(0.02)

    def load(self, job_id):
        return json.loads((self.folder / f"{job_id}.json").read_text())

    def store(self, job):
        draft = self.folder / f"{uuid.uuid4()}.draft"
        draft.write_text(json.dumps(job))
        draft.replace(self.folder / f"{job['id']}.json")


class Client:
    """Takes the place of ``RuntimeClient`` for one instance, and sees only that one's jobs."""

    def __init__(self, service, instance):
        self._service, self._instance = service, instance

    def _request(self, name):
        self._service.requests[name] += 1
        if self._service.faults[name]:
            code = self._service.faults[name].pop(0)
            text = "Connection aborted." if code == DROPPED else f"{code} Error for url"
            raise RequestsApiError(text, code) from ConnectionError(text)

    def _own(self, job_id):
        job = next((job for job in self._service.stored() if job["id"] == job_id), None)
        if job is None or job["instance"] != self._instance:
            raise RequestsApiError("404 Client Error: Not Found", 404)
        return job

    def program_run(self, program_id, backend_name, params, session_id, job_tags=None, **_):
        self._request("program_run")
        service, number = self._service, len(self._service.stored()) + 1
        if session_id in service.closed_sessions:
            raise RequestsApiError("409 Client Error. Session has been closed, code: 1217.", 409)
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
        model = converter.model.model_validate_json(json.dumps(params))
        program = converter.decoder(model)[0]
        shots = program.shots * sum(item.size() for item in program.items)
        if reason := rejection(program, shots, service.device):
            raise RequestsApiError(f"400 Client Error: Bad Request. {reason}", 400)
        result = schema.QuantumProgramResultModel(
            data=[
                run_one(service.simulator, program, item, 10**9 * (100 * number + i))
                for i, item in enumerate(program.items)
            ],
            metadata=schema.MetadataModel(chunk_timing=[]),
            passthrough_data=model.quantum_program.passthrough_data,
            semantic_role=model.quantum_program.semantic_role,
        )
        status = service.fates.get(number, "Completed")
        job = {
            "id": f"job{number:03}",
            "program": {"id": program_id},
            "backend": backend_name,
            "instance": self._instance,
            "session_id": session_id,
            "state": {"status": status, "reason": "a stand-in fault" * (status == "Failed")},
            "tags": job_tags or [],
            "shots": shots,
            "twirls": program.items[0].shape[0] if hasattr(program.items[0], "samplex") else 0,
            "result": result.model_dump_json(),
        }
        service.store(job)
        if service.after_accepting is not None:
            service.after_accepting(number)
        self._request("answer")
        return job

    def job_get(self, job_id, exclude_params=True):
        self._request("job_get")
        return self._own(job_id)

    def jobs_get(self, limit=None, job_tags=None, **_):
        self._request("jobs_get")
        own = [job for job in self._service.stored()[::-1] if job["instance"] == self._instance]
        found = [job for job in own if set(job_tags or ()) <= set(job["tags"])]
        return {"jobs": found[:limit], "count": len(found)}

    def job_results(self, job_id):
        self._request("job_results")
        job = self._own(job_id)
        return job["result"] if job["state"]["status"] == "Completed" else ""

    def job_cancel(self, job_id):
        self._request("job_cancel")
        if self._own(job_id)["state"]["status"] != "Queued":
            raise RequestsApiError("409 Client Error: Conflict", 409)
        self._service.set_status(job_id, "Cancelled")

    def create_session(self, backend=None, instance=None, max_time=None, mode=None):
        return {"id": f"{mode}-{uuid.uuid4()}"}

    def close_session(self, session_id):
        self._service.closed_sessions.add(session_id)

    def backend_status(self, backend_name):
        names = {"backend_name": backend_name, "backend_version": "1.0.0"}
        return names | {"operational": True, "pending_jobs": 0, "status_msg": "active"}

    def backend_properties(self, backend_name, datetime=None, calibration_id=None):
        return json.loads(json.dumps(self._service.fake.properties().to_dict(), default=str))

    def cloud_usage(self):
        return {}


def rejection(program, shots, device):
    """Return why the service would refuse a job, if it would."""
    if shots > 10_000_000 or shots * device.configuration().default_rep_delay > 3 * 3600:
        return "The job is too large."
    for item in program.items:
        circuits = [item.circuit]
        if "rzz" in device.target and not hasattr(item, "samplex"):  # Its angles must be seen.
            table = item.circuit_arguments.reshape(-1, item.circuit.num_parameters)
            circuits = [item.circuit.assign_parameters(row) for row in table]
        for circuit in circuits:
            if reason := is_isa_circuit(circuit, device.target):
                return reason
    return None


def run_one(simulator, program, item, seed):
    if hasattr(item, "samplex"):
        item.samplex.finalize()
    alone, options = type(program)(program.shots, [item]), SimulatorOptions(seed_simulator=seed)
    (result,) = run_quantum_program(simulator, alone, options)
    tensors = {name: CompressedTensorModel.from_numpy(array) for name, array in result.items()}
    return schema.QuantumProgramResultItemModel(
        results=tensors, metadata=schema.ItemMetadataModel()
    )
