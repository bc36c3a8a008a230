"""What release 0.1 stored opens whole: its database, its SDK's state and the record of `send`."""

import json
from types import SimpleNamespace

import pytest

from tests.support.server import Server

SENT, QUEUED, PREPARED = [0, 1, 2], [3, 4], [5, 6]
PEOPLE = "id,os,plan,group\nann,linux,free,a\nbo,mac,pro,b\n"
WAYS_TO_SEND = {"by-position": [], "by-id": ["--id-column", "id"]}


def send(version, server, name):
    access = ["--url", server.url, "--token", server.token, "--state-dir", "record"]
    command = ["-m", "hushtally_server", "send", name, f"{name}.csv", *WAYS_TO_SEND[name]]
    done = json.loads(version.python(*command, *access, "--json", cwd=server.folder))
    return done["sent"], done["already_sent"]


@pytest.fixture(scope="module")
def upgraded(released, current, mechanisms, tmp_path_factory):
    """Release 0.1 is used and stopped, and this server takes over its database and its port."""
    folder = tmp_path_factory.mktemp("upgrade")
    with Server(folder, env=released.env) as server:
        admin = {"url": server.url, "token": server.token}
        others = dict.fromkeys(["app", "later", *WAYS_TO_SEND])
        released.run("create", **admin, mechanisms=mechanisms | others)
        names, users = list(mechanisms), list(range(40))
        released.run("device", url=server.url, state_dir=folder / "bulk", names=names, report=users)
        reader = {"url": server.url, "token": released.run("create_token", **admin), "names": names}
        held = released.run("read", **reader)

        for name in WAYS_TO_SEND:
            (folder / f"{name}.csv").write_text(PEOPLE)
            assert send(released, server, name) == (2, 0)

        app = {"url": server.url, "state_dir": folder / "app", "names": ["app"]}
        released.run("device", **app, report=SENT, prepare=QUEUED + PREPARED)
        server.stop()
        offline = released.run("device", **app, report=QUEUED, online=False)
        assert offline["counts"] == {"recorded": len(QUEUED)}
        # With no server, only a ticket that 0.1 prepared lets this SDK record a report.
        prepared = current.run("device", **app, report=PREPARED, online=False)

        server.env |= current.env
        server.start()
        yield SimpleNamespace(server=server, reader=reader, held=held, app=app, prepared=prepared)


def test_the_database_keeps_its_definitions_tokens_reports_and_tallies(upgraded, current):
    assert all(len(held["export"].splitlines()) == 41 for held in upgraded.held.values())
    assert current.run("read", **upgraded.reader) == upgraded.held


def test_the_sdks_queue_tickets_and_record_carry_over(upgraded, current, released):
    everyone = SENT + QUEUED + PREPARED
    assert upgraded.prepared["counts"] == {"recorded": len(PREPARED)}
    done = current.run("device", **upgraded.app, report=everyone)
    assert done == {"counts": {"skipped": 7, "accepted": len(QUEUED + PREPARED)}, "errors": []}
    assert upgraded.server.admin.get("/v1/collections/app/stats").json()["reports"] == 7
    # Apps of both versions may share a state folder, so 0.1 must still read it.
    done = released.run("device", **upgraded.app, report=everyone)
    assert done == {"counts": {"skipped": 7}, "errors": []}


def test_the_epsilon_that_was_spent_still_counts(upgraded, current):
    """User 0 has spent 2 on each of 7 collections, and user 99 is new."""
    state = {"state_dir": upgraded.server.folder / "bulk", "names": ["later"]}
    done = current.run("device", **upgraded.app | state, report=[0, 99], budget=15.0)
    assert (done["counts"]["dropped"], done["counts"]["recorded"]) == (1, 1)
    assert done["errors"] == ["BudgetExceeded"]


@pytest.mark.parametrize("name", WAYS_TO_SEND)
def test_send_knows_the_rows_that_were_sent(upgraded, current, name):
    (upgraded.server.folder / f"{name}.csv").write_text(PEOPLE + "cy,mac,free,a\n")
    assert send(current, upgraded.server, name) == (1, 2)
    assert upgraded.server.admin.get(f"/v1/collections/{name}/stats").json()["reports"] == 3
