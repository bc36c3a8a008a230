"""Threading primitives that work when gevent or eventlet patches `threading`, early or late.

A late patch leaves the workers as system threads and makes new locks cooperative, so anything
that allocates a lock for each wait, as `threading.Condition` does, would mix the two kinds.
"""

import _thread
import threading
import time
from collections.abc import Callable
from contextlib import suppress


class SystemLock:
    """A reentrant lock, so that a signal handler or a finalizer may call into the SDK.

    It would not exclude another green thread, so never sleep or use a socket while holding it.
    """

    # eventlet replaces every RLock that it finds in an attribute, so only the methods are kept.
    __slots__ = ("__enter__", "__exit__", "acquire", "release")

    def __init__(self) -> None:
        lock = _thread.RLock()
        self.__enter__: Callable[[], bool] = lock.__enter__
        self.__exit__: Callable[..., None] = lock.__exit__
        self.acquire, self.release = lock.acquire, lock.release

    def sleep_without(self, seconds: float) -> None:
        """Sleep. If a signal handler has interrupted the lock's holder, let go of it meanwhile."""
        depth = 0
        try:
            with suppress(RuntimeError):  # This thread does not hold it, or no longer does.
                while True:
                    self.release()
                    depth += 1
            time.sleep(seconds)
        finally:
            for _ in range(depth):
                self.acquire()


class Thread(threading.Thread):
    def _delete(self) -> None:
        # A late patch changes the thread's id, and its end would print a KeyError to stderr.
        with suppress(KeyError):
            super()._delete()  # type: ignore[misc]


class Wakeup:
    """Wakes one waiting thread. Make it when that thread starts, so that both are of one kind."""

    def __init__(self) -> None:
        self._asleep = threading.Lock()

    def set(self) -> None:
        if self._asleep.locked():
            try:  # noqa: SIM105 (`suppress` would add a tenth to the time of `report`)
                self._asleep.release()
            except RuntimeError:
                pass  # Another thread was first.

    def wait(self, seconds: float | None = None) -> None:
        """Return once `set` has been called since the last return, or after `seconds`."""
        self._asleep.acquire(True, -1 if seconds is None else seconds)
