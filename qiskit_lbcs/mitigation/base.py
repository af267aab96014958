"""The seam behind which noise is removed: experiments out, one estimate back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lbcs.batches import Gains, Sample
from qiskit_lbcs.paulis import Observables, PauliStrings

CIRCUIT = "circuit"
"""The name of the experiment that measures the user's own circuit."""

Samples = Mapping[str, Sample]
"""What each experiment has measured, by its name."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """One circuit, measured in one way.

    Attributes:
        observables: What its bases are planned for, or None for fixed ``bases``. Experiments
            with equal observables share a design, which the first of them teaches.
        variant: Makes its circuit from the user's, as that is ready for the backend, in the same
            gates and with no new parameter. Equal variants are made once. None is the user's.
        values: Parameter values in place of the user's.
        pooled: Whether its shots serve all parameter sets and calls that ask for the same ones.
        deviation: Before any shot, a guess at the error that one of its shots adds, relative to
            that of the first experiment with observables.
        bases: Without observables, those that share its shots equally. None is Z alone.
    """

    name: str
    observables: Observables | None
    variant: Callable[[QuantumCircuit], QuantumCircuit] | None = None
    values: np.ndarray | None = None
    pooled: bool = False
    deviation: float = 1.0
    bases: PauliStrings | None = None


@dataclass(frozen=True, eq=False)
class Estimates:
    """What the samples say of each observable.

    Attributes:
        values: With the observables' constants.
        variances: What each experiment adds to their variance, by its name.
        data: Further arrays for the result's ``data``, by name.
        metadata: Entries for the result's ``metadata``.
        warnings: What the user must be told, each to follow "In PUB 3, ".
    """

    values: np.ndarray
    variances: Mapping[str, np.ndarray]
    data: Mapping[str, np.ndarray] = field(default_factory=dict)
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def stds(self) -> np.ndarray:
        """The standard errors."""
        return np.sqrt(sum(self.variances.values(), np.zeros(len(self.values))))


class Mitigation:
    """A frozen way to turn experiments into an estimate. This one removes no noise.

    Attributes:
        kind: Its name in a file.
        flips_readout: Whether every row of every experiment flips random qubits before readout.
    """

    kind: ClassVar[str] = "none"

    @property
    def flips_readout(self) -> bool:
        return False

    def experiments(self, observables: Observables) -> list[Experiment]:
        """Return what to measure. The first that is not pooled runs the user's own circuit."""
        return [Experiment(CIRCUIT, observables)]

    def gains(self, samples: Samples) -> Gains | None:
        """Return the gains with which every batch is to be evaluated."""
        return None

    def estimate(self, observables: Observables, samples: Samples) -> Estimates:
        """Combine the experiments' samples, each of which has counted batches."""
        values, variances = samples[CIRCUIT].mean()
        return Estimates(observables.constants + values, {CIRCUIT: variances})

    def exact(self, values: np.ndarray) -> Estimates:
        """Return the estimates of values that need no shots."""
        return Estimates(values, {})

    def raw(self) -> Mitigation:
        """Return the mitigation that gives, from the same samples, the value with gate noise."""
        return self

    @property
    def is_open(self) -> bool:
        """Whether :meth:`chosen` has yet to settle the experiments."""
        return False

    def chosen(
        self, observables: Observables, samples: Samples, shots: int, precision: float | None
    ) -> Mitigation:
        """Settle the experiments, on a look whose own shots will not enter the estimate.

        At most ``shots`` are left. With no precision they will all be spent.
        """
        return self

    def following(self, earlier: Mitigation) -> Mitigation:
        """Take over the choice that was made for a state near this one, if it is valid here."""
        return self

    def pack(self) -> dict[str, np.ndarray]:
        """Return what a file must hold for :meth:`estimate`, and the experiments' observables."""
        return {}

    @classmethod
    def unpack(cls, arrays: Mapping[str, np.ndarray], width: int) -> Mitigation:
        """Invert :meth:`pack`, for ``width`` measured qubits. Bad arrays raise ``ValueError``."""
        return cls()
