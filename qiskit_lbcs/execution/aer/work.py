"""What the ways to simulate share: kept states, workers, and the joining of parts' outcomes."""

from __future__ import annotations

from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Executor
from typing import Any, TypeVar

import numpy as np

State = TypeVar("State")

_STATE_BYTES = 2**28
"""Room for 500 mixed states of 8 qubits, or two of 12."""
_TASKS_IN_FLIGHT = 256


class States:
    """The states that were last used. The latest stays, whatever its size."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes = 0

    def get(self, key: Hashable, size: int, make: Callable[[], State]) -> State:
        """Return the state of this key, which takes ``size`` bytes."""
        if key not in self._kept:
            while self._kept and self._bytes + size > _STATE_BYTES:
                self._bytes -= self._kept.popitem(last=False)[1][1]
            self._kept[key] = make(), size
            self._bytes += size
        self._kept.move_to_end(key)
        return self._kept[key][0]


def in_workers(
    executor: Executor | None, function: Callable[..., np.ndarray], tasks: Iterable[tuple]
) -> Iterator[np.ndarray]:
    """Yield the function's value for each task's arguments, in order."""
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    futures: deque = deque()
    try:
        for task in tasks:
            futures.append(executor.submit(function, *task))
            held = sum(part.nbytes for part in task if isinstance(part, np.ndarray))
            if len(futures) >= _TASKS_IN_FLIGHT or len(futures) * held > _STATE_BYTES:
                yield futures.popleft().result()
        while futures:
            yield futures.popleft().result()
    finally:
        for future in futures:
            future.cancel()


def place_bits(outcomes: np.ndarray, drawn: np.ndarray, columns: np.ndarray) -> None:
    """Set bit ``columns[i]`` of each row of words to bit ``i`` of the number drawn for it."""
    if np.array_equal(columns, np.arange(len(columns))):
        outcomes[:, 0] |= drawn
    else:
        for bit, column in enumerate(columns.tolist()):
            outcomes[:, column // 64] |= (drawn >> bit & 1) << column % 64


def shots_of(rows: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Return where the shots of some rows stand, when those of all follow each other."""
    starts, own = np.cumsum(shots) - shots, shots[rows]
    return np.repeat(starts[rows] - (np.cumsum(own) - own), own) + np.arange(own.sum())
