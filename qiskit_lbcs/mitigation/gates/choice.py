"""Finding the stages that the user allows, and that are valid for a circuit and its observables."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import product

import numpy as np

from qiskit_lbcs.mitigation.base import Mitigation
from qiskit_lbcs.mitigation.gates.anchors import Anchor, Anchors
from qiskit_lbcs.mitigation.gates.ideal import MAX_SIMULATED, IdealCircuit
from qiskit_lbcs.mitigation.gates.options import GateMitigation
from qiskit_lbcs.mitigation.gates.stages import Stages
from qiskit_lbcs.mitigation.gates.survey import Survey
from qiskit_lbcs.paulis import Observables

_FOLDED_GATES, _FACTORS = 128, (3.0, 5.0, 7.0, 9.0)
"""A far factor adds less variance. It is taken while the folded circuit has at most this many
two-qubit gates, of which today's devices leave a third or more."""
_UNFOLDED = (1.0,)
_WITHOUT_COPIES = 9
"""The experiments of a survey: the circuit, folded or not, and the anchor, each in the plan and in
Z; two echoes; and the readout calibration."""
_OFF, _COSTLY = "it was turned off", "it would add more error or shots than it removes bias"
_LEAVES = (
    "the circuit leaves the sector that symmetry=True selects, so the value is that of the "
    "projected state, and systematics does not cover the difference. Leave symmetry as None."
)


def choose_stages(
    options: GateMitigation,
    anchors: Anchors,
    observables: Observables,
    values: np.ndarray,
    *,
    rotated: bool,
    room: float,
    aim: Hashable,
) -> Mitigation:
    """Return a survey of the sets of stages that may be best, or one set if there is no room.

    Args:
        rotated: Whether the planned bases are rotated orbitals.
        room: The experiments for which there are enough shots and rows.
        aim: Equal for calls that ask for the same precision or shots.

    Raises:
        ValueError: If a stage is insisted on that the circuit does not allow.
    """
    if not len(observables.terms):
        return Stages()
    ideal = anchors.ideal
    sector, no_sector = _sector(options, anchors, observables)
    factors, no_factors = _factors(options, ideal)
    spare = room / len(factors if options.noise_factors else _UNFOLDED) - _WITHOUT_COPIES
    anchor, no_anchor = _anchor(options, anchors, values, max(0, int(spare / 2)))
    is_explained = anchor is not None and anchor.unexplained < 1
    cautions = (_LEAVES,) * (sector is not None and not ideal.stays_in(sector))

    def stages(anchored: bool, folded: bool) -> Stages:
        why = no_sector
        if sector is not None and not anchored and folded and not options.symmetry:
            why = "without the anchor, selected values extrapolate worse than plain ones"
        reasons = {
            "symmetry": why,
            "anchor": "" if anchored else no_anchor or _COSTLY,
            "extrapolation": "" if folded else no_factors or _COSTLY,
        }
        how = (
            None if why else sector,
            anchor if anchored else None,
            factors if folded else _UNFOLDED,
        )
        return Stages(*how, rotated, anchored, {k: v for k, v in reasons.items() if v}, cautions)

    homes = [True] * (anchor is not None) + [False] * (not options.anchor)
    folds = [True] * (len(factors) > 1) + [False] * (not options.noise_factors or len(factors) == 1)
    ways = list(product(homes, folds))
    if (True, False) in ways:  # It is the likeliest. Copies leave no bias worth extrapolating.
        ways = [(True, False), *(w for w in ways if not w[0] or (w[1] and not is_explained))]
    may_be_far = not (options.anchor or is_explained)
    may_extend = not isinstance(options.noise_factors, tuple)
    survey = Survey(tuple(stages(*way) for way in ways), may_be_far, may_extend, values, aim)
    if len(survey.experiments(observables)) <= room:
        return survey
    return next(c for c in survey.candidates if c.anchor is None or not may_be_far)


def _sector(
    options: GateMitigation, anchors: Anchors, observables: Observables
) -> tuple[np.ndarray | None, str]:
    """Return the sector, or why there is none."""
    ideal = anchors.ideal
    if options.symmetry is False:
        return None, _OFF
    if observables.terms.is_diagonal.all():
        return None, "a diagonal observable conserves every bit, so it defines no sector"
    if not (ideal.is_pure and ideal.is_small):
        reason = f"finding it takes a unitary circuit of at most {MAX_SIMULATED} active qubits"
        return None, _unless_insisted(reason, options, "symmetry")
    sector = ideal.sector(observables)
    if options.symmetry and sector.all():
        sector = ideal.sector_of(observables, anchors.home[0] if anchors.home else None)
    if sector.all():
        return None, "the circuit keeps nothing fixed that the observables conserve"
    return sector, ""


def _anchor(
    options: GateMitigation, anchors: Anchors, values: np.ndarray, copies: int
) -> tuple[Anchor | None, str]:
    """Return the anchor, or why there is none."""
    if options.anchor is False:
        return None, _OFF
    if not anchors.ideal.is_pure:
        return None, _unless_insisted("the circuit is not unitary", options, "anchor")
    if (anchor := anchors.at(values, copies)) is None:
        reason = "neither zeroing the parameters nor rounding the angles makes a bit string"
        return None, _unless_insisted(reason, options, "anchor")
    return anchor, ""


def _factors(options: GateMitigation, ideal: IdealCircuit) -> tuple[tuple[float, ...], str]:
    """Return the noise factors, and why if there is only one."""
    if options.noise_factors is False:
        return _UNFOLDED, _OFF
    if ideal.unfoldable:
        reason = f"the gate '{ideal.unfoldable}' has no inverse of its own kind"
        return _UNFOLDED, _unless_insisted(reason, options, "noise_factors")
    if isinstance(options.noise_factors, tuple):
        return options.noise_factors, ""
    if not ideal.noisy_gates:
        return _UNFOLDED, "the circuit has no gates to repeat"
    short = [factor for factor in _FACTORS if factor * ideal.noisy_gates <= _FOLDED_GATES]
    return (1.0, max(short, default=_FACTORS[0])), ""


def _unless_insisted(reason: str, options: GateMitigation, name: str) -> str:
    if getattr(options, name):
        raise ValueError(f"GateMitigation insists on {name}, but {reason}. Leave {name} as None.")
    return reason
