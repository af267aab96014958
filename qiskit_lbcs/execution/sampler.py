"""Running through any Sampler: one parametric circuit, and a table of angles."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2

from qiskit_lbcs.execution.channel import Channel, Watch, fresh_seed
from qiskit_lbcs.execution.orders import Order, Outcomes
from qiskit_lbcs.execution.program import Program, fit_to_gate_set, fit_to_target
from qiskit_lbcs.execution.submissions import pack_jobs, register_of, sort_outcomes
from qiskit_lbcs.machine import limits
from qiskit_lbcs.machine.progress import progress_bar
from qiskit_lbcs.states import circuits

Pubs = Sequence[tuple[QuantumCircuit, np.ndarray]]


class SamplerChannel(Channel):
    """Runs through a user's Sampler, which is never changed.

    Raises:
        ValueError: If the Sampler has a fixed seed that cannot be replaced in a copy. It would
            repeat its shots between jobs or rows, and the error bars would be wrong.
    """

    shares_jobs = True

    def __init__(self, sampler: BaseSamplerV2) -> None:
        from qiskit_aer.primitives import SamplerV2 as AerSampler

        self._sampler = sampler
        backend = getattr(sampler, "backend", None)
        self._backend: Any = backend() if callable(backend) else backend
        self._is_local = isinstance(sampler, StatevectorSampler | BackendSamplerV2 | AerSampler)
        self._is_aer = type(sampler) is AerSampler
        self.costly_rounds = not self._is_local or isinstance(sampler, BackendSamplerV2)
        if self._is_aer:
            self._sampler = copy.deepcopy(sampler)
        if (seed := self._fixed_seed()) is not None:
            raise ValueError(
                f"This {type(sampler).__name__} has the fixed seed {seed}, so it would repeat its "
                "shots and give wrong error bars. Create it without a seed, and pass the seed to "
                "LBCSEstimator."
            )

    def _fixed_seed(self) -> Any:
        sampler = self._sampler
        if type(sampler) in (StatevectorSampler, BackendSamplerV2):
            return None
        options = getattr(sampler, "options", None)
        seeds = [getattr(sampler, "seed", None)]
        if not self._is_aer:
            holders = (options, getattr(self._backend, "options", None))
            seeds += [getattr(holder, "seed_simulator", None) for holder in holders]
            tables = (getattr(options, name, None) for name in ("run_options", "backend_options"))
            seeds += [table.get("seed_simulator") for table in tables if isinstance(table, dict)]
        return next((seed for seed in seeds if isinstance(seed, int | np.integer)), None)

    def prepare(self, circuit: QuantumCircuit) -> Program:
        from qiskit_aer import AerSimulator

        backend = self._backend
        if isinstance(backend, BackendV2) and not (
            isinstance(backend, AerSimulator) and backend.target.build_coupling_map() is None
        ):
            return fit_to_target(circuit, backend.target)
        if self._is_aer and self._sampler.options.backend_options:
            backend = AerSimulator(**self._sampler.options.backend_options)
        simulator = backend if isinstance(backend, BackendV2) else None
        narrows = isinstance(self._sampler, StatevectorSampler)
        return fit_to_gate_set(circuit, simulator, narrows=narrows)

    def check(self, program: Program, qubits: np.ndarray) -> None:
        if isinstance(self._sampler, StatevectorSampler):
            if not program.is_pure:
                raise ValueError(
                    "StatevectorSampler cannot sample a circuit with resets, mid-circuit "
                    "measurements or control flow. Leave the backend out, to run on Aer."
                )
            width = len(circuits.active_qubits(program.circuit, qubits))
            limits.require_state_fits(width, "Use fewer qubits, or Aer's other methods.")

    def count_jobs(self, orders: Sequence[Order]) -> int:
        return len(pack_jobs(orders, binds_rows=self._is_local))

    def submit(self, pubs: Pubs, shots: int, rng: np.random.Generator, tag: str | None) -> Any:
        """Start one job."""
        sampler = self._sampler
        if type(sampler) is StatevectorSampler:
            sampler = StatevectorSampler(seed=np.random.default_rng(fresh_seed(rng)))
        elif type(sampler) is BackendSamplerV2:
            options = {
                f.name: getattr(sampler.options, f.name)
                for f in dataclasses.fields(sampler.options)
            }
            takes_seed = hasattr(sampler.backend.options, "seed_simulator")
            options["seed_simulator"] = fresh_seed(rng) if takes_seed else None
            sampler = BackendSamplerV2(backend=sampler.backend, options=options)
        elif self._is_aer:
            sampler.options.run_options["seed_simulator"] = fresh_seed(rng)
        return sampler.run(pubs, shots=shots)

    def find_job(self, job_id: str | None, tag: str) -> Any:
        """Return a job that an earlier process submitted, or None if there is none to be had."""
        return None

    def measure(
        self, orders: Sequence[Order], rng: np.random.Generator, watch: Watch
    ) -> list[Outcomes]:
        submissions = pack_jobs(orders, binds_rows=self._is_local)
        watch.planned(orders, submissions)
        results: list[list[np.ndarray] | None] = [None] * len(submissions)
        out: list[tuple[int, Any, list[str]]] = []
        with progress_bar("Sampling", len(submissions), "job") as bar:

            def collect() -> None:
                while out:
                    index, job, registers = out.pop(0)
                    try:
                        results[index] = arrays = submissions[index].read(job.result(), registers)
                        watch.finished(index, arrays)
                    except Exception as error:
                        watch.failures[job.job_id()] = error
                    bar.update()

            for index, submission in enumerate(submissions):
                if watch.cancelled or watch.failures:
                    break
                try:
                    pubs = submission.pubs(orders)
                    job = self.submit(pubs, submission.shots, rng, watch.tag(index))
                    out.append((index, job, [register_of(circuit) for circuit, _ in pubs]))
                    watch.submitted(index, job)
                except Exception as error:
                    watch.failures[f"number {index + 1} of {len(submissions)}"] = error
                if self._is_local:  # One at a time, to bound the memory.
                    collect()
            collect()
        return sort_outcomes([(len(o.rows), len(o.qubits)) for o in orders], submissions, results)
