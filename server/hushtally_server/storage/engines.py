"""How to connect to each kind of database, so that a commit is durable."""

import sqlite3
import time
from pathlib import Path
from typing import Any, Literal

from sqlalchemy import URL, Connection, Engine, create_engine, event

from hushtally_server.errors import SetupError
from hushtally_server.storage.urls import PostgresParameters

# "read" and "write" are the server's two pools. "inspect" changes nothing in the database, not even
# a SQLite file's journal mode, and so it also works on a read-only backup or a standby.
Access = Literal["read", "write", "inspect"]

# How long to wait for a lock or for a pooled connection.
WAIT_SECONDS = 15

SQLITE_PRAGMAS = (
    "synchronous = FULL",  # In WAL mode, anything less may lose the last commits in a power cut.
    "fullfsync = ON",  # On macOS a plain fsync stops at the drive's cache.
    "secure_delete = ON",  # Otherwise a page split would leave copies that outlive an erasure.
    # Random keys scatter a batch over the file. A longer log rewrites each page less often.
    "wal_autocheckpoint = 16384",
    "journal_size_limit = 134217728",
)
SQLITE_WRITER_CACHE = "cache_size = -65536"

# A URL's own parameters win over these.
_POSTGRES_DEFAULTS = {
    "application_name": "hushtally",
    "client_encoding": "utf8",  # From a SQL_ASCII database the driver would return bytes.
    # A connection made to a standby during a failover would stay in the pool, and never write.
    "target_session_attrs": "read-write",
    # These turn a silent network failure into an error.
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "20000",
}


def sqlite_engine(file: Path, access: Access) -> Engine:
    """SQLite has one writer at a time, so this process's writers queue for one connection."""
    if sqlite3.sqlite_version_info < (3, 35):
        raise SetupError(f"SQLite 3.35 or newer is needed, and Python has {sqlite3.sqlite_version}")
    writing = access == "write"
    url = _read_only_url(file) if access == "inspect" else URL.create("sqlite", database=str(file))
    engine = _engine(url, 1 if writing else 4, connect_args={"timeout": WAIT_SECONDS})

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.isolation_level = None  # The driver would leave reads outside a transaction.
        if access == "inspect":
            return
        _enter_wal_mode(connection)
        for pragma in SQLITE_PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")
        if writing:
            connection.execute(f"PRAGMA {SQLITE_WRITER_CACHE}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A transaction that reads first and takes the write lock later can fail without waiting.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")

    return engine


def postgres_engine(parameters: PostgresParameters, access: Access) -> Engine:
    """Readers see one snapshot. Writers see each other's commits, and are ordered by locks."""
    writing = access == "write"
    any_host = {"target_session_attrs": "any"} if access == "inspect" else {}
    engine = _engine(
        URL.create("postgresql+psycopg"),
        3 if writing else 4,
        connect_args=_POSTGRES_DEFAULTS | any_host | parameters,
        isolation_level="READ COMMITTED" if writing else "REPEATABLE READ",
        pool_pre_ping=True,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # Commits must be durable. Only remote_apply is stricter than on, so that value is kept.
        connection.execute(
            "SELECT set_config('synchronous_commit', 'on', false) "
            "WHERE current_setting('synchronous_commit') <> 'remote_apply'"
        )
        # Without this, a request that has timed out keeps its thread, its connection and its
        # place in the lock's queue, and the process cannot exit.
        connection.execute(f"SET lock_timeout = '{WAIT_SECONDS}s'")
        if writing:
            # A replica that freezes in a transaction must not keep its locks from the others.
            connection.execute(f"SET idle_in_transaction_session_timeout = '{WAIT_SECONDS}s'")
        if access == "inspect":
            connection.execute("SET default_transaction_read_only = on")
        connection.commit()

    return engine


def _engine(url: URL, size: int, **options: Any) -> Engine:
    return create_engine(
        url,
        pool_size=size,
        max_overflow=0,
        pool_timeout=WAIT_SECONDS,
        hide_parameters=True,  # Keeps reports out of tracebacks.
        **options,
    )


def in_wal_mode(file: Path) -> bool:
    """Whether a SQLite file is in WAL mode, found without connecting to it."""
    # The log is looked for first: closing a file would release this process's locks on it.
    if _has_log(file):
        return True
    try:
        with file.open("rb") as stream:
            return stream.read(20)[18:] == b"\2\2"
    except OSError:
        return False  # The connection that follows reports the cause.


def _has_log(file: Path) -> bool:
    return Path(f"{file.resolve()}-wal").exists()


def _read_only_url(file: Path) -> URL:
    options = {"uri": "true", "mode": "ro"}
    if in_wal_mode(file) and not _has_log(file):
        # No process has the file open. Without this option SQLite would create a log beside it,
        # or fail where the folder is read-only.
        options["immutable"] = "1"
    return URL.create("sqlite", database=file.resolve().as_uri(), query=options)


def _enter_wal_mode(connection: sqlite3.Connection) -> None:
    # When processes open a new file together, this pragma fails at once instead of waiting.
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
