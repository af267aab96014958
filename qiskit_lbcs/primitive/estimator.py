"""The Estimator primitive."""

from __future__ import annotations

import os
import threading
import uuid
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, PrimitiveResult

from qiskit_lbcs.bias import Bias, BiasOptimizer
from qiskit_lbcs.execution import Cost, Watch, open_channel
from qiskit_lbcs.machine import limits
from qiskit_lbcs.mitigation import GateMitigation
from qiskit_lbcs.primitive.call import Call
from qiskit_lbcs.primitive.checkpoint import Checkpoint, recover
from qiskit_lbcs.primitive.job import LBCSJob
from qiskit_lbcs.primitive.memory import Memory
from qiskit_lbcs.primitive.preparation import ROWS_EACH, SHOTS_EACH, Preparation
from qiskit_lbcs.primitive.pubs import Pub, read_precision, read_pub


class LBCSEstimator(BaseEstimatorV2):
    """Estimates expectation values, without bias, from few shots in single-qubit bases.

    Args:
        backend: None for Aer, or a ``BackendV2``, a Runtime ``Session`` or ``Batch``, or any
            ``BaseSamplerV2``.
        bias: A :class:`BiasOptimizer`, which is applied to each observable and remembered, or a
            :class:`Bias`, which is used as it is. By default, the joint method with no reference.
        default_precision: The standard error to reach, in the observable's units, where a PUB
            and its run give none.
        shots: A fixed budget for each parameter set, with pilots and calibration. It overrides
            any precision.
        max_shots: The most shots for each parameter set. A run that it stops short warns, and
            reports its true standard errors.
        max_circuits: The most rows, or basis settings, that are sent for each parameter set.
        readout_mitigation: Whether to twirl the measurements and divide out readout errors.
        gate_mitigation: Whether to remove gate noise too, in the stages that suit each circuit. A
            :class:`GateMitigation` decides them. Results then have ``data.raw_evs``,
            ``data.systematics`` and ``metadata["mitigation"]``.
        seed: Fixes the bases, and a simulator's outcomes.
        checkpoint: A folder in which every call is kept as it runs; see :meth:`recover`.
        executor: Runs the chunks of a noisy Aer simulation, as on a Dask cluster.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If one is out of range, or a Sampler would repeat its shots.

    >>> from qiskit import QuantumCircuit
    >>> bell = QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1)
    >>> job = LBCSEstimator(seed=1).run([(bell, {"XX": 2.0, "ZI": 1.0})], precision=0.01)
    >>> data = job.result()[0].data
    >>> bool(abs(data.evs - 2) < 4 * data.stds)
    True
    """

    def __init__(
        self,
        backend: Any = None,
        *,
        bias: Bias | BiasOptimizer | None = None,
        default_precision: float = 0.015625,
        shots: int | None = None,
        max_shots: int = 10_000_000,
        max_circuits: int | None = None,
        readout_mitigation: bool = False,
        gate_mitigation: bool | GateMitigation = False,
        seed: int | np.random.Generator | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> None:
        if not isinstance(bias, Bias | BiasOptimizer | None):
            raise TypeError(
                f"bias must be a Bias or a BiasOptimizer, not {type(bias).__name__}. For a "
                "reference, pass BiasOptimizer(reference)."
            )
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError("executor must be a concurrent.futures.Executor.")
        if not isinstance(seed, Integral | np.random.Generator | None):
            raise TypeError(f"seed must be an int or a numpy Generator, not {type(seed).__name__}.")
        if isinstance(seed, Integral) and seed < 0:
            raise ValueError(f"seed is {seed}, and must not be negative.")
        if not isinstance(gate_mitigation, bool | np.bool_ | GateMitigation):
            raise TypeError(
                f"gate_mitigation must be a bool or a GateMitigation, not {gate_mitigation!r}."
            )
        open_channel(backend, executor)
        self._backend = backend
        self._bias = BiasOptimizer() if bias is None else bias
        self._default_precision = read_precision(default_precision, "default_precision")
        self._gate_mitigation = gate_mitigation
        self._readout_mitigation = bool(readout_mitigation or gate_mitigation)
        self._shots = None if shots is None else self._read_count(shots, "shots", SHOTS_EACH)
        self._max_shots = self._read_count(max_shots, "max_shots", SHOTS_EACH)
        self._max_circuits = (
            None
            if max_circuits is None
            else self._read_count(max_circuits, "max_circuits", ROWS_EACH)
        )
        self._seed = seed
        self._checkpoint = checkpoint
        self._executor = executor
        self._seeds = np.random.SeedSequence(
            np.random.default_rng(seed).integers(2**63, size=2).tolist()
        )
        self._memory = Memory()
        self._lock = threading.Lock()
        self._latest: threading.Event | None = None
        """Is set when the latest call has ended."""

    def _read_count(self, value: Any, name: str, each: int) -> int:
        is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if not is_whole or isinstance(value, bool):
            raise (ValueError if isinstance(value, float) else TypeError)(
                f"{name} must be a whole number, not {value!r}."
            )
        least = 2 * each if self._readout_mitigation else 1
        if not least <= value <= limits.MAX_SHOTS:
            reason = ", to leave room for readout calibration" if value < least > 1 else ""
            raise ValueError(
                f"{name} is {value:,}. It must be from {least} to the limit of "
                f"{limits.MAX_SHOTS:,}{reason}."
            )
        return int(value)

    backend = property(lambda self: self._backend, doc="The backend, as it was given.")
    bias = property(lambda self: self._bias, doc="The bias or optimizer.")
    default_precision = property(lambda self: self._default_precision, doc="The default precision.")
    shots = property(lambda self: self._shots, doc="The fixed budget, if any.")
    max_shots = property(lambda self: self._max_shots, doc="The most shots for a parameter set.")
    max_circuits = property(lambda self: self._max_circuits, doc="The most rows, if capped.")
    readout_mitigation = property(lambda self: self._readout_mitigation, doc="Whether it is on.")
    gate_mitigation = property(lambda self: self._gate_mitigation, doc="As it was given.")
    seed = property(lambda self: self._seed, doc="The seed, as it was given.")
    checkpoint = property(lambda self: self._checkpoint, doc="The checkpoint folder, if any.")
    executor = property(lambda self: self._executor, doc="The executor, if any.")

    def run(
        self, pubs: Iterable[Any], *, precision: float | None = None, resume: bool = False
    ) -> LBCSJob:
        """Start estimating the PUBs, and return the job at once.

        Each result has ``data.evs``, their standard errors ``data.stds``, and ``records``.

        With ``resume``, an unfinished call of the same PUBs and settings in the checkpoint is
        carried on: its paid jobs are used, and only the others are sent.

        Raises:
            TypeError, ValueError: If a PUB is wrong. No shot has then been spent.
        """
        checked = self._read_pubs(pubs, precision)
        if resume and self._checkpoint is None:
            raise ValueError("resume needs a checkpoint. Pass checkpoint=folder to LBCSEstimator.")
        job_id = str(uuid.uuid4())
        with self._lock:
            call = self._prepare(checked, rehearsal=False)
            watch = Watch()
            if self._checkpoint is not None:
                folder, fingerprint = self._checkpoint_folder(), call.fingerprint(self._backend)
                watch = Checkpoint(folder, job_id, fingerprint, resume=resume)
            after, self._latest = self._latest, threading.Event()
            return LBCSJob(
                job_id, lambda: call.run(watch), watch, after, self._latest, call.channel
            )

    def estimate_cost(self, pubs: Iterable[Any], *, precision: float | None = None) -> Cost:
        """Return what :meth:`run` is expected to spend on these PUBs. Nothing is submitted.

        The variances come from earlier calls, or else from the reference. With neither, they are
        those of a random state, which can be far too high, and a warning says so. A reference
        knows nothing of noise, so on a device the first call can cost twice as much or more.
        """
        checked = self._read_pubs(pubs, precision)
        with self._lock:
            self._wait()
            call = self._prepare(checked, rehearsal=True)
            if self._shots is None and any(owner.is_blind for owner in call.sets):
                warnings.warn(
                    "Nothing is known of the state, so this cost may be far too high. Give the "
                    "BiasOptimizer a reference, or run once at a coarse precision first.",
                    stacklevel=2,
                )
            return call.rehearse()

    def recover(self, job_id: str | None = None, *, resubmit: bool = False) -> PrimitiveResult:
        """Finish a call from the checkpoint folder, with the shots that it has already paid for.

        Args:
            job_id: The id of the job that :meth:`run` returned. By default, the latest unfinished
                call, or else the latest call.
            resubmit: Whether to send again, and pay for, jobs that failed or were never sent.

        Raises:
            ValueError: If there is no checkpoint folder, or no such call in it.
            MeasurementError: If a job has no result. The error holds the rest of the data.
        """
        if self._checkpoint is None:
            raise ValueError(
                "Recovery needs a checkpoint. Pass checkpoint=folder to LBCSEstimator."
            )
        with self._lock:
            self._wait()
            channel = open_channel(self._backend, self._executor)
            return recover(Path(self._checkpoint).expanduser(), job_id, channel, resubmit=resubmit)

    def _checkpoint_folder(self) -> Path:
        folder = Path(self.checkpoint).expanduser().absolute()
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(
                f"Cannot use the checkpoint {folder}: {error}. Give a writable folder."
            ) from error
        return folder

    def _read_pubs(self, pubs: Iterable[Any], precision: float | None) -> list[Pub]:
        if self._shots is not None and self._shots > self._max_shots:
            warnings.warn(
                f"shots is {self._shots:,}, but only max_shots={self._max_shots:,} will be spent. "
                "Raise max_shots to spend them all.",
                stacklevel=3,
            )
        precision = self._default_precision if precision is None else read_precision(precision)
        return [read_pub(pub, precision) for pub in pubs]

    def _prepare(self, pubs: list[Pub], *, rehearsal: bool) -> Call:
        channel = open_channel(self._backend, self._executor)
        seeds = np.random.SeedSequence(0) if rehearsal else self._seeds.spawn(1)[0]
        self._memory.refresh(self._backend)
        given = self._gate_mitigation
        gates = given if isinstance(given, GateMitigation) else GateMitigation() if given else None
        preparation = Preparation(
            channel.with_gate_twirling() if gates else channel,
            self._memory,
            self._bias,
            self._readout_mitigation,
            gates,
            self._shots,
            self._max_shots,
            self._max_circuits,
            rehearsal,
        )
        return preparation.call(pubs, np.random.default_rng(seeds))

    def _wait(self) -> None:
        if self._latest is not None:
            self._latest.wait()

    def __getstate__(self) -> dict[str, Any]:
        """Wait for running calls. An executor cannot be pickled, and is left out."""
        self._wait()
        return {**self.__dict__, "_lock": None, "_latest": None, "_executor": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def __repr__(self) -> str:
        budget = (
            f"shots={self._shots}"
            if self._shots
            else f"default_precision={self._default_precision}"
        )
        return f"LBCSEstimator({self._backend!r}, bias={self._bias!r}, {budget})"
