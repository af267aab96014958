"""Asking a service that may not answer, without abandoning a job or paying for it twice.

Every provider has its own exceptions, so an error is judged by its HTTP status and its causes.
"""

from __future__ import annotations

import contextlib
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from qiskit.providers import JobError

Answer = TypeVar("Answer")

PAUSES = tuple(2.0**power for power in range(-2, 7))
"""The seconds before each further try. A service that is silent for all of them is given up."""
_BRIEF = 3
"""The pauses that are spent on an error that is not known to pass, and on a cancellation."""
_LONGEST_RETRY_AFTER = 300.0
"""In seconds. It keeps the wait bounded whatever the service asks for."""
_DEEPEST_CAUSE = 8
"""Clients wrap an error a few times at most, and a chain may be a circle."""

_FAILED, _WAITING = ("ERROR", "CANCELLED"), ("INITIALIZING", "VALIDATING", "QUEUED", "RUNNING")
_RATE_LIMIT = re.compile(r"too many requests|rate.?limit", re.IGNORECASE)
_LOST_LINK = re.compile(r"Connect|Timeout|Network|Unavailable")


class Retries:
    """Repeats requests with growing pauses, which end early when ``cancelled`` is set."""

    def __init__(self, cancelled: threading.Event) -> None:
        self._cancelled = cancelled
        self._is_silent = False
        """Whether the last question was given up. The next get one try, to bound the whole wait."""

    def pause(self, attempt: int, error: Exception) -> bool:
        """Wait after a failed attempt, counted from 0. Return whether to make another."""
        return attempt < len(PAUSES) and not self._cancelled.wait(
            max(PAUSES[attempt], _retry_after(error))
        )

    def ask(self, request: Callable[[], Answer], job: Any = None) -> Answer:
        """Return the answer to a request that changes nothing.

        One about a ``job`` is repeated for as long as the service says that the job waits or runs.
        """
        attempt = 0
        while True:
            try:
                answer = request()
            except Exception as error:
                if (state := state_of(job)) in _WAITING:
                    attempt, self._is_silent = min(attempt, _BRIEF), False
                elif state in _FAILED or (attempt >= _BRIEF and not may_pass(error)):
                    raise
                if self._is_silent or not self.pause(attempt, error):
                    self._is_silent = True
                    raise
                attempt += 1
            else:
                self._is_silent = False
                return answer


def state_of(job: Any) -> str | None:
    """Return the name of a job's status, or None if the service does not tell."""
    try:
        status = job.status()
    except Exception:
        return None
    return str(getattr(status, "name", status)).upper()


def has_failed(job: Any) -> bool:
    """Return whether a job is known to have ended without a result."""
    return state_of(job) in _FAILED


def stop(jobs: Iterable[Any]) -> list[Any]:
    """Cancel jobs, and return those that may still run."""
    jobs = [job for job in jobs if not _stops(job)]
    for pause in PAUSES[:_BRIEF]:
        time.sleep(pause * bool(jobs))
        jobs = [job for job in jobs if not _stops(job)]
    return jobs


def _stops(job: Any) -> bool:
    agreed = False
    with contextlib.suppress(Exception):  # A job that has just ended cannot be cancelled.
        agreed = job.cancel() is not False
    state = state_of(job)
    return agreed if state is None else state in (*_FAILED, "DONE")


def may_pass(error: BaseException) -> bool:
    """Return whether the same request may succeed later."""
    if (status := _http_status(error)) is not None:
        return status in (408, 429) or status >= 500
    return was_turned_away(error) or any(map(_is_lost_link, _causes(error)))


def was_turned_away(error: BaseException) -> bool:
    """Return whether the service was busy or out of reach, and surely did not take the request."""
    return _http_status(error) in (429, 503) or any(
        isinstance(cause, ConnectionRefusedError) or _RATE_LIMIT.search(repr(cause))
        for cause in _causes(error)
    )


def _is_lost_link(error: BaseException) -> bool:
    is_local = isinstance(error, FileNotFoundError | PermissionError)
    return (isinstance(error, OSError) and not is_local) or bool(
        _LOST_LINK.search(type(error).__name__)
    )


def _http_status(error: BaseException) -> int | None:
    holders = (own for cause in _causes(error) for own in (cause, getattr(cause, "response", None)))
    codes = (getattr(own, name, None) for own in holders for name in ("status_code", "status"))
    return next((code for code in codes if isinstance(code, int) and 400 <= code < 600), None)


def _retry_after(error: BaseException) -> float:
    for cause in _causes(error):
        with contextlib.suppress(AttributeError, LookupError, TypeError, ValueError):
            seconds = float(cause.response.headers["Retry-After"])  # type: ignore[attr-defined]
            return min(seconds, _LONGEST_RETRY_AFTER)
    return 0.0


def _causes(error: BaseException) -> Iterator[BaseException]:
    """Yield an error and those behind it, as Runtime hides the HTTP error with ``from None``.

    A ``JobError`` behind it is an earlier failure, which the user is handling.
    """
    for _ in range(_DEEPEST_CAUSE):
        yield error
        cause = error.__cause__ or error.__context__
        if cause is None or isinstance(cause, JobError):
            return
        error = cause
