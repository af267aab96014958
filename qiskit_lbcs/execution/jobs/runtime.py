"""Running on IBM Quantum, and on Runtime's local mode, through Runtime's Sampler."""

from __future__ import annotations

import contextlib
import copy
import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit_ibm_runtime import IBMBackend, SamplerV2, Session
from qiskit_ibm_runtime.exceptions import IBMError, RuntimeJobNotFound
from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

from qiskit_lbcs.execution.aer import AerChannel, safe_copy
from qiskit_lbcs.execution.channel import Watch, fresh_seed
from qiskit_lbcs.execution.cost import MAX_SHOTS_PER_JOB
from qiskit_lbcs.execution.identity import backend_identity
from qiskit_lbcs.execution.jobs.sampler import TWIRL_SHOTS, SamplerChannel, with_simulator
from qiskit_lbcs.execution.jobs.twirling import is_twirlable, require_options_fit
from qiskit_lbcs.execution.orders import Order, Outcomes
from qiskit_lbcs.execution.program import Program
from qiskit_lbcs.execution.retries import has_failed, may_pass, state_of
from qiskit_lbcs.execution.submissions import Pubs

MAX_JOB_SECONDS = 3 * 3600
_USABLE_PART = 0.9
"""Of a job's time limit. The rest is for loading it, and for the error of our own figure."""
MAX_INSTRUCTIONS = 26_800_000
"""Of the control system, for each qubit in a job."""
_INSTRUCTIONS = {"rz": 1, "delay": 1, "barrier": 0, "measure": 10, "reset": 17}
_ONE_QUBIT, _TWO_QUBIT, _INITIALISATION, _DRESSING = 2, 5, 50, 7
"""The instructions of other gates, of the start of a circuit, and of a twirl's rz sx rz sx rz."""
_FAKE_TWIRLS = 2
"""For each row. A fake device has no coherent errors, and simulates every twirl anew."""
_WIDEST_LOCAL_FAKE = 20
"""Local mode builds the whole device's noise for every circuit, which takes seconds past this."""

_CLOSED = re.compile(r"(session|batch)\b.*\bclosed", re.IGNORECASE)
_SIMULATORS: WeakKeyDictionary[FakeBackendV2, tuple[bytes, Any]] = WeakKeyDictionary()


def is_runtime(backend: object) -> bool:
    """Return whether Runtime's client should run this. That includes its server-side Sampler."""
    if isinstance(backend, BaseSamplerV2):
        return any(k.__module__.startswith("qiskit_ibm_runtime.") for k in type(backend).__mro__)
    return isinstance(backend, IBMBackend | FakeBackendV2 | Session)


