"""The manual's backups and restores, and what `verify` says of one that went wrong."""

import re
import shutil

import psycopg
import pytest

from hushtally_server.errors import SetupError
from hushtally_server.ingest.tickets import signer_for
from hushtally_server.ingest.validation import check_reports
from hushtally_server.storage.batches import BatchOutcome, store
from hushtally_server.storage.catalog import Catalog
from hushtally_server.storage.integrity import opened_for_verifying
from hushtally_server.storage.migrate import migrate, opened
from tests.deploy.files import ROOT
from tests.deploy.manual import code_blocks, shell
from tests.storage.rows import batch, create, everything
from tests.support.postgres import Postgres
from tests.support.server import Server

# There are no containers here, so each Compose command runs its program on this machine.
COMPOSE = """docker() {
    case "$2" in
        exec) shift 4; "$@" ;;
        run) shift 4; hushtally "$@" --database postgresql:///hushtally ;;
        *) echo "$*" ;;
    esac
}
"""


def fill(url):
    """Store reports that make up most of a dump, and return one that a device has yet to send."""
    with opened(url) as database:
        migrate(database)
        collection = create(database)
        store(database, [batch(collection, [(seed**5, 0, 0, 0) for seed in range(5000)])])
    return {"ticket": signer_for(collection).issue(1)[0]["ticket"], "signal": 0}


def is_accepted(url, report):
    with opened(url) as database:
        collection, _ = Catalog(database).find("c")
        return store(database, [check_reports(collection, [report])]) == [BatchOutcome(accepted=1)]


def succeeds(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def check_backup(run, command, file):
    """The file is private and ignored by git, and a second run does not replace it."""
    succeeds(run(command))
    assert file.stat().st_mode & 0o777 == 0o600
    content = file.read_bytes()
    assert run(command).returncode != 0
    assert file.read_bytes() == content
    shutil.copy(ROOT / ".gitignore", file.parent)
    succeeds(run(f"git init --quiet && git check-ignore {file.name}"))


@pytest.fixture(scope="module")
def cluster():
    """A PostgreSQL of this module's own, since the manual names its roles and databases."""
    with Postgres() as running:
        with psycopg.connect(running.url("postgres"), autocommit=True) as connection:
            connection.execute(
                f"CREATE ROLE hushtally LOGIN CREATEDB PASSWORD '{running.password}'"
            )
        yield running


@pytest.fixture
def run(cluster, tmp_path):
    """Runs a command as the role hushtally, which starts with one empty database of its name."""
    env = {"PGHOST": "127.0.0.1", "PGPORT": str(cluster.port), "PGUSER": "hushtally"}
    env["PGPASSWORD"] = cluster.password

    def run(command):
        return shell(COMPOSE + command, tmp_path, env, cluster.programs)

    succeeds(run("dropdb --if-exists restored; dropdb --if-exists hushtally; createdb hushtally"))
    return run


def url_of(cluster, name):
    return cluster.url(name).replace("postgres:", "hushtally:")


def start_afresh(run, url):
    """Replace the database with what a server makes on a new volume."""
    succeeds(run("dropdb hushtally && createdb hushtally"))
    with opened(url) as database:
        migrate(database)


def test_a_sqlite_backup_restores_whole(tmp_path):
    backup, restore = code_blocks("operations.md", "SQLite")
    url, restored = (f"sqlite:///{tmp_path / name}.db" for name in ("hushtally", "restored"))
    queued = fill(url)
    check_backup(lambda command: shell(command, tmp_path), backup, tmp_path / "backup.db")
    (tmp_path / "backup.db").chmod(0o400)
    assert "c: 5,000 reports, ok" in succeeds(shell(restore, tmp_path))
    assert (tmp_path / "restored.db").stat().st_mode & 0o777 == 0o600
    assert everything(restored) == everything(url)
    assert is_accepted(restored, queued)


def test_a_postgres_backup_restores_whole_or_not_at_all(cluster, run, tmp_path):
    backup, restore = code_blocks("operations.md", "PostgreSQL")
    assert not re.search(r"\$|://\S*@", backup + restore)  # No password can enter a command line.
    url, restored = url_of(cluster, "hushtally"), url_of(cluster, "restored")
    queued, dump = fill(url), tmp_path / "backup.dump"
    check_backup(run, backup, dump)
    whole = dump.read_bytes()

    dump.write_bytes(whole[: len(whole) // 2])
    assert run(restore).returncode != 0
    assert everything(restored) == {}

    dump.write_bytes(whole)
    succeeds(run("dropdb restored"))
    assert "c: 5,000 reports, ok" in succeeds(run(restore))
    assert everything(restored) == everything(url)
    assert is_accepted(restored, queued)


def test_the_compose_restore_replaces_a_migrated_database_whole_or_not_at_all(
    cluster, run, tmp_path
):
    backup, restore = code_blocks("docker.md", "Backup and restore")
    url, dump = url_of(cluster, "hushtally"), tmp_path / "backup.dump"
    queued = fill(url)
    check_backup(run, backup, dump)
    whole, saved = dump.read_bytes(), everything(url)
    start_afresh(run, url)
    fresh = everything(url)

    dump.write_bytes(whole[: len(whole) // 2])
    failed = run(restore)
    assert failed.returncode != 0
    assert "--detach api" not in failed.stdout
    assert everything(url) == fresh

    dump.write_bytes(whole)
    assert "--detach api" in succeeds(run(restore))
    assert everything(url) == saved
    assert is_accepted(url, queued)


@pytest.mark.parametrize("made_by", ["this release", "release 0.1"])
def test_a_restore_that_skipped_the_ticket_key_fails_verify(cluster, run, tmp_path, made_by):
    url = url_of(cluster, "hushtally")
    if made_by == "this release":
        fill(url)
    else:
        with psycopg.connect(url) as connection:
            connection.execute((ROOT / "tests/storage/release_0_1/postgres.sql").read_text("utf-8"))
    succeeds(run("pg_dump --format=custom --file=backup.dump hushtally"))
    reports = everything(url)["reports"]
    start_afresh(run, url)
    run("pg_restore --no-owner --dbname=hushtally backup.dump")
    assert everything(url)["reports"] == reports

    verified = run("hushtally verify --database postgresql:///hushtally")
    assert verified.returncode == 1
    assert "the ticket key is not that of the collection" in verified.stderr
    with Server(tmp_path, url) as server:
        assert "Warning: the ticket key is not that of" in server.log.read_text()


@pytest.mark.parametrize(
    ("sections", "named"),
    [
        ("--schema-only", "no schema revision"),
        ("--section=pre-data --section=data", "no primary key"),
    ],
)
def test_a_restore_that_stopped_early_fails_verify(cluster, run, sections, named):
    fill(url_of(cluster, "hushtally"))
    copy = f"pg_dump --format=custom hushtally | pg_restore {sections} --dbname=restored"
    succeeds(run(f"createdb restored && {copy}"))
    with pytest.raises(SetupError, match=named), opened_for_verifying(url_of(cluster, "restored")):
        pass
