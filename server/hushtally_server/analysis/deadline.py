"""A time limit that long computations check as they go."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from hushtally_server.analysis.errors import OutOfTime

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Make the analyses in this block raise OutOfTime after `seconds`.

    Parameters
    ----------
    seconds : float
        The time allowed for the whole block. Long computations check it between their steps.

    Examples
    --------
    >>> with time_limit(60):
    ...     0 < seconds_left() <= 60
    True
    """
    token = _deadline.set(time.monotonic() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    return _deadline.get() - time.monotonic()


def check_time(work: str, remedy: str) -> None:
    if seconds_left() <= 0:
        raise OutOfTime(f"{work} cannot finish within the time limit: {remedy}")
