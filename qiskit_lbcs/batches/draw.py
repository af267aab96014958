"""Drawing a batch: which of a design's bases are measured, and with what rows and shots."""

from __future__ import annotations

import math

import numpy as np

from qiskit_lbcs.batches.batch import Batch
from qiskit_lbcs.bias import Design, ProductDesign, TableDesign
from qiskit_lbcs.machine import chunks
from qiskit_lbcs.paulis import PauliStrings

_OFFSET_TO_SPREAD = 0.1
"""A guess at a basis's squared distance from the model's mean, over its variance."""
_AFFORDABLE_LOSS = 0.03


def draw_batch(
    design: Design,
    shares: np.ndarray,
    shots: int,
    rng: np.random.Generator,
    *,
    max_rows: int,
    row_shots: int | None = None,
) -> Batch:
    """Draw a batch of at most ``shots`` and ``max_rows``, with no bias however small they are.

    With ``row_shots`` all rows are of that size. Only a stratified design follows ``shares``.
    """
    num_rows = max(1, min(max_rows, shots // (row_shots or 1)))
    if isinstance(design, TableDesign) and design.stratified:
        return _deal(design, shares, shots, rng, num_rows, row_shots)
    if isinstance(design, ProductDesign):
        bases, rows = _draw_product(design.probabilities, num_rows, rng).unique()
        rows, places = np.sort(rows), np.zeros(0, int)
        expected = np.full(len(bases), float(num_rows))
    else:
        draws = rng.multinomial(num_rows, design.shares)
        places = np.flatnonzero(draws)
        bases, rows = design.bases[places], np.repeat(np.arange(len(places)), draws[places])
        expected = num_rows * design.shares[places]
    sizes = np.full(num_rows, row_shots or shots // num_rows)
    if not row_shots:
        sizes[rng.choice(num_rows, shots % num_rows, replace=False)] += 1
    return Batch(design, bases, places, expected, rows, sizes, bases.x[:0])


def fewest_rows(shares: np.ndarray, shots: int) -> int:
    """Return how many equal rows follow these shares with little loss."""
    rows = len(shares)
    while (
        rows < shots and np.sum(shares**2 * rows / _apportion(shares, rows)) > 1 + _AFFORDABLE_LOSS
    ):
        rows = math.ceil(1.25 * rows)
    return min(rows, shots)


def _draw_product(probabilities: np.ndarray, count: int, rng: np.random.Generator) -> PauliStrings:
    edges = np.cumsum(probabilities, axis=1)
    edges /= edges[:, -1:]
    parts = []
    for part in chunks(count, 2**22 // len(edges)):
        uniform = rng.random((part.stop - part.start, len(edges)))
        letters = (uniform >= edges[:, 0]).view(np.uint8) + (uniform >= edges[:, 1])
        parts.append(PauliStrings.from_letters(letters))
    return PauliStrings.join(parts)


def _deal(
    design: TableDesign,
    shares: np.ndarray,
    shots: int,
    rng: np.random.Generator,
    num_rows: int,
    row_shots: int | None,
) -> Batch:
    """Give the large bases their shares, and draw a fixed number of the small ones."""
    units = num_rows if row_shots else shots
    count = min(num_rows, _number_of_bases(shares, units, row_shots or 1))
    chances = _chances(shares, count)
    sure = chances == 1
    if not sure.any() and count < min(num_rows, len(shares)):
        count = min(num_rows, len(shares))
        chances = _chances(shares, count)
        sure = chances == 1
    sizes = np.zeros(len(shares), np.int64)
    drawn = _draw_systematically(np.where(sure, 0, chances), count - sure.sum(), rng)
    if sure.any():
        if len(drawn):
            sizes[drawn] = max(1, int(units * shares[~sure].sum() / len(drawn)))
        sizes[sure] = _apportion(shares[sure], units - sizes.sum())
    else:
        sizes[drawn] = _apportion(np.ones(count), units)
    places = np.flatnonzero(sizes)
    bases, rows, sizes = design.bases[places], np.arange(len(places)), sizes[places]
    if row_shots:
        rows, sizes = np.repeat(rows, sizes), np.full(units, row_shots)
    return Batch(design, bases, places, chances[places], rows, sizes, bases.x[:0])


def _number_of_bases(shares: np.ndarray, units: int, unit_shots: int) -> int:
    """Return how many bases to measure.

    A basis that is drawn by chance adds its offset from the model to the variance, and more shots
    in its row do not average that away. So long rows favour giving small bases a sure place.
    """
    boost = math.sqrt(1 + _OFFSET_TO_SPREAD * unit_shots)
    levels = np.sort(np.concatenate([[0], 1 / shares, 1 / (boost * shares)]))
    bases = _capped_sums(shares, boost * levels)
    used = bases + levels * shares.sum() - _capped_sums(shares, levels)
    # The small bases need a place of their own to draw for, or a large one would join the draw.
    count = max(round(np.interp(units, used, bases)), np.sum(shares * units >= 1) + 1)
    nearly_all = len(shares) <= min(units, count + units * _AFFORDABLE_LOSS / 2)
    return len(shares) if nearly_all else int(min(count, len(shares)))


def _capped_sums(shares: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return ``sum_k min(1, level shares[k])`` for each level."""
    ordered = np.sort(shares)
    with np.errstate(divide="ignore"):
        below = np.searchsorted(ordered, 1 / levels)
    return levels * np.append(0, np.cumsum(ordered))[below] + len(shares) - below


def _chances(shares: np.ndarray, count: int) -> np.ndarray:
    """Return probabilities that sum to ``count``, in proportion to the shares where under 1."""
    if count >= len(shares):
        return np.ones(len(shares))
    levels = np.sort(np.append(0, 1 / shares))
    chances = shares * np.interp(count, _capped_sums(shares, levels), levels)
    sure = chances >= 1 - 1e-9
    if sure.sum() >= count:  # Leave a draw for the rest, however small they are.
        sure[np.argmin(np.where(sure, shares, np.inf))] = False
    return np.where(
        sure, 1, np.minimum(shares * (count - sure.sum()) / shares[~sure].sum(), 1 - 1e-16)
    )


def _draw_systematically(chances: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw ``count`` distinct places, each with exactly its chance."""
    order = rng.permutation(np.flatnonzero(chances))
    return order[
        np.searchsorted(np.cumsum(chances[order])[:-1], rng.random() + np.arange(count), "right")
    ]


def _apportion(shares: np.ndarray, total: int) -> np.ndarray:
    """Split ``total`` into whole parts of at least 1, with the least ``sum shares**2 / parts``."""
    levels = np.sort(np.append(1 / shares, (total + 1) / shares.min()))
    used = len(shares) + levels * shares.sum() - _capped_sums(shares, levels)
    parts = np.maximum(1, shares * np.interp(total, used, levels) * (1 - 1e-9)).astype(np.int64)
    while (left := total - parts.sum()) > 0:
        parts[np.argsort(-(shares**2) / (parts * (parts + 1.0)), kind="stable")[:left]] += 1
    return parts
