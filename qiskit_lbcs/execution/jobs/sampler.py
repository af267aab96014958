"""Running through any Sampler: one parametric circuit, and a table of angles."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_lbcs.execution.aer import safe_copy
from qiskit_lbcs.execution.channel import Watch, fresh_seed
from qiskit_lbcs.execution.identity import held_by
from qiskit_lbcs.execution.jobs.channel import JobChannel
from qiskit_lbcs.execution.orders import Order, Outcomes, to_words
from qiskit_lbcs.execution.program import Program, fit_to_gate_set, register_of
from qiskit_lbcs.execution.submissions import Pubs
from qiskit_lbcs.machine import limits
from qiskit_lbcs.states import circuits

TWIRL_SHOTS, _MOST_TWIRLS = 64, 32
"""By default Runtime gives a twirl this many shots, until a row has that many twirls."""
_FUSED_WIDTH = 15
"""From this many qubits, Aer fuses gates, and gets some of them wrong."""


class SamplerChannel(JobChannel):
    """Runs through a user's Sampler, which is never changed.

    Attributes:
        twirling: Runtime's twirling options, if the Sampler or one inside it has them.

    Raises:
        ValueError: If the Sampler has a fixed seed that cannot be replaced in a copy. It would
            repeat its shots between jobs or rows, and the error bars would be wrong.
    """

    def __init__(self, sampler: BaseSamplerV2) -> None:
        from qiskit_aer.primitives import SamplerV2 as AerSampler

        backend = getattr(sampler, "backend", None)
        held = [backend() if callable(backend) else backend, *_nested(sampler)]
        super().__init__(next((x for x in held if isinstance(x, BackendV2)), None))
        self.sampler, self._is_aer = sampler, type(sampler) is AerSampler
        self.is_local = isinstance(sampler, StatevectorSampler | AerSampler)
        self.costly_rounds = not self.is_local
        self.binds_rows = self.is_local or isinstance(sampler, BackendSamplerV2)
        options = (getattr(own, "options", None) for own in held[1:])
        self.twirling: Any = next((o.twirling for o in options if hasattr(o, "twirling")), None)  # type: ignore[union-attr]
        self.require_usable()

    def require_usable(self) -> None:
        """Raise ``ValueError`` if the Sampler's outcomes cannot be trusted."""
        sampler, name = self.sampler, type(self.sampler).__name__
        if isinstance(sampler, BackendSamplerV2) and not hasattr(sampler.backend.options, "memory"):
            raise ValueError(
                f"This {name} needs per-shot memory, and its backend gives only counts. Pass the "
                "backend itself."
            )
        seeds = [] if type(sampler) is StatevectorSampler else [getattr(sampler, "seed", None)]
        if not self._is_aer:
            options = getattr(sampler, "options", None)
            holders = (options, getattr(getattr(sampler, "backend", None), "options", None))
            seeds += [getattr(holder, "seed_simulator", None) for holder in holders]
            tables = (getattr(options, name, None) for name in ("run_options", "backend_options"))
            seeds += [table.get("seed_simulator") for table in tables if isinstance(table, dict)]
        for seed in (seed for seed in seeds if isinstance(seed, int | np.integer)):
            raise ValueError(
                f"This {name} has the fixed seed {seed}, so it would repeat its shots and give "
                "wrong error bars. Create it without a seed, and pass the seed to LBCSEstimator."
            )

    def prepare(self, circuit: QuantumCircuit) -> Program:
        if isinstance(self.sampler, StatevectorSampler):
            return fit_to_gate_set(circuit, None, narrows=True)
        return super().prepare(circuit)

    def check(self, program: Program, qubits: np.ndarray) -> None:
        super().check(program, qubits)
        if isinstance(self.sampler, StatevectorSampler):
            if not program.is_pure:
                raise ValueError(
                    "StatevectorSampler cannot sample a circuit with resets, mid-circuit "
                    "measurements or control flow. Leave the backend out, to run on Aer."
                )
            width = len(circuits.active_qubits(program.circuit, qubits))
            limits.require_state_fits(width, "Use fewer qubits, or Aer's other methods.")

    @property
    def twirls(self) -> bool:
        """Whether it twirls gates or measurements, so that a twirl's shots share their errors."""
        own = self.twirling is not None and (
            self.twirling.enable_gates or self.twirling.enable_measure
        )
        return self.adds_twirling or bool(own)

    def split(self, shots: int) -> tuple[int, int]:
        """Return the twirls of a row and the shots of each, rounded up as Runtime does."""
        if not self.twirls:
            return 1, shots
        count, each = (
            number if isinstance(number, int) else 0
            for number in (self.twirling.num_randomizations, self.twirling.shots_per_randomization)
        )
        if not each:
            least = 1 if count else TWIRL_SHOTS
            each = max(least, math.ceil(shots / (count or _MOST_TWIRLS)))
        return count or math.ceil(shots / each), each

    def row_shots(self, shots: int) -> int:
        sizes = range(super().row_shots(shots), 0, -1)
        shortest = math.prod(self.split(super().row_shots(1)))
        return next((size for size in sizes if math.prod(self.split(size)) == size), shortest)

    def twirl_shots(self, row_shots: int) -> int:
        return self.split(row_shots)[1] * self.twirls

    def submit(self, pubs: Pubs, shots: int, rng: np.random.Generator, tag: str) -> Any:
        sampler, sent = self.sampler, [circuit for circuit, _ in pubs]
        if type(sampler) is StatevectorSampler:
            sampler = StatevectorSampler(seed=np.random.default_rng(fresh_seed(rng)))
        elif self._is_aer:
            own = {"seed_simulator": fresh_seed(rng), "fusion_enable": False}
            options = {"run_options": sampler.options.run_options | own}
            sampler = sampler.from_backend(safe_copy(self.simulator, sent), options=options)
        elif self.simulator is not None and max(map(_width, sent)) >= _FUSED_WIDTH:
            sampler = with_simulator(sampler, safe_copy(self.simulator, sent))
        return sampler.run(pubs, shots=shots)

    def read(self, result: Any, pubs: Pubs, rng: np.random.Generator) -> list[Outcomes]:
        names = (register_of(circuit).name for circuit, _ in pubs)
        arrays = [own.data[name].array for own, name in zip(result, names, strict=True)]
        return [Outcomes.of(to_words(array.reshape(-1, *array.shape[-2:]))) for array in arrays]


