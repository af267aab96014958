"""A stand-in for IBM Quantum that keeps its jobs in a folder, so that they outlive a process.

The backend, Sampler, jobs, wire format and decoders are the real client's. Only the service
object and its HTTP client are replaced.
"""

import json
import time
import uuid
from pathlib import Path

from ibm_quantum_schemas.common.tensor import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend, RuntimeJobV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

TOKEN = "made-up-token-3141592653"


class Service:
    """``fates`` gives the status of the nth job; any other completes. Devices are noiseless."""

    is_local = False

    def __init__(self, folder, fates=None, after_accepting=None):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.token = TOKEN
        self._fates = fates or {}
        self._after_accepting = after_accepting
        self._device = FakeManilaV2()
        self.device = IBMBackend(self._device.configuration(), self, self)

    def stored(self):
        return [json.loads(path.read_text()) for path in sorted(self.folder.glob("*.json"))]

    def set_status(self, job_id, status):
        self._store({**self.job_get(job_id), "state": {"status": status, "reason": None}})

    def wait_for_jobs(self, count):
        deadline = time.monotonic() + 120
        while len(self.stored()) < count and time.monotonic() < deadline:
            time.sleep(0.05)

    def _store(self, job):
        draft = self.folder / f"{uuid.uuid4()}.draft"
        draft.write_text(json.dumps(job))
        draft.replace(self.folder / f"{job['id']}.json")

    # QiskitRuntimeService

    def _run(
        self, program_id, inputs, options=None, result_decoder=None, session_id=None,
        start_session=False, calibration_id=None, dry_run=False,
    ):  # fmt: skip
        number = len(self.stored()) + 1
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[inputs["schema_version"]]
        model = converter.model.model_validate_json(json.dumps(inputs))
        program = converter.decoder(model)[0]
        items = [
            run_one(program, item, SimulatorOptions(seed_simulator=10**9 * (100 * number + i)))
            for i, item in enumerate(program.items)
        ]
        result = schema.QuantumProgramResultModel(
            data=items,
            metadata=schema.MetadataModel(chunk_timing=[]),
            passthrough_data=model.quantum_program.passthrough_data,
            semantic_role=model.quantum_program.semantic_role,
        )
        status = self._fates.get(number, "Completed")
        job = {
            "id": f"job{number:03}",
            "state": {"status": status, "reason": "a stand-in fault" * (status == "Failed")},
            "tags": options["job_tags"],
            "shots": program.shots * sum(item.size() for item in program.items),
            "result": result.model_dump_json(),
        }
        self._store(job)
        if self._after_accepting is not None:
            self._after_accepting(number)
        return self.job(job["id"])

    def job(self, job_id):
        return RuntimeJobV2(self.device, self, job_id, "executor", self)

    def jobs(self, limit=10, job_tags=None):
        found = [job for job in self.stored()[::-1] if set(job_tags or ()) <= set(job["tags"])]
        return [self.job(job["id"]) for job in found[:limit]]

    # RuntimeClient

    def backend_properties(self, backend_name, datetime=None, calibration_id=None):
        return json.loads(json.dumps(self._device.properties().to_dict(), default=str))

    def job_get(self, job_id, exclude_params=True):
        return json.loads((self.folder / f"{job_id}.json").read_text())

    def job_results(self, job_id):
        job = self.job_get(job_id)
        return job["result"] if job["state"]["status"] == "Completed" else ""

    def job_cancel(self, job_id):
        self.set_status(job_id, "Cancelled")


def run_one(program, item, options):
    (result,) = run_quantum_program(AerSimulator(), type(program)(program.shots, [item]), options)
    tensors = {name: CompressedTensorModel.from_numpy(array) for name, array in result.items()}
    return schema.QuantumProgramResultItemModel(
        results=tensors, metadata=schema.ItemMetadataModel()
    )
