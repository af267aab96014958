"""Compiling kernels with Numba, and spreading them over threads."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from types import FunctionType
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_LOCK = threading.RLock()


class Kernel:
    """Decorator: a function that is compiled on its first call, cached, and runs without the GIL.

    Numba is not imported until then, as it would double the time to import this package.
    A kernel may call other kernels. Numba's cache sees changes only in the caller's own file, so
    delete ``__pycache__`` after editing a kernel that another file uses.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *args: Any) -> Any:
        return (self._compiled or self._compile())(*args)

    def _compile(self) -> Callable[..., Any]:
        with _LOCK:
            if self._compiled is None:
                import numba

                source = self._function
                scope = dict(source.__globals__)
                for name in source.__code__.co_names:
                    if isinstance(scope.get(name), Kernel):
                        scope[name] = scope[name]._compile()
                function = FunctionType(source.__code__, scope, source.__name__)
                options: dict[str, Any] = {
                    "nogil": True,
                    "error_model": "numpy",
                    "fastmath": {"reassoc", "contract"},
                }
                try:
                    self._compiled = numba.njit(cache=True, **options)(function)
                except RuntimeError:  # Neither the package nor the user's cache is writable.
                    self._compiled = numba.njit(**options)(function)
            return self._compiled


def num_threads() -> int:
    """Return ``NUMBA_NUM_THREADS`` if it is set, or else the cores that this process may use."""
    if setting := os.environ.get("NUMBA_NUM_THREADS"):
        return max(1, int(setting))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield ``function(item)`` in order, with only a few results in memory at a time.

    Callers cut their work into items without regard to the number of threads, so that results
    never depend on it.
    """
    items = list(items)
    workers = min(num_threads(), len(items))
    if workers <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def chunks(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into slices of at most ``size``."""
    size = max(1, size)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
