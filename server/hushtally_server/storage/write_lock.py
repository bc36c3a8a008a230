"""A lock between the processes that write a SQLite file, for versions with the WAL-reset bug."""

import os
import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hushtally_server.storage.engines import WAIT_SECONDS


def checkpoints_can_race(version: tuple[int, int, int] = sqlite3.sqlite_version_info) -> bool:
    """Whether this SQLite has the WAL-reset bug (https://sqlite.org/wal.html#walresetbug).

    Very rarely, it loses a commit that one connection makes as another starts a checkpoint.
    """
    backported = (3, 44, 6) <= version < (3, 45) or (3, 50, 7) <= version < (3, 51)
    return version < (3, 51, 3) and not backported


@contextmanager
def write_lock(file: Path | None) -> Iterator[None]:
    """Keep other processes from writing during a commit and the checkpoint that may follow it.

    The lock is on a file of its own: closing the database's would release SQLite's locks.
    """
    if sys.platform == "win32" or file is None or not checkpoints_can_race():
        yield
        return
    import fcntl

    descriptor = os.open(f"{file.resolve()}-lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        deadline = time.monotonic() + WAIT_SECONDS
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise TimeoutError("another process is holding the database") from None
                time.sleep(0.001)
        yield
    finally:
        os.close(descriptor)