class FfsimChannel(SamplerChannel):
    """Runs through ffsim's Sampler, which takes only gates that conserve the electrons."""

    def __init__(self, sampler: BaseSamplerV2) -> None:
        super().__init__(sampler)
        self.is_local = self.binds_rows = True
        self.costly_rounds = False

    def prepare(self, circuit: QuantumCircuit) -> Program:
        width = circuit.num_qubits
        target = Target(num_qubits=width)
        return Program(circuit, circuit.parameters, np.arange(width), target, basis_layer=False)

    def has_readout_error(self) -> bool:
        return False

    def measure(
        self, orders: Sequence[Order], rng: np.random.Generator, watch: Watch
    ) -> list[Outcomes]:
        if any(len(order.flips) or not order.bases.is_diagonal.all() for order in orders):
            raise ValueError(
                "FfsimSampler cannot measure in X or Y, nor flip qubits for mitigation. Use "
                "BiasOptimizer(method='orbital') on a Jordan-Wigner Hamiltonian with no "
                "mitigation, or leave the backend out, to run on Aer."
            )
        return super().measure(orders, rng, watch)


def with_simulator(holder: Any, simulator: BackendV2) -> Any:
    """Return a shallow copy of a Sampler or Session, with this in place of its Aer simulator."""
    if isinstance(holder, BackendV2):
        return simulator if isinstance(holder, type(simulator)) else holder
    changed, inner = copy.copy(holder), held_by(holder)
    for name, field in vars(holder).items():
        if any(field is own for own in inner):
            vars(changed)[name] = with_simulator(field, simulator)
    return changed


def _nested(holder: Any, depth: int = 4) -> Iterator[Any]:
    """Yield a Sampler, and the Samplers and backends inside it."""
    yield holder
    for inner in held_by(holder) if depth and not isinstance(holder, BackendV2) else ():
        yield from _nested(inner, depth - 1)


def _width(circuit: QuantumCircuit) -> int:
    return len(circuits.active_qubits(circuit, np.zeros(0, int)))
