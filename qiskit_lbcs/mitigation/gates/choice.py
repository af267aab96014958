"""Choosing the stages: those that are allowed, valid, and worth their shots."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np

from qiskit_lbcs.mitigation.base import Mitigation, Samples
from qiskit_lbcs.mitigation.gates.ideal import MAX_SIMULATED, Anchor, IdealCircuit
from qiskit_lbcs.mitigation.gates.readings import Readings
from qiskit_lbcs.mitigation.gates.stages import Stages
from qiskit_lbcs.paulis import Observables

_FOLDED_GATES, _FACTORS = 128, (3.0, 5.0, 7.0, 9.0)
"""A far factor adds less variance. It is taken while the folded circuit has at most this many
two-qubit gates, of which today's devices leave a third or more."""
_MAX_FACTOR = 100
_ANCHORED_EXPERIMENTS = 5
"""The circuit and the anchor, in the plan and in Z, and the readout calibration."""
_SAME_CHOICE = 0.2
"""The change of a parameter, in radians, up to which a choice made on shots is kept."""
_CLEARLY = 2.0
"""A systematic is cautious by about this factor, so it must pass an added error by as much."""
_OFF = "it was turned off"


@dataclass(frozen=True, kw_only=True)
class GateMitigation:
    """Decides the stages of ``LBCSEstimator(gate_mitigation=...)``.

    None leaves a stage to the estimator, False turns it off, and True insists on it.

    Args:
        symmetry: Keep only the shots in Z that have the right conserved quantities.
        anchor: Also run the same gates at angles whose result is known, and undo the damping seen.
        noise_factors: Repeat every gate, and extrapolate to no noise. Factors such as ``(1, 3)``
            insist on it. They rise from 1, and odd ones repeat all gates alike.

    Raises:
        TypeError: If a choice is not None, a bool or, for ``noise_factors``, numbers.
        ValueError: If the factors do not rise from 1.

    >>> GateMitigation(anchor=False, noise_factors=[1, 3])
    GateMitigation(symmetry=None, anchor=False, noise_factors=(1.0, 3.0))
    """

    symmetry: bool | None = None
    anchor: bool | None = None
    noise_factors: bool | Sequence[float] | None = None

    def __post_init__(self) -> None:
        for name in ("symmetry", "anchor", "noise_factors"):
            value = getattr(self, name)
            if isinstance(value, bool | np.bool_):
                object.__setattr__(self, name, bool(value))
            elif value is not None and name == "noise_factors":
                object.__setattr__(self, name, _read_factors(value))
            elif value is not None:
                raise TypeError(f"{name} must be None, False or True, not {value!r}.")


def _read_factors(value: object) -> tuple[float, ...]:
    factors: list = list(value) if isinstance(value, Iterable) else [None]
    if not all(isinstance(factor, Real) for factor in factors):
        raise TypeError(
            f"noise_factors must be None, a bool or numbers such as (1, 3), not {value!r}."
        )
    rises = (np.diff(factors) > 0).all()
    if len(factors) < 2 or factors[0] != 1 or not rises or factors[-1] > _MAX_FACTOR:
        raise ValueError(
            f"noise_factors is {value!r}. Give two or more that rise from 1 to at most "
            f"{_MAX_FACTOR}, such as (1, 3), or False for no extrapolation."
        )
    return tuple(map(float, factors))


