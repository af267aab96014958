"""From checked PUBs to a call: each parameter set's program, mitigation, learners and budget."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qiskit_lbcs.adaptive import Budget, Learner, ParameterSet, Pool, readings, require_round_fits
from qiskit_lbcs.bias import Bias, BiasOptimizer
from qiskit_lbcs.execution import Channel, Program
from qiskit_lbcs.machine import limits
from qiskit_lbcs.mitigation import (
    Anchors,
    GateMitigation,
    IdealCircuit,
    Mitigation,
    Noiseless,
    ReadoutMitigation,
    choose_stages,
)
from qiskit_lbcs.paulis import Observables
from qiskit_lbcs.primitive.call import Call
from qiskit_lbcs.primitive.memory import Memory
from qiskit_lbcs.primitive.pubs import Pub

SHOTS_EACH, ROWS_EACH = 8, 4
"""What a mitigation needs for each experiment: two pairs of rows, with two shots in each row."""
_AMPLE_SHOTS, _AMPLE_ROWS = 400, 12
"""What each experiment must be able to get, before any is added that could be done without."""


@dataclass(frozen=True, eq=False)
class Preparation:
    """Makes one call, and raises before any shot if it cannot be run.

    The settings are the estimator's. In a ``rehearsal`` nothing will be sent, or remembered.
    """

    channel: Channel
    memory: Memory
    bias: Bias | BiasOptimizer
    readout_mitigation: bool
    gate_mitigation: GateMitigation | None
    shots: int | None
    max_shots: int
    max_circuits: int | None
    rehearsal: bool

    def call(self, pubs: list[Pub], rng: np.random.Generator) -> Call:
        """Return the call that measures these PUBs."""
        pool = self.memory.pool.copy() if self.rehearsal else self.memory.pool
        sets = [
            owner
            for index, pub in enumerate(pubs)
            for owner in self._parameter_sets(pub, f"PUB {index}", pool, rng)
        ]
        if not self.rehearsal:
            self._check_memory(sets)
            self._check_reference(pubs)
        return Call(pubs, sets, self.channel, pool, rng)

    @property
    def _shots_allowed(self) -> int:
        return min(self.shots or self.max_shots, self.max_shots)

    def _parameter_sets(
        self, pub: Pub, label: str, pool: Pool, rng: np.random.Generator
    ) -> Iterator[ParameterSet]:
        if not pub.groups:
            return
        precision = pub.broadcast.precision
        program = self.memory.program(pub.circuit, pub.identity, self.channel)
        for group in dict.fromkeys(pub.groups):
            if len(group.terms) and not self.rehearsal:
                self.channel.check(program, program.placement[group.qubits])

        def learner(observables: Observables) -> Learner:
            return self.memory.learner(self.bias, observables, pub.circuit, self.max_circuits)

        for group, values, own_rng in zip(
            pub.groups, pub.values, rng.spawn(len(pub.groups)), strict=True
        ):
            mitigation = self._mitigation(program, group, values, learner(group), precision)
            experiments = mitigation.experiments(group)
            planned = [group, *(e.observables for e in experiments if e.observables is not None)]
            yield ParameterSet(
                group,
                program,
                values,
                mitigation,
                {observables.key: learner(observables) for observables in dict.fromkeys(planned)},
                self._budget(learner(group), precision, len(experiments)),
                pool,
                own_rng,
                label=label,
                rehearsal=self.rehearsal,
            )

    def _mitigation(
        self,
        program: Program,
        observables: Observables,
        values: np.ndarray,
        learner: Learner,
        precision: float,
    ) -> Mitigation:
        options, is_noisy = self.gate_mitigation, self.channel.has_readout_error()
        if options is None:
            return ReadoutMitigation() if self.readout_mitigation and is_noisy else Mitigation()
        if not is_noisy and not any(vars(options).values()):
            return Noiseless()
        if (suffix := learner.suffix) is not None:
            program = program.followed_by(suffix, observables.qubits)
        qubits = program.placement[observables.qubits]
        anchors = program.derived(
            (Anchors, qubits.tobytes()),
            lambda: Anchors(IdealCircuit(program.circuit, program.parameters, qubits)),
        )
        ample = max(_AMPLE_SHOTS, _AMPLE_ROWS * self.channel.row_shots(1))
        room = min(self._shots_allowed / ample, (self.max_circuits or np.inf) / _AMPLE_ROWS)
        rotated, aim = suffix is not None, self.shots or precision
        return choose_stages(
            options, anchors, observables, values, rotated=rotated, room=room, aim=aim
        )

    def _budget(self, learner: Learner, precision: float, experiments: int) -> Budget:
        shots, granule = self._shots_allowed, self.channel.row_shots(1)
        each = experiments * (experiments > 1)
        if granule * max(1, SHOTS_EACH * each) > self.max_shots and granule > 1:
            raise ValueError(
                f"The Sampler's twirling gives every row at least {granule:,} shots, which would "
                f"pass max_shots={self.max_shots:,}. Raise max_shots, or twirl less."
            )
        if shots < SHOTS_EACH * each or (self.max_circuits or np.inf) < ROWS_EACH * each:
            raise ValueError(
                f"This mitigation runs {experiments} circuits. Raise shots and max_shots to at "
                f"least {SHOTS_EACH * each}, and any max_circuits to {ROWS_EACH * each}."
            )
        limit = None if self.shots else precision, shots, self.max_circuits
        costly, swing = self.channel.costly_rounds, learner.swing
        return Budget(learner.observables, *limit, granule=granule, costly=costly, swing=swing)

    def _check_memory(self, sets: list[ParameterSet]) -> None:
        shots = min(self.shots or 0, self.max_shots)
        width = max((len(owner.qubits) for owner in sets), default=0)
        require_round_fits(shots * (len(sets) if self.channel.shares_jobs else 1), width)
        limits.require_memory(
            8 * len(sets) * shots,
            f"Keeping the shots of {len(sets):,} parameter sets",
            "Spend fewer shots, or split the call.",
        )

    def _check_reference(self, pubs: list[Pub]) -> None:
        bias, measured = self.bias, [pub for pub in pubs if pub.groups]
        reference = bias.reference if isinstance(bias, BiasOptimizer) else None
        fits = any(readings(bias, pub.groups[0], pub.circuit) for pub in measured)
        if reference is not None and measured and not fits:
            warnings.warn(
                f"The reference has {reference.num_qubits} qubits and fits none of this call's "
                f"observables, of which the first has {measured[0].circuit.num_qubits}. It is "
                "ignored, which can cost shots. Build both with one mapper and active space.",
                stacklevel=5,
            )
