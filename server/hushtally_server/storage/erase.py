"""Deleting a collection: it is hidden at once, and its reports are then erased in steps.

Erasing millions of reports in one transaction would stop all collection on SQLite. So a collection
first loses its name, and its tallies and reports go in short transactions. Its row goes last, which
lets the next start finish an erasure that a crash cut short.
"""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, delete, select, tuple_, update

from hushtally_server.errors import Unavailable
from hushtally_server.storage import catalog
from hushtally_server.storage.catalog import Collection
from hushtally_server.storage.database import Database, is_postgres, lock
from hushtally_server.storage.engines import WAIT_SECONDS
from hushtally_server.storage.schema import (
    candidates,
    collections,
    day_counts,
    refusals,
    reports,
    tally_blocks,
)

_STEP = 20_000
_BLOCKS_IN_A_STEP = 2_000
# Rebuilding a SQLite file stops all collection while it runs.
_REBUILD_BYTES = 32 * 2**20


def mark_deleted(database: Database, collection: Collection) -> None:
    """Wait for the commits under way, and make the collection unknown to every replica."""
    with database.write() as connection:
        if catalog.lock_state(connection, collection, shared=False) is None:
            raise catalog.missing(collection.definition.name)
        connection.execute(
            update(collections)
            .where(collections.c.id == collection.id)
            .values(name=None, state="erasing", definition="")
        )


def erase_deleted(database: Database, stop: threading.Event) -> None:
    """Erase every collection that is marked as deleted, unless `stop` is set first."""
    with database.read() as connection:
        numbers = connection.scalars(select(collections.c.id).where(collections.c.name.is_(None)))
        deleted = list(numbers)
    for number in deleted:
        while _erase_blocks_step(database, number):
            _pause(stop)
        start: int | None = -(2**63)
        while (start := _erase_step(database, number, start)) is not None:
            _pause(stop)
    if deleted and database.file:
        _rebuild_if_small(database)
        _empty_log(database, stop)


def _pause(stop: threading.Event) -> None:
    """Let waiting writers in."""
    if stop.wait(0.005):
        raise Unavailable("the server is stopping: its next start finishes the erasure")


@contextmanager
def _step(database: Database, number: int) -> Iterator[Connection]:
    """The transaction of one step, whose statements follow the index whatever the statistics."""
    with database.write() as connection:
        lock(connection, number)
        if is_postgres(connection):
            connection.exec_driver_sql(
                "SET LOCAL enable_sort = off; SET LOCAL enable_seqscan = off"
            )
        yield connection


def _erase_blocks_step(database: Database, number: int) -> bool:
    """Erase some tallies, which may outweigh the reports. Return whether any are left."""
    own = tally_blocks.c.collection_id == number
    key = tally_blocks.c.day, tally_blocks.c.group_number, tally_blocks.c.block
    with _step(database, number) as connection:
        end = connection.execute(
            select(*key).where(own).order_by(*key).offset(_BLOCKS_IN_A_STEP).limit(1)
        ).first()
        connection.execute(
            delete(tally_blocks).where(own if end is None else own & (tuple_(*key) < tuple(end)))
        )
    return end is not None


def _erase_step(database: Database, number: int, start: int | None) -> int | None:
    """Erase some reports from the seed `start` on. Return where to go on, or None at the end."""
    rest = (reports.c.collection_id == number) & (reports.c.seed >= start)
    with _step(database, number) as connection:
        end: int | None = connection.scalar(
            select(reports.c.seed).where(rest).order_by(reports.c.seed).offset(_STEP).limit(1)
        )
        connection.execute(
            delete(reports).where(rest if end is None else rest & (reports.c.seed <= end))
        )
        if end is None:
            for table in (day_counts, refusals, candidates):
                connection.execute(delete(table).where(table.c.collection_id == number))
            connection.execute(delete(collections).where(collections.c.id == number))
    return end


def _rebuild_if_small(database: Database) -> None:
    """Run VACUUM, since secure_delete can leave a stale copy in another collection's page."""
    with _sqlite_writer(database, "temp_store", "MEMORY") as connection:
        (in_use,) = connection.execute(
            "SELECT (page_count - freelist_count) * page_size "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        ).fetchone()
        if in_use <= _REBUILD_BYTES:
            try:
                connection.execute("VACUUM")
            except sqlite3.OperationalError as error:
                logging.getLogger("hushtally").warning("No VACUUM after a deletion: %s", error)


def _empty_log(database: Database, stop: threading.Event) -> None:
    """Copy the zeroed pages into the SQLite file, and drop the log's older copies of them."""
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        # A checkpoint holds up writers while it waits for readers, so each try waits only briefly.
        with _sqlite_writer(database, "busy_timeout", "200") as connection:
            busy, _, _ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        if not busy or stop.wait(0.2) or time.monotonic() > deadline:
            return


@contextmanager
def _sqlite_writer(database: Database, pragma: str, value: str) -> Iterator[sqlite3.Connection]:
    """This process's one writing connection, outside a transaction, with a pragma changed.

    A second connection could checkpoint while this one commits: see `write_lock`.
    """
    with database.write() as held:
        connection = held.connection.driver_connection
        assert isinstance(connection, sqlite3.Connection)
        connection.commit()  # Neither VACUUM nor a checkpoint can run in a transaction.
        (before,) = connection.execute(f"PRAGMA {pragma}").fetchone()
        connection.execute(f"PRAGMA {pragma} = {value}")
        try:
            yield connection
        finally:
            connection.execute(f"PRAGMA {pragma} = {before}")
