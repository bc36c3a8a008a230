"""How to connect to each kind of database, so that a commit is durable."""

import sqlite3
import time
from importlib.util import find_spec
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from hushtally_server.errors import SetupError

# How long to wait for a lock or for a pooled connection.
WAIT_SECONDS = 15
_EXAMPLES = "write it like sqlite:///hushtally.db or postgresql://user:password@host/database"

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


def parse_url(text: str) -> URL:
    """Check a database URL. No error repeats it, since it may hold a password."""
    try:
        url = make_url(text.strip())
    except (ArgumentError, ValueError):
        raise SetupError(f"the database URL cannot be read: {_EXAMPLES}") from None
    backend = url.get_backend_name()
    if backend == "sqlite":
        if url.host or url.username or url.query or url.database in (None, "", ":memory:"):
            raise SetupError(f"a SQLite URL must name a file, and nothing else: {_EXAMPLES}")
        return url.set(drivername="sqlite")
    if backend not in ("postgres", "postgresql"):
        raise SetupError(f"the database must be SQLite or PostgreSQL, not {backend}: {_EXAMPLES}")
    if "@" in f"{url.host}{url.database}":
        raise SetupError("the database URL holds a second @: write it as %40 in a password")
    if find_spec("psycopg") is None:
        raise SetupError(
            "PostgreSQL needs the postgres extra: run pip install '.[server,postgres]' "
            "in a clone of Hushtally"
        )
    return url.set(drivername="postgresql+psycopg", query=_POSTGRES_DEFAULTS | dict(url.query))


def sqlite_engine(url: URL, *, writing: bool) -> Engine:
    """SQLite has one writer at a time, so this process's writers queue for one connection."""
    if sqlite3.sqlite_version_info < (3, 35):
        raise SetupError(f"SQLite 3.35 or newer is needed, and Python has {sqlite3.sqlite_version}")
    engine = _engine(url, 1 if writing else 4, connect_args={"timeout": WAIT_SECONDS})

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.isolation_level = None  # The driver would leave reads outside a transaction.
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


def postgres_engine(url: URL, *, writing: bool) -> Engine:
    """Readers see one snapshot. Writers see each other's commits, and are ordered by locks."""
    isolation = "READ COMMITTED" if writing else "REPEATABLE READ"
    engine = _engine(url, 3 if writing else 4, isolation_level=isolation, pool_pre_ping=True)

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
