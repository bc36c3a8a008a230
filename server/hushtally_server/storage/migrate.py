"""Bringing a database to the schema of this release."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import Connection, exc, inspect, text

from hushtally_server.errors import SetupError
from hushtally_server.storage import ticket_key
from hushtally_server.storage.database import (
    SETUP_LOCK,
    Database,
    DatabaseUnavailable,
    first_line,
    is_postgres,
    lock,
)
from hushtally_server.storage.engines import in_wal_mode
from hushtally_server.storage.schema import REVISION, tally_blocks

RESTORE_AGAIN = "restore the backup again, into an empty database and in one transaction"


@contextmanager
def opened(url: str, *, read_only: bool = False) -> Iterator[Database]:
    """A database for an operator's command. Its failures become one-line SetupErrors."""
    database = Database(url, read_only=read_only)
    try:
        yield database
    except DatabaseUnavailable as error:
        raise SetupError(f"cannot use {database}: {error.cause}") from None
    except exc.DBAPIError as error:
        raise SetupError(f"cannot use {database}: {first_line(error)}") from None
    finally:
        database.close()


def stored_revision(connection: Connection) -> str | None:
    """The revision of Hushtally's schema, or None. Another application's does not count."""
    if not all(_marker_tables(connection)):
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return revision


def migrate(database: Database) -> str | None:
    """Upgrade in one transaction, and return the revision found. One replica does it at a time."""
    if database.file:
        _prepare_file(database.file)
        if not in_wal_mode(database.file):
            # The writer would change the journal mode of a file that may be another application's.
            probe = Database(database.url, read_only=True)
            with closing(probe), suppress(DatabaseUnavailable), probe.read() as connection:
                _known_revision(database, connection)
    with database.write() as connection:
        if is_postgres(connection):
            _require_unicode(database, connection)
            # Another replica's migration may take long.
            connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
        lock(connection, SETUP_LOCK)
        found = _known_revision(database, connection)
        if found != REVISION:
            _upgrade(connection)
        if found is None:
            ticket_key.mark_as_new(connection)
    return found


def require_revision(database: Database) -> str:
    """The schema's revision, which may be an earlier release's. It changes nothing.

    Raise SetupError if the database has none, or one that this release does not know.
    """
    if database.file and not database.file.exists():
        raise SetupError(f"{database} does not exist: name the right one with --database")
    with database.read() as connection:
        found = _known_revision(database, connection)
    if found is None:
        raise SetupError(f"{database} is not migrated: run hushtally migrate")
    return found


def _require_unicode(database: Database, connection: Connection) -> None:
    encoding = connection.scalar(text("SHOW server_encoding"))
    if encoding not in ("UTF8", "SQL_ASCII"):  # SQL_ASCII stores any bytes unchanged.
        raise SetupError(
            f"{database} has the encoding {encoding}, which cannot hold every label: "
            "create one with ENCODING 'UTF8'"
        )


def _marker_tables(connection: Connection) -> tuple[bool, bool]:
    """Whether Alembic's table exists, which any application may have, and whether ours does."""
    inspector = inspect(connection)
    return inspector.has_table("alembic_version"), inspector.has_table(tally_blocks.name)


def _known_revision(database: Database, connection: Connection) -> str | None:
    """The stored revision, or None if Hushtally is new here. Anything else is a SetupError."""
    has_alembic, has_ours = _marker_tables(connection)
    if has_alembic and not has_ours:
        raise SetupError(
            f"{database} has an alembic_version table without Hushtally's tables, so it is another "
            "application's or partly restored: give Hushtally a database of its own"
        )
    found = stored_revision(connection)
    if has_ours and found is None:
        raise SetupError(f"{database} has no schema revision: {RESTORE_AGAIN}")
    # Revisions are numbered in sequence.
    if found is not None and not (len(found) == len(REVISION) and found <= REVISION):
        raise SetupError(
            f"{database} is at schema revision {found}, newer than this Hushtally's {REVISION}: "
            "upgrade Hushtally, or restore a backup from before the migration"
        )
    return found


def _upgrade(connection: Connection) -> None:
    # Alembic is slow to import, and most starts have nothing to migrate.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "hushtally_migrations:")
    command.upgrade(config, "head")


def _prepare_file(file: Path) -> None:
    """Create the file private to this user: it will hold the ticket key."""
    try:
        with suppress(FileExistsError):
            os.close(os.open(file, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
    except OSError as error:
        raise SetupError(f"cannot create {file.absolute()}: {error.strerror}") from None
    if not os.access(file, os.W_OK):
        raise SetupError(f"cannot write to {file.absolute()}: check its owner and permissions")
