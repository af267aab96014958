"""Which orbitals stay in a problem, and which are kept full or empty."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np

ActiveSpace: TypeAlias = tuple[int | tuple[int, int], int | Sequence[int]]
"""The electrons, in all or of each spin, and the orbitals, as a count or as indices from 0."""

_DIGITS = 6  # of an orbital's energy. Degenerate ones then tie, and keep their order.


class Partition(NamedTuple):
    """The indices of the orbitals that are kept full, and of those that stay."""

    core: np.ndarray
    active: np.ndarray


def aufbau_order(occupied: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the orbitals from the fullest to the emptiest, and then by rising energy."""
    return np.lexsort([np.atleast_2d(levels).mean(axis=0).round(_DIGITS), -occupied.sum(axis=0)])


def partition(
    occupied: np.ndarray, levels: np.ndarray, active_space: ActiveSpace | None, frozen: int = 0
) -> Partition:
    """Divide the orbitals. A count of them is taken from around the highest occupied one.

    Args:
        occupied: The determinant, of shape ``(2 spins, n)``.
        levels: The orbitals' energies, of one spin or both. Only their order counts.
        active_space: What stays. By default all but the frozen orbitals.
        frozen: How many of the lowest orbitals must be in the core.

    Raises:
        TypeError, ValueError: If the active space is malformed, or does not fit the determinant.
    """
    filling = occupied.sum(axis=0)
    order, total = aufbau_order(occupied, levels), int(filling.sum())
    if active_space is None:
        return Partition(order[:frozen], np.sort(order[frozen:]))
    electrons, orbitals = _read(active_space)
    count, unpaired = sum(electrons), int((filling == 1).sum())
    if not max(unpaired, 1) <= count <= total - 2 * frozen or (total - count) % 2:
        raise ValueError(
            f"An active space cannot have {count} of these {total} electrons. The others must be "
            f"pairs, so give an {'odd' if total % 2 else 'even'} number from {unpaired or 2} to "
            f"{total - 2 * frozen}."
        )
    if isinstance(orbitals, int):
        first, least = (total - count) // 2, (count + unpaired) // 2
        if not least <= orbitals <= len(order) - first:
            raise ValueError(
                f"An active space of {count} electrons cannot have {orbitals} orbitals here. Give "
                f"from {least} to {len(order) - first}."
            )
        orbitals = sorted(order[first : first + orbitals].tolist())
    if len(set(orbitals)) < len(orbitals) or not set(orbitals) <= set(order[frozen:].tolist()):
        raise ValueError(
            f"The active orbitals must be distinct, and from {frozen} to {len(order) - 1}."
        )
    outside = np.setdiff1d(order, orbitals)
    held = tuple(occupied[:, orbitals].sum(axis=1).tolist())
    if (filling[outside] == 1).any():
        raise ValueError(
            f"The active space must hold the half-filled orbitals {np.flatnonzero(filling == 1)}."
        )
    if electrons not in (held, (sum(held),)):
        raise ValueError(
            f"The active orbitals {orbitals}, counted from 0, hold {held[0]} electrons of spin up "
            f"and {held[1]} of spin down. Give those numbers, other orbitals, or another spin."
        )
    return Partition(outside[filling[outside] == 2], np.array(orbitals))


def _read(active_space: Any) -> tuple[tuple[int, ...], int | list[int]]:
    try:
        electrons, orbitals = active_space
        lists = [[part] if isinstance(part, Integral) else list(part) for part in active_space]
    except (TypeError, ValueError):
        lists = [[None]]
    if not all(isinstance(number, Integral) for numbers in lists for number in numbers):
        raise TypeError(
            f"active_space must be (electrons, orbitals), such as (4, 4) or (2, [1, 2, 5]), and "
            f"not {active_space!r}."
        )
    electrons, indices = ([int(number) for number in numbers] for numbers in lists)
    return tuple(electrons), indices[0] if isinstance(orbitals, Integral) else indices
