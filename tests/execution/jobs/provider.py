"""A noiseless backend of another provider, with the habits and faults that such backends have."""

import threading
import time
from collections import Counter

import numpy as np
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, RZZGate, SXGate
from qiskit.providers import BackendV2, JobError, JobStatus, JobV1, Options
from qiskit.quantum_info import Statevector
from qiskit.result import Result
from qiskit.transpiler import Target


class Job(JobV1):
    def __init__(self, device, experiments):
        super().__init__(device, f"p{len(device.jobs) + 1}")
        self.experiments, self.shots = experiments, sum(own["shots"] for own in experiments)
        self.ending = JobStatus.ERROR if self.job_id() in device.failing else JobStatus.DONE

    def submit(self):
        raise JobError("It is submitted already.")

    def status(self):
        is_over = self.backend().is_open.is_set() or self.ending == JobStatus.CANCELLED
        return self.ending if is_over else JobStatus.QUEUED

    def cancel(self):
        if self.backend().cancels and self.status() == JobStatus.QUEUED:
            self.ending = JobStatus.CANCELLED

    def result(self):
        self.backend().request("result")
        while self.status() == JobStatus.QUEUED:
            time.sleep(0.005)
        if self.ending != JobStatus.DONE:
            raise JobError(f"It ended as {self.ending.name}.")
        names = {"backend_name": "other", "backend_version": "1", "job_id": self.job_id()}
        return Result.from_dict(names | {"success": True, "results": self.experiments})


class Provider(BackendV2):
    """Three fully connected qubits.

    Args:
        spell: Writes an outcome, given as a number, and the number of bits.
        shots: The validator of its shots.
        lost: The most shots of a circuit that go missing.
        faults: By request, "run" or "result", the errors of its next attempts.
    """

    def __init__(
        self, *, memory=False, spell=lambda n, width: hex(n), max_circuits=None, shots=None,
        lost=0, failing=(), faults=None, cancels=True, rzz=False,
    ):  # fmt: skip
        super().__init__(name="other")
        self._options = Options(shots=100, seed_simulator=5, **{"memory": False} if memory else {})
        if shots:
            self.options.set_validator("shots", shots)
        self._target, self._max_circuits = Target(num_qubits=3), max_circuits
        for gate in (RZGate(Parameter("a")), SXGate(), CZGate(), Measure()):
            self._target.add_instruction(gate)
        if rzz:
            self._target.add_instruction(RZZGate(Parameter("a")), angle_bounds=[(0, np.pi / 2)])
        self.spell, self.lost, self.failing, self.cancels = spell, lost, failing, cancels
        self.jobs, self.seeds, self.faults, self.is_open = [], [], faults or {}, threading.Event()
        self.is_open.set()

    @classmethod
    def _default_options(cls):
        return Options()

    target = property(lambda self: self._target)
    max_circuits = property(lambda self: self._max_circuits)

    def request(self, name):
        if self.faults.get(name):
            raise self.faults[name].pop(0)

    def retrieve_job(self, job_id):
        return {job.job_id(): job for job in self.jobs}[job_id]

    def run(self, run_input, **options):
        self.request("run")
        settings = Options(**dict(self.options))
        settings.validator = self.options.validator
        assert set(options) <= set(settings)
        settings.update_options(**options)
        assert len(run_input) <= (self.max_circuits or np.inf)
        self.seeds.append(settings.seed_simulator)
        rng = np.random.default_rng(settings.seed_simulator)
        self.jobs.append(Job(self, [self._sample(own, settings, rng) for own in run_input]))
        return self.jobs[-1]

    def _sample(self, circuit, settings, rng):
        assert all(0 <= item.params[0] <= np.pi / 2 for item in circuit.get_instructions("rzz"))
        chances = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()
        shots = settings.shots - int(rng.integers(self.lost + 1))
        states, numbers = rng.choice(len(chances), shots, p=chances), np.zeros(shots, int)
        for item in circuit.get_instructions("measure"):
            qubit, clbit = (circuit.find_bit(bit).index for bit in (*item.qubits, *item.clbits))
            numbers |= (states >> qubit & 1) << clbit
        memory = [self.spell(number, circuit.num_clbits) for number in numbers.tolist()]
        data = {"memory": memory} if settings.get("memory") else {"counts": Counter(sorted(memory))}
        return {"shots": shots, "success": True, "data": data}
