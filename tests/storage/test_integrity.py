"""Databases that are not ours, are incomplete, or may only be read."""

import hashlib
import shutil
import sqlite3
from contextlib import closing

import psycopg
import pytest

from hushtally_server.errors import SetupError
from hushtally_server.storage.batches import store
from hushtally_server.storage.integrity import opened_for_verifying
from hushtally_server.storage.migrate import migrate, opened, require_revision, stored_revision
from tests.faults.load import hushtally
from tests.storage.rows import batch, create, everything


def contents(folder):
    return {file.name: hashlib.sha256(file.read_bytes()).digest() for file in folder.iterdir()}


@pytest.mark.parametrize("revision", ["0001", "0000", "ae1027a6acf3", None])
def test_another_applications_alembic_table_is_not_taken_for_ours(url, tmp_path, revision):
    file = tmp_path / "hushtally.db"
    with closing(sqlite3.connect(file) if "sqlite:" in url else psycopg.connect(url)) as other:
        other.execute("CREATE TABLE alembic_version (version_num varchar(32) PRIMARY KEY)")
        if revision:
            other.execute(f"INSERT INTO alembic_version VALUES ('{revision}')")
        other.commit()
    before = contents(tmp_path)
    with pytest.raises(SetupError, match="another application's"), opened(url) as database:
        migrate(database)
    assert contents(tmp_path) == before
    with opened(url) as database:
        with pytest.raises(SetupError, match="another application's"):
            require_revision(database)
        with database.read() as connection:
            assert stored_revision(connection) is None
    assert everything(url) == {"alembic_version": [{"version_num": revision}] * bool(revision)}


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        ("DELETE FROM keys", "the ticket key is missing"),
        (
            "UPDATE keys SET value = (SELECT identity FROM collections)",
            "not that of the collection",
        ),
        ("DROP TABLE tokens", "the table tokens is missing"),
        ("DROP TABLE candidates", "the table candidates is missing"),
        ("DELETE FROM collections", "rows of a collection that is missing"),
    ],
)
def test_verify_refuses_an_incomplete_database(database, url, damage, named):
    store(database, [batch(create(database), [(1, 0, 0, 0)])])
    with opened_for_verifying(url):
        pass
    with database.write() as connection:
        connection.exec_driver_sql(damage)
    with pytest.raises(SetupError, match=named), opened_for_verifying(url):
        pass


def test_verify_cannot_write(database, url):
    with (
        pytest.raises(SetupError, match=r"read-?only"),
        opened_for_verifying(url) as inspected,
        inspected.read() as connection,
    ):
        connection.exec_driver_sql("DELETE FROM keys")


@pytest.mark.parametrize("backup", ["VACUUM INTO", "a copy in WAL mode"])
def test_verify_leaves_a_read_only_sqlite_backup_and_its_folder_as_they_were(tmp_path, backup):
    live, folder = tmp_path / "live.db", tmp_path / "back ups #1 é"
    folder.mkdir()
    with opened(f"sqlite:///{live}") as database:
        migrate(database)
        store(database, [batch(create(database), [(1, 0, 0, 0)])])
    if backup == "VACUUM INTO":
        with closing(sqlite3.connect(live)) as connection:
            connection.execute("VACUUM INTO ?", [str(folder / "backup.db")])
    else:
        shutil.copy(live, folder / "backup.db")
    (folder / "backup.db").chmod(0o400)
    folder.chmod(0o500)
    # Root can write there anyway, so the folder's time shows whether a file came and went.
    before = contents(folder), folder.stat().st_mtime_ns
    verified = hushtally("verify", "--database", f"sqlite:///{folder / 'backup.db'}")
    assert "c: 1 reports, ok" in verified.stdout, verified.stderr
    assert (contents(folder), folder.stat().st_mtime_ns) == before


def test_verify_runs_on_a_postgres_that_cannot_write(postgres):
    url = postgres.new_database()
    with opened(url) as database:
        migrate(database)
        create(database)
    with psycopg.connect(url) as operator:
        name = operator.info.dbname
        operator.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    assert "c: 0 reports, ok" in hushtally("verify", "--database", url).stdout
