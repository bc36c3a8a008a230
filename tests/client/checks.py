import sqlite3
import threading
from contextlib import closing


def kinds(errors):
    return [type(error) for error in errors]


def deliver(client, *arguments, **options):
    client.report(*arguments, **options)
    assert client.flush(30)


def sdk_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("hushtally-")}


def rows(state_dir, table):
    with closing(sqlite3.connect(state_dir / "state.sqlite3", timeout=30)) as connection:
        return connection.execute(f"SELECT * FROM {table}").fetchall()


def on_disk(state_dir):
    return b"".join(path.read_bytes() for path in state_dir.iterdir())


def stored_reports(server, name):
    """The lines of a real server's export, without the header."""
    return server.admin.get(f"/v1/collections/{name}/export").text.splitlines()[1:]
