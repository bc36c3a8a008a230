"""Migrating, durability, erasing and verifying."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

import hushtally_migrations
from hushtally_server.errors import NotFound, SetupError, Unavailable
from hushtally_server.storage import erase, scan, schema, tokens, write_lock
from hushtally_server.storage.batches import CheckedBatch, store
from hushtally_server.storage.database import Database
from hushtally_server.storage.migrate import migrate, opened, require_revision
from hushtally_server.storage.tallies import StoredSlice
from hushtally_server.storage.verify import verify
from hushtally_server.storage.write_lock import checkpoints_can_race
from tests.storage.rows import batch, create, everything


def test_the_migrations_build_the_schema_that_the_code_uses(database):
    assert ScriptDirectory(hushtally_migrations.__path__[0]).get_heads() == [schema.REVISION]
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_replicas_that_start_together_migrate_once_and_make_one_token(url):
    together = threading.Barrier(4)

    def start(_):
        with opened(url) as database:
            together.wait()
            found = migrate(database)
            together.wait()
            return found, tokens.create_first_admin(database)

    with ThreadPoolExecutor(4) as threads:
        found, made = zip(*threads.map(start, range(4)), strict=True)
    assert found.count(None) == 1
    assert made.count(None) == 3
    assert len(everything(url)["keys"]) == 1


def test_a_newer_database_is_refused_and_left_alone(database, url):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    before = everything(url)
    for action in (migrate, require_revision):
        with pytest.raises(SetupError, match="9999, newer than this Hushtally"):
            action(database)
    assert everything(url) == before


def test_a_migration_that_fails_changes_nothing(url):
    with opened(url) as database, database.write() as connection:
        connection.exec_driver_sql("CREATE TABLE reports (mine int)")
    with pytest.raises(SetupError, match="already exists"), opened(url) as database:
        migrate(database)
    assert everything(url) == {"reports": []}


def test_sqlite_syncs_every_commit_to_a_private_file(tmp_path):
    with opened(f"sqlite:///{tmp_path / 'new.db'}") as database:
        migrate(database)
        with database.write() as connection:
            assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
            assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 2  # FULL
        assert {file.stat().st_mode & 0o777 for file in tmp_path.iterdir()} == {0o600}


def test_postgres_commits_synchronously_whatever_the_databases_default(postgres):
    url = postgres.new_database()
    with psycopg.connect(url) as connection:
        connection.execute(f"ALTER DATABASE {connection.info.dbname} SET synchronous_commit = off")
    with opened(url) as database, database.write() as connection:
        assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"


def test_an_interrupted_erasure_is_finished_later_and_spares_the_neighbours(database, url):
    kept, deleted = create(database, "kept"), create(database, "deleted")
    store(database, [batch(kept, [(1, 1, 1, 0)])])
    rows = [(seed, 0, 0, 0) for seed in (-(2**63), *range(25_000), 2**63 - 1)]
    store(database, [batch(deleted, rows), CheckedBatch(deleted, [None], ["malformed"])])
    export = scan.pages(database, deleted, StoredSlice(deleted.id))
    next(export)
    erase.mark_deleted(database, deleted)
    with pytest.raises(NotFound):
        next(export)
    same_name, stop = create(database, "deleted"), threading.Event()
    stop.set()
    with pytest.raises(Unavailable):
        erase.erase_deleted(database, stop)

    erase.erase_deleted(database, threading.Event())

    left = everything(url)
    assert {row["id"] for row in left["collections"]} == {kept.id, same_name.id}
    owners = [
        [row["collection_id"] for row in left[t]] for t in ("reports", "day_counts", "tally_blocks")
    ]
    assert owners == [[kept.id]] * 3
    assert left["refusals"] == []


@pytest.mark.parametrize("rebuilt", [True, False])
def test_erasing_clears_sqlites_file_and_log(tmp_path, monkeypatch, rebuilt):
    if not rebuilt:
        monkeypatch.setattr(erase, "_REBUILD_BYTES", 0)
    draw, mark = random.Random(2), 0x7A5B3C1D

    def seeds_on_disk():
        return sum(file.read_bytes().count(mark.to_bytes(4)) for file in tmp_path.iterdir())

    # About one layout in seven leaves a stale copy in a neighbour's page, so try many.
    for layout in range(20):
        with closing(Database(f"sqlite:///{tmp_path / f'{layout}.db'}")) as database:
            migrate(database)
            marked = {high: create(database, str(high)) for high in (1, mark, 2)}
            for high in list(marked) * 5:
                seeds = [high << 32 | draw.getrandbits(32) for _ in range(draw.randrange(50, 400))]
                store(database, [batch(marked[high], [(seed, 0, 0, 0) for seed in seeds])])
            assert seeds_on_disk() >= 250
            erase.mark_deleted(database, marked[mark])
            erase.erase_deleted(database, threading.Event())
            assert seeds_on_disk() <= (0 if rebuilt else 20)
        for file in tmp_path.iterdir():
            file.unlink()


def test_erasing_checkpoints_on_sqlites_one_writer_and_leaves_it_as_it_was(tmp_path):
    with opened(f"sqlite:///{tmp_path / 'new.db'}") as database:
        migrate(database)
        erase.mark_deleted(database, create(database))
        with database.write() as connection:
            writer, statements = connection.connection.driver_connection, []

        def pragmas():
            return [
                writer.execute(f"PRAGMA {p}").fetchone() for p in ("busy_timeout", "temp_store")
            ]

        before = pragmas()
        writer.set_trace_callback(statements.append)
        erase.erase_deleted(database, threading.Event())
        assert {"VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)"} <= set(statements)
        assert pragmas() == before


def test_writers_exclude_each_other_where_checkpoints_can_race(tmp_path, monkeypatch):
    monkeypatch.setattr(write_lock, "checkpoints_can_race", lambda: True)
    monkeypatch.setattr(write_lock, "WAIT_SECONDS", 0.05)
    url = f"sqlite:///{tmp_path / 'hushtally.db'}"
    with closing(Database(url)) as first, closing(Database(url)) as second:
        with first.write() as held:
            # SQLite's own lock ends here, before the checkpoint that follows a commit.
            held.connection.driver_connection.commit()
            with pytest.raises(Unavailable), second.write():
                pass
        with second.write() as connection:
            assert connection.exec_driver_sql("SELECT 1").scalar() == 1


def test_the_releases_of_sqlite_whose_checkpoints_can_race():
    assert all(map(checkpoints_can_race, [(3, 40, 1), (3, 44, 5), (3, 45, 0), (3, 51, 2)]))
    assert not any(map(checkpoints_can_race, [(3, 44, 6), (3, 50, 7), (3, 51, 3), (3, 53, 0)]))


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        ("DELETE FROM reports WHERE seed = 1", "1 reports are stored, 2 tallied"),
        ("UPDATE reports SET signal = 2 WHERE seed = 1", "counts are not those"),
        ("UPDATE reports SET signal = 77 WHERE seed = 1", "counts are not those"),
        ("DELETE FROM tally_blocks WHERE day = 1", "counts are not those"),
        ("UPDATE tally_blocks SET block = 5 WHERE day = 1", "cannot be read"),
        ("DELETE FROM reports WHERE day = 1", "a tally, and no report"),
    ],
)
def test_verify_names_the_day_and_group_of_a_damaged_tally(database, damage, named):
    collection = create(database, groups=["a"])
    store(database, [batch(collection, [(1, 0, 0, 1), (2, 0, 1, 1)])], day=1)
    store(database, [batch(collection, [(3, 0, 0, 0), (4, 0, 1, 1)])], day=2)
    with database.write() as connection:
        assert verify(connection, collection) == (4, [])
        connection.exec_driver_sql(damage)
        _, (fault,) = verify(connection, collection)
    assert fault.startswith("1970-01-02, group 'a': ")
    assert named in fault
