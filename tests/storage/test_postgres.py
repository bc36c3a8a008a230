"""PostgreSQL servers that are set up, or behave, otherwise than by default."""

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

import psycopg
import pytest

from hushtally_server.errors import SetupError, Unavailable
from hushtally_server.storage import engines, scan
from hushtally_server.storage.batches import BatchOutcome, store
from hushtally_server.storage.database import SETUP_LOCK, Database, lock
from hushtally_server.storage.migrate import migrate, opened
from hushtally_server.storage.tallies import StoredSlice
from tests.storage.rows import batch, create


def test_a_database_without_an_encoding_keeps_any_label(postgres):
    with opened(postgres.new_database("TEMPLATE template0 ENCODING 'SQL_ASCII'")) as database:
        migrate(database)
        assert create(database, groups=["é😀"]).definition.groups == ["é😀"]


def test_a_database_in_a_narrow_encoding_is_refused(postgres):
    url = postgres.new_database("TEMPLATE template0 ENCODING 'LATIN1'")
    with pytest.raises(SetupError, match=r"LATIN1.*UTF8"), opened(url) as database:
        migrate(database)


def test_no_connection_is_kept_to_a_server_that_cannot_write(postgres):
    url = postgres.new_database()
    with psycopg.connect(url, autocommit=True) as operator, closing(Database(url)) as database:
        alter = f"ALTER DATABASE {operator.info.dbname} SET default_transaction_read_only ="
        operator.execute(f"{alter} on")
        with pytest.raises(Unavailable):
            migrate(database)
        operator.execute(f"{alter} off")
        assert migrate(database) is None


def test_a_wait_for_a_lock_ends_and_stores_nothing(postgres, monkeypatch):
    monkeypatch.setattr(engines, "WAIT_SECONDS", 1)
    url = postgres.new_database()
    with opened(url) as database, ThreadPoolExecutor(2) as threads:
        migrate(database)
        collection = create(database)
        batches = [batch(collection, [(1, 0, 0, 0)])]
        with psycopg.connect(url) as operator:
            operator.execute("LOCK TABLE reports")  # As VACUUM FULL does.
            writing = threads.submit(store, database, batches)
            reading = threads.submit(
                list, scan.pages(database, collection, StoredSlice(collection.id))
            )
            for waiting in (writing, reading):
                assert "lock timeout" in waiting.exception(30).cause
        assert store(database, batches) == [BatchOutcome(accepted=1)]


def test_a_replica_waits_for_a_long_migration(postgres, monkeypatch):
    url = postgres.new_database()
    with opened(url) as first, opened(url) as second, ThreadPoolExecutor(1) as thread:
        with first.write() as connection:
            lock(connection, SETUP_LOCK)
            monkeypatch.setattr(engines, "WAIT_SECONDS", 1)
            migrating = thread.submit(migrate, second)
            assert not wait([migrating], 2).done
        assert migrating.result() is None
