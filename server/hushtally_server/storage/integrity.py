"""Finding the traces of a partial restore, which tallies that match their reports can hide."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, Table, inspect, select

from hushtally_server.errors import SetupError
from hushtally_server.storage import ticket_key
from hushtally_server.storage.database import Database
from hushtally_server.storage.migrate import RESTORE_AGAIN, opened, require_revision
from hushtally_server.storage.schema import collections, tables_at


@contextmanager
def opened_for_verifying(url: str) -> Iterator[Database]:
    """Open a database read-only. Raise SetupError unless it is complete.

    It may be an earlier release's, such as a backup from before an upgrade: no migration has
    changed how reports and tallies are stored.
    """
    with opened(url, read_only=True) as database:
        tables = tables_at(require_revision(database))
        with database.read() as connection:
            fault = (
                _schema_fault(connection, tables)
                or key_fault(connection)
                or _orphan_fault(connection, tables)
            )
        if fault:
            raise SetupError(f"{database} is incomplete, as {fault}: {RESTORE_AGAIN}")
        yield database


def key_fault(connection: Connection) -> str | None:
    """What is wrong with the ticket key, if anything."""
    if not ticket_key.exists(connection):
        return "the ticket key is missing"
    if names := ticket_key.collections_of_another_key(connection):
        more = f" and {len(names) - 1:,} more" if len(names) > 1 else ""
        return f"the ticket key is not that of the collection {names[0]!r}{more}"
    return None


def _schema_fault(connection: Connection, tables: list[Table]) -> str | None:
    inspector = inspect(connection)
    for name in (table.name for table in tables):
        if not inspector.has_table(name):
            return f"the table {name} is missing"
        # pg_restore adds the keys last. Without them a report could be counted twice.
        if not inspector.get_pk_constraint(name)["constrained_columns"]:
            return f"the table {name} has no primary key"
    return None


def _orphan_fault(connection: Connection, tables: list[Table]) -> str | None:
    for table in tables:
        if (owner := table.c.get("collection_id")) is not None:
            orphans = select(owner).where(owner.not_in(select(collections.c.id))).limit(1)
            if connection.execute(orphans).first():
                return f"the table {table.name} has rows of a collection that is missing"
    return None
