"""Bringing a database to the schema of this release."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sqlalchemy import Connection, exc, inspect, text

from hushtally_server.errors import SetupError
from hushtally_server.storage.database import (
    SETUP_LOCK,
    Database,
    DatabaseUnavailable,
    first_line,
    is_postgres,
    lock,
)
from hushtally_server.storage.schema import REVISION


@contextmanager
def opened(url: str) -> Iterator[Database]:
    """A database for an operator's command. Its failures become one-line SetupErrors."""
    database = Database(url)
    try:
        yield database
    except DatabaseUnavailable as error:
        raise SetupError(f"cannot use {database}: {error.cause}") from None
    except exc.DBAPIError as error:
        raise SetupError(f"cannot use {database}: {first_line(error)}") from None
    finally:
        database.close()


def stored_revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return revision


def migrate(database: Database) -> str | None:
    """Upgrade in one transaction, and return the revision found. One replica does it at a time."""
    if database.file:
        _prepare_file(database.file)
    with database.write() as connection:
        if is_postgres(connection):
            _require_unicode(database, connection)
            # Another replica's migration may take long.
            connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
        lock(connection, SETUP_LOCK)
        found = stored_revision(connection)
        if found != REVISION:
            _refuse_unknown(database, found)
            _upgrade(connection)
    return found


def require_current(database: Database) -> None:
    """Raise SetupError unless the schema is this release's. It changes nothing."""
    if database.file and not database.file.exists():
        raise SetupError(f"{database} does not exist: name the right one with --database")
    with database.read() as connection:
        found = stored_revision(connection)
    _refuse_unknown(database, found)
    if found != REVISION:
        raise SetupError(f"{database} is not migrated: run hushtally migrate")


def _require_unicode(database: Database, connection: Connection) -> None:
    encoding = connection.scalar(text("SHOW server_encoding"))
    if encoding not in ("UTF8", "SQL_ASCII"):  # SQL_ASCII stores any bytes unchanged.
        raise SetupError(
            f"{database} has the encoding {encoding}, which cannot hold every label: "
            "create one with ENCODING 'UTF8'"
        )


def _refuse_unknown(database: Database, found: str | None) -> None:
    # Revisions are numbered in sequence.
    if found is not None and not (len(found) == len(REVISION) and found <= REVISION):
        raise SetupError(
            f"{database} is at schema revision {found}, newer than this Hushtally's {REVISION}: "
            "upgrade Hushtally, or restore a backup from before the migration"
        )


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
