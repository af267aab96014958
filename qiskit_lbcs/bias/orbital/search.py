"""Finding the rotations: a descent on the variance, from the operator's low-rank factors.

The start is that of Huggins et al., npj Quantum Information 7, 23 (2021). At the best weights, the
variance's derivative by a rotation needs no derivative of the weights. Each angle takes Adam's
steps, since its curvature ranges from that of a frozen core to that of two empty orbitals.
"""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.bias.orbital.frames import Frames, eigenbases, recentre, triangle, unpack
from qiskit_lbcs.bias.orbital.model import Model
from qiskit_lbcs.bias.orbital.plan import Plan, Solver, moved_shares
from qiskit_lbcs.machine import limits, progress_bar

_BASES_PER_PAIR = 1.6
"""About 1 for each pair of orbitals spans all operators, and past 1.6 the gain is slight."""
_STEPS, _FEWER_STEPS, _MANY_ORBITALS = 100, 60, 13
"""From so many orbitals on a step takes seconds, and the last forty would gain only a tenth."""
_STRIDE = 0.04
"""Radians in the first step. It shrinks evenly to nothing."""
_MEMORY = 0.8
"""What the running means of the slope and of its square keep at each step."""
_JITTER, _SCATTER = 0.05, 0.15
"""Radians by which the first and any later copy of a factor's basis starts off it. Bases that keep
the molecule's symmetry would never leave it."""
_MIXTURES = 4
"""More operators are searched for by this many random sums of them."""
_NEGLIGIBLE = 1e-14


def find_plan(vectors: np.ndarray, model: Model) -> Plan:
    """Return the plan for operators. Of several bases, the first is the orbitals as they are.

    Raises:
        ValueError: If there is too little memory.
    """
    n, rng = model.densities.shape[1], np.random.default_rng(0)
    mixed = vectors
    if len(vectors) > _MIXTURES:
        mixed = rng.normal(size=(_MIXTURES, len(vectors))) @ vectors
    factors = eigenbases(rng.normal(size=len(mixed)) @ mixed)[0]
    if (alone := _one_basis(vectors, np.array([np.eye(n), factors[0]]))) is not None:
        return Plan.of(alone, np.ones(1), model)

    count = round(_BASES_PER_PAIR * len(triangle(n)[0])) + 2
    limits.require_memory(
        4 * 8 * count * len(triangle(n + 1)[0]) ** 2.0,
        f"A plan for {n} orbitals",
        "Choose an active space, or the joint method.",
    )
    copies, places = np.divmod(np.arange(count - 1), len(factors))
    angles = rng.normal(size=(count - 1, n, n)) * np.where(copies, _SCATTER, _JITTER)[:, None, None]
    rotations = np.concatenate([[np.eye(n)], _turned(factors[places], angles - angles.mT)])
    return _descend(recentre(mixed, model.centre)[0], Frames(rotations), model).balanced(vectors)


def _descend(targets: np.ndarray, frames: Frames, model: Model) -> Plan:
    shares, duals = np.full(len(frames), 1 / len(frames)), 0 * targets
    mean, square = np.zeros((2, *frames.rotations.shape))
    steps = _STEPS if frames.rotations.shape[1] < _MANY_ORBITALS else _FEWER_STEPS
    with progress_bar("Planning", steps, "step") as bar:
        for step in range(1, steps + 1):
            plan = Plan.of(frames, shares, model)
            solver = Solver(plan)
            for _ in range(4 if step == 1 else 1):
                duals = solver.solve(shares, targets, duals)
                directions = solver.directions(duals)
                gains = plan.spreads(directions).sum(axis=0)
                shares = moved_shares(shares, gains)
            slopes = model.slopes(frames, directions)
            slopes -= 2 * frames.slopes(directions, unpack(duals)[:, None])
            slopes = frames.rotations.mT @ slopes / gains[:, None, None]
            slopes = slopes - slopes.mT
            slopes[0] = 0
            part = (1 - _MEMORY) / (1 - _MEMORY**step)
            mean += part * (slopes - mean)
            square += part * (slopes**2 - square)
            stride = _STRIDE * (1 - (step - 1) / steps)
            frames = Frames(
                _turned(frames.rotations, -stride * mean / np.sqrt(square + _NEGLIGIBLE))
            )
            bar.update()
    return Plan.of(frames, shares, model)


def _one_basis(vectors: np.ndarray, candidates: np.ndarray) -> Frames | None:
    """Return a basis that measures the operators whole, if there is one. No plan is better."""
    for frames in (Frames(rotation[None]) for rotation in candidates):
        rest = vectors - frames.combine(frames.project(vectors))
        if (np.linalg.norm(rest, axis=1) <= _NEGLIGIBLE * np.linalg.norm(vectors, axis=1)).all():
            return frames
    return None


def _turned(rotations: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Turn by Cayley's transform of antisymmetric matrices."""
    one = np.eye(angles.shape[1])
    return rotations @ np.linalg.solve(one - angles / 2, one + angles / 2)
