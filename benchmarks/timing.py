"""Timing work in a process of its own, with its peak memory. Linux only."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def timed(work):
    """Return the seconds that ``work()`` takes, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def isolated(function, *args):
    """Return ``function(*args)`` from a new process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def _with_peak(function, *args):
    result = function(*args)
    lines = Path("/proc/self/status").read_text().splitlines()
    return result, next(int(line.split()[1]) for line in lines if "VmHWM" in line) * 1024 / 1e9