class RuntimeChannel(SamplerChannel):
    """Sends each job through a copy of the user's Sampler, with the user's options."""

    def __init__(self, mode: Any) -> None:
        sampler = _copied(mode) if isinstance(mode, BaseSamplerV2) else SamplerV2(mode=mode)
        super().__init__(sampler)
        self.finds_tags = isinstance(self.backend, IBMBackend)
        self.is_local = not self.finds_tags
        self.closes = self.finds_tags and sampler.mode is not None
        self.rep_delay = sampler.options.execution.rep_delay or self.rep_delay
        limit = min(MAX_JOB_SECONDS, sampler.options.max_execution_time or math.inf)
        self._job_seconds = _USABLE_PART * limit
        longest = min(MAX_SHOTS_PER_JOB, int(self._job_seconds / (2 * self.rep_delay)))
        self.row_lengths = range(1, longest + 1)  # That leaves the circuit as long as the delay.
        self._skips_client = (
            isinstance(mode, FakeBackendV2) and mode.num_qubits > _WIDEST_LOCAL_FAKE
        )

    def require_usable(self) -> None:
        execution = self.sampler.options.execution
        if execution.meas_type and execution.meas_type != "classified":
            raise ValueError(
                f"The Sampler's meas_type is {execution.meas_type!r}, which gives no bits. Set "
                "options.execution.meas_type to 'classified'."
            )
        if execution.init_qubits is False:
            raise ValueError(
                "With init_qubits=False each shot starts from the last one's state, so values and "
                "error bars would be wrong. Set options.execution.init_qubits to True."
            )

    def check(self, program: Program, qubits: np.ndarray) -> None:
        super().check(program, qubits)
        circuit = program.layered(qubits, np.zeros(len(program.parameters))).circuit
        require_options_fit(circuit, self.sampler.options, program.target)
        if self.finds_tags and _count_instructions(circuit, self.twirls) > MAX_INSTRUCTIONS:
            raise ValueError("The circuit is too long for one job of the service. Shorten it.")

    def with_gate_twirling(self) -> RuntimeChannel:
        if self._skips_client or isinstance(self.twirling.enable_gates, bool):
            return self
        channel = copy.copy(self)
        channel.adds_twirling = True
        return channel

    def split(self, shots: int) -> tuple[int, int]:
        chosen = self.twirling.num_randomizations, self.twirling.shots_per_randomization
        if not self.adds_twirling or any(isinstance(number, int) for number in chosen):
            return super().split(shots)
        count = math.ceil(shots / TWIRL_SHOTS)  # Unlike the default, this allows short rows.
        count = min(count, _FAKE_TWIRLS) if isinstance(self.backend, FakeBackendV2) else count
        return count, math.ceil(shots / count)

    def load(self, order: Order) -> float:
        shots = int(order.shots[0])
        if (seconds := shots * self.shot_seconds(order)) > self._job_seconds:
            raise ValueError(
                f"One row would take {seconds / 3600:.2g} hours, which is more than a job may. "
                "Raise max_circuits, or the Sampler's max_execution_time."
            )
        instructions = order.program.derived(
            ("instructions", order.qubits.tobytes(), self.twirls),
            lambda: _count_instructions(order.layered.circuit, self.twirls),
        )
        return max(
            super().load(order),
            seconds / self._job_seconds,
            instructions * self.split(shots)[0] / MAX_INSTRUCTIONS,
        )

    def apart(self, orders: Sequence[Order]) -> list[bool]:
        """A job is twirled as a whole. Circuits with no gates to twirl go with those that can't."""
        sent = [order.layered.circuit for order in orders]
        if not self.adds_twirling or all(map(is_twirlable, sent)):
            return super().apart(orders)
        return [is_twirlable(circuit) and circuit.num_nonlocal_gates() > 0 for circuit in sent]

    def measure(
        self, orders: Sequence[Order], rng: np.random.Generator, watch: Watch
    ) -> list[Outcomes]:
        if self._skips_client:
            return self._aer.measure(orders, rng, watch)
        return super().measure(orders, rng, watch)

    @cached_property
    def _aer(self) -> AerChannel:
        """The simulator that local mode would make of a fake device, for as long as that stays."""
        from qiskit_aer import AerSimulator

        identity = backend_identity(self.backend)
        if _SIMULATORS.get(self.backend, (None,))[0] != identity:
            _SIMULATORS[self.backend] = identity, AerSimulator.from_backend(self.backend)
        return AerChannel(_SIMULATORS[self.backend][1], None)

    def submit(self, pubs: Pubs, shots: int, rng: np.random.Generator, tag: str) -> Any:
        sampler, sent = _copied(self.sampler), [circuit for circuit, _ in pubs]
        if self.simulator is not None:
            sampler = with_simulator(sampler, safe_copy(self.simulator, sent))
        options = sampler.options
        if self.adds_twirling:
            twirling = options.twirling
            twirling.enable_gates = all(map(is_twirlable, sent))
            twirling.num_randomizations, twirling.shots_per_randomization = self.split(shots)
        if self.is_local:  # It gives all the PUBs of a job one seed, and they would share noise.
            unseeded = type(options.simulator)().seed_simulator
            options.simulator.seed_simulator = fresh_seed(rng) if len(pubs) == 1 else unseeded
        options.environment.job_tags = [*(options.environment.job_tags or ()), tag]
        try:
            return sampler.run(pubs, shots=shots)
        except IBMError as error:
            if not (self.closes and _CLOSED.search(str(error))):
                raise
        self.warnings = [
            "The Session or Batch closed before the call ended, so its later jobs ran in job mode. "
            "Read the result inside the block to keep them together."
        ]
        self.sampler, self.closes = _copied(self.sampler, in_job_mode=True), False
        return self.submit(pubs, shots, rng, tag)

    def find_job(self, job_id: str | None, tag: str) -> Any:
        if not isinstance(self.backend, IBMBackend):
            return None
        service, job = self.backend.service, None
        with contextlib.suppress(RuntimeJobNotFound):
            job = None if job_id is None else service.job(job_id)
        if job is None or has_failed(job):  # It may have been sent again, and that id lost.
            job = _tagged(service, tag) or job
        has_expired = job is not None and state_of(job) == "DONE" and job.result() is None
        return None if has_expired else job


def _copied(sampler: Any, *, in_job_mode: bool = False) -> Any:
    """Return a Sampler with options of its own, which shares everything else."""
    shared = {id(field): field for field in vars(sampler).values() if field is not sampler.options}
    return copy.deepcopy(sampler, shared | {id(sampler.mode): None} if in_job_mode else shared)


def _tagged(service: Any, tag: str) -> Any:
    """Return the latest job with a tag. A search sees one instance, and makes it the active one."""
    if found := service.jobs(limit=1, job_tags=[tag]):
        return found[0]
    if not hasattr(service, "instances"):
        return None
    active = service.active_instance()
    for instance in [*(own["crn"] for own in service.instances() if own["crn"] != active), active]:
        try:
            found += service.jobs(limit=1, job_tags=[tag], instance=instance)
        except IBMError as error:
            if may_pass(error):  # Otherwise this account may not see that instance's jobs.
                raise
    return next(iter(found), None)


def _count_instructions(circuit: QuantumCircuit, twirled: bool) -> int:
    """Return the most instructions on one qubit. Twirling dresses every layer of gates anew."""
    counts: Counter = Counter()
    for item in circuit.data:
        size = _INSTRUCTIONS.get(item.name, _TWO_QUBIT if len(item.qubits) > 1 else _ONE_QUBIT)
        for qubit in item.qubits:
            counts[qubit] += size
    layers = twirled and circuit.depth(lambda item: len(item.qubits) == 2) + 1
    return _INITIALISATION + max(*counts.values(), layers * (_TWO_QUBIT + _DRESSING))