def choose_stages(
    options: GateMitigation,
    ideal: IdealCircuit,
    observables: Observables,
    values: np.ndarray,
    *,
    rotated: bool,
    room: int,
) -> Stages:
    """Return the stages, which a survey may still have to settle.

    Args:
        rotated: Whether the planned bases are rotated orbitals.
        room: The experiments for which there are enough shots and rows.

    Raises:
        ValueError: If a stage is insisted on that the circuit does not allow.
    """
    if not len(observables.terms):
        return Stages()
    sector, no_sector = _sector(options, ideal, observables)
    factors, no_factors = _factors(options, ideal)
    copies = (room // len(factors if options.noise_factors else [1]) - _ANCHORED_EXPERIMENTS) // 2
    anchor, no_anchor = _anchor(options, ideal, values, max(0, copies))
    skipped = {"symmetry": no_sector, "anchor": no_anchor, "extrapolation": no_factors}
    skipped = {stage: reason for stage, reason in skipped.items() if reason}
    cautions: tuple[str, ...] = ()
    if sector is not None and not ideal.stays_in(sector):
        cautions = (
            "the circuit leaves the sector that symmetry=True selects, so the value is that of the "
            "projected state, and systematics does not cover the difference. Use symmetry=None.",
        )
    anchored = Stages(sector, anchor, factors, not rotated, rotated, False, skipped, cautions)
    if anchor is None:
        return _unanchored(anchored, options, no_anchor)
    if not options.noise_factors and len(factors) > 1:
        if anchor.unexplained < 1:
            anchored = _unfolded(
                anchored, "the anchor's copies leave too little bias to be worth it"
            )
        elif room < 2 * _ANCHORED_EXPERIMENTS:
            anchored = _unfolded(anchored, "there are too few shots or circuits for it")
    return Survey(**vars(anchored), options=options, values=values, all_factors=factors)


@dataclass(frozen=True, eq=False)
class Survey(Stages):
    """Anchored stages, of which shots must show whether each is of use.

    The shots also tell how to split the rest between the experiments.

    Attributes:
        values: The user's parameter values.
        all_factors: Those to use if the anchor is given up.
    """

    options: GateMitigation = field(default_factory=GateMitigation)
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))
    all_factors: tuple[float, ...] = (1.0,)

    @property
    def is_open(self) -> bool:
        return True

    def chosen(
        self, observables: Observables, samples: Samples, shots: int, precision: float | None
    ) -> Mitigation:
        readings, first = Readings(samples, self.sector), int(np.argmax(observables.norms))
        corrections = self.corrections(observables, first, readings)
        if not self._must_anchor and self.anchor and not corrections.is_near(self.anchor):
            return self._settled(anchored=False, folded=True)
        if len(self.factors) == 1 or self.options.noise_factors:
            return self._settled(anchored=True, folded=True)
        bias = _unfolded(self, "").estimate(observables, samples).data["systematics"]
        variances = self.estimate(observables, samples).variances
        error = sum(
            np.sqrt(v * samples[name].shots / max(1, shots)) for name, v in variances.items()
        )
        return self._settled(
            anchored=True, folded=bool((bias > np.maximum(_CLEARLY * error, precision or 0)).any())
        )

    def following(self, earlier: Mitigation) -> Mitigation:
        if not isinstance(earlier, Settled):
            return self
        if self._must_anchor and (len(self.factors) == 1 or self.options.noise_factors):
            return self._settled(anchored=True, folded=True)  # There is nothing to choose.
        if np.abs(self.values - earlier.values).max(initial=0) > _SAME_CHOICE:
            return self
        settled = self._settled(
            anchored=earlier.anchor is not None, folded=len(earlier.factors) > 1
        )
        return replace(settled, values=earlier.values)

    @property
    def _must_anchor(self) -> bool:
        """Copies explain a state only if it is near the anchor."""
        return bool(self.options.anchor or (self.anchor and self.anchor.unexplained < 1))

    def _settled(self, *, anchored: bool, folded: bool) -> Settled:
        stages = Stages(**{name: getattr(self, name) for name in vars(Stages())})
        if not anchored:
            skipped = {
                k: v
                for k, v in self.skipped.items()
                if k != "extrapolation" or len(self.all_factors) == 1
            }
            stages = replace(stages, factors=self.all_factors, skipped=skipped)
            stages = _unanchored(
                stages, self.options, "the state is far from the anchor's bit string"
            )
        elif not folded and len(self.factors) > 1:
            stages = _unfolded(stages, "the bias that the anchor leaves is not worth its error")
        return Settled(**vars(stages), values=self.values)


@dataclass(frozen=True, eq=False)
class Settled(Stages):
    """Stages that a survey chose, at these parameter values."""

    values: np.ndarray = field(default_factory=lambda: np.zeros(0))


def _unfolded(stages: Stages, reason: str) -> Stages:
    return replace(stages, factors=(1.0,), skipped={**stages.skipped, "extrapolation": reason})


def _unanchored(stages: Stages, options: GateMitigation, reason: str) -> Stages:
    sector, skipped = stages.sector, {**stages.skipped, "anchor": reason}
    if sector is not None and stages.rotated:
        sector, skipped["symmetry"] = None, "in rotated orbitals it needs the anchor"
    elif sector is not None and len(stages.factors) > 1 and not options.symmetry:
        sector, skipped["symmetry"] = None, "without an anchor, selected values extrapolate worse"
    split = sector is not None
    return replace(stages, sector=sector, anchor=None, split=split, gauged=True, skipped=skipped)


def _sector(
    options: GateMitigation, ideal: IdealCircuit, observables: Observables
) -> tuple[np.ndarray | None, str]:
    """Return the sector, or why there is none."""
    if options.symmetry is False:
        return None, _OFF
    if observables.terms.is_diagonal.all():
        return None, "a diagonal observable conserves every bit, so it defines no sector"
    if not (ideal.is_pure and ideal.is_small):
        reason = f"finding it takes a unitary circuit of at most {MAX_SIMULATED} active qubits"
        return None, _unless_insisted(reason, options.symmetry, "symmetry")
    sector = ideal.sector(observables)
    if sector.all() and options.symmetry:
        sector = ideal.sector(observables, leading=True)
    if sector.all():
        return None, "the circuit keeps nothing fixed that the observables conserve"
    return sector, ""


def _anchor(
    options: GateMitigation, ideal: IdealCircuit, values: np.ndarray, copies: int
) -> tuple[Anchor | None, str]:
    """Return the anchor, or why there is none."""
    if options.anchor is False:
        return None, _OFF
    if (anchor := ideal.anchor(values, copies)) is not None:
        return anchor, ""
    reason = "neither zeroing the parameters nor rounding the angles makes a bit string"
    return None, _unless_insisted(
        reason if ideal.is_pure else "the circuit is not unitary", options.anchor, "anchor"
    )


def _factors(options: GateMitigation, ideal: IdealCircuit) -> tuple[tuple[float, ...], str]:
    """Return the noise factors, and why if there is only one."""
    wanted = options.noise_factors
    if wanted is False:
        return (1.0,), _OFF
    if name := ideal.unfoldable:
        return (1.0,), _unless_insisted(
            f"the gate '{name}' has no inverse of its own kind", wanted, "noise_factors"
        )
    if isinstance(wanted, tuple):
        return wanted, ""
    if not ideal.noisy_gates:
        return (1.0,), "the circuit has no gates to repeat"
    return (
        1.0,
        max([_FACTORS[0], *(f for f in _FACTORS if f * ideal.noisy_gates <= _FOLDED_GATES)]),
    ), ""


def _unless_insisted(reason: str, choice: object, name: str) -> str:
    if choice:
        raise ValueError(f"GateMitigation insists on {name}, but {reason}. Leave {name} as None.")
    return reason
