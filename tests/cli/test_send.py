import csv
import os
import signal
import subprocess
import time
from collections import Counter
from pathlib import Path

import pytest

from hushtally_cli.sending import delivery
from tests.cli.sending import FAITHFUL, sent
from tests.cli.terminal import HUSHTALLY
from tests.support.server import Server


@pytest.fixture
def name(server):
    return server.create(**FAITHFUL, groups=["control", "treatment"])["name"]


def write(path, people, header="id,os"):
    """One row for each number in `people`."""
    rows = [f"u{number},{('linux', 'mac', 'windows')[number % 3]}" for number in people]
    Path(path).write_text("\n".join([header, *rows, ""]))
    os.utime(path, ns=(0, time.time_ns()))  # Some file systems' clocks tick slower than a test.
    return path


def held(server, name):
    return server.admin.get(f"/v1/collections/{name}/stats").json()["reports"]


def test_each_row_reaches_the_server_with_its_value_and_group(cli, name):
    Path("p.csv").write_text("Group;OS;age\nCONTROL;mac;3\ntreatment; Windows;4\n;mac;5\n")
    assert cli("send", name, "p.csv").out == "3 rows: 3 sent, 0 already sent.\n"
    Path("q.csv").write_text("arm,os\ntreatment,linux\n")
    cli("send", name, "q.csv", "--group-column", "arm")
    cli("send", name, write("r.csv", [0, 3]), "--group", "control")
    reports = csv.DictReader(cli("export", name).out.splitlines())
    assert Counter((report["signal"], report["group"]) for report in reports) == {
        ("1", "control"): 1,
        ("2", "treatment"): 1,
        ("1", ""): 1,
        ("0", "treatment"): 1,
        ("0", "control"): 2,
    }


def test_a_column_of_groups_that_goes_unread_is_pointed_out(cli, server, name):
    Path("p.csv").write_text("arm,os\ntreatment,linux\n,mac\n")
    assert "--group-column" in cli("send", name, "p.csv", "--dry-run").err
    assert cli("send", name, "p.csv", "--dry-run", "--group-column", "arm").err == ""
    assert cli("send", server.create()["name"], "p.csv", "--dry-run").err == ""


def test_nothing_is_sent_from_a_file_with_a_bad_last_row(cli, server, name):
    write("p.csv", range(21_000))
    assert cli("send", name, "p.csv", "--dry-run").out.startswith("21,000 rows checked")
    with open("p.csv", "a") as file:
        file.write("u,beos\n")
    assert "p.csv, line 21,002: 'beos' is not a label of 'os'" in cli.error("send", name, "p.csv")
    assert held(server, name) == 0


def test_a_file_run_again_saved_again_copied_or_moved_counts_once(cli, server, name):
    text = Path(write("p.csv", range(5))).read_text()
    assert sent(cli, name, "p.csv") == (5, 0)
    assert sent(cli, name, Path("p.csv").resolve()) == (0, 5)
    Path("p.csv").write_text("Export\n\n" + text.upper().replace(",", ";"), "utf-16")
    assert sent(cli, name, "p.csv") == (0, 5)
    Path("copy.csv").write_text(text)
    assert sent(cli, name, "copy.csv") == (0, 5)
    Path("p.csv").rename("moved.csv")
    assert sent(cli, name, "moved.csv") == (0, 5)
    assert sent(cli, name, "moved.csv", "--url", server.url + "/") == (0, 5)
    alias = server.url.replace("127.0.0.1", "localhost")
    assert sent(cli, name, "moved.csv", "--url", alias) == (0, 5)
    assert held(server, name) == 5


def test_only_appended_rows_are_sent(cli, server, name):
    cli("send", name, write("p.csv", range(30)))
    outcome = cli("send", name, write("p.csv", range(40)))
    assert outcome.out == "40 rows: 10 sent, 30 already sent.\n"
    assert "has changed since it was sent" in outcome.err
    assert sent(cli, name, write("p (1).csv", range(45))) == (5, 40)
    assert held(server, name) == 45


def test_different_files_of_one_length_both_count(cli, server, name):
    Path("b").mkdir()
    assert sent(cli, name, write("p.csv", range(3))) == (3, 0)
    assert sent(cli, name, write("b/p.csv", range(3, 6))) == (3, 0)
    assert sent(cli, name, write("p.csv", range(6, 9)), "--source", "march") == (3, 0)
    assert sent(cli, name, "p.csv") == (0, 3)
    assert held(server, name) == 9


def test_where_rows_cannot_be_matched_it_asks(cli, server, name):
    cli("send", name, write("p.csv", range(4)))
    assert "had 4 rows when it was sent" in cli.error("send", name, write("p.csv", range(1, 4)))
    Path("p.csv").unlink()
    message = cli.error("send", name, write("q.csv", range(4)))
    assert "has as many rows as" in message
    assert sent(cli, name, "q.csv", "--source", message.split("'")[-2]) == (0, 4)
    assert "without --id-column" in cli.error("send", name, "q.csv", "--id-column", "id")
    assert held(server, name) == 4


def test_ids_are_known_in_any_file_and_order(cli, server, name):
    assert sent(cli, name, write("p.csv", [1, 2, 3, 1]), "--id-column", "id") == (3, 1)
    assert sent(cli, name, write("q.csv", [4, 3, 2]), "--id-column", "ID") == (1, 2)
    assert "with --id-column id" in cli.error("send", name, "p.csv")
    assert held(server, name) == 4


def test_a_collection_made_again_does_not_get_a_second_answer(cli, server, name):
    cli("send", name, write("p.csv", range(3)))
    cli("delete", name, "--yes")
    server.create(name=name)
    assert "an earlier collection of that name" in cli.error("send", name, "p.csv")
    assert held(server, name) == 0
    assert sent(cli, server.create()["name"], "p.csv") == (3, 0)


def test_the_record_of_files_does_not_depend_on_their_values(cli, server, tmp_path):
    name = server.create(features=[{"name": "os", "labels": ["secret-a", "secret-bb"]}])["name"]
    for label in ("secret-a", "secret-bb"):
        Path("p.csv").write_text(f"id,os\nsecret-person,{label}\n")
        os.utime("p.csv", (1, 1))
        cli("send", name, "p.csv", "--state-dir", label, "--id-column", "id")
    first, second = tmp_path.glob("secret-*/*/files.db")
    assert first.read_bytes() == second.read_bytes()
    for path in tmp_path.glob("secret-*/*/*"):
        assert b"secret-person" not in path.read_bytes()
        assert path.stat().st_mode & 0o077 == 0


def test_a_killed_run_is_finished_by_the_next(cli, server, name):
    rows = 15_000
    with subprocess.Popen([*HUSHTALLY, "send", name, write("p.csv", range(rows))]) as process:
        while not held(server, name) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert 0 < held(server, name) < rows
    new, old = sent(cli, name, "p.csv")
    assert (new + old, held(server, name)) == (rows, rows)
    assert min(new, old) > 0


def test_a_server_that_goes_away_ends_the_run_and_loses_nobody(cli, tmp_path, monkeypatch):
    real = delivery.deliver

    with Server(tmp_path) as own:
        line = ("send", own.create()["name"], write("p.csv", range(9)))
        line += ("--url", own.url, "--token", own.token)
        with monkeypatch.context() as patch:
            patch.setattr(delivery, "STALL_SECONDS", 0.5)
            patch.setattr(delivery, "deliver", lambda *given: (own.kill(), real(*given)))
            assert "stopped after sending 0 reports" in cli.error(*line)
        own.start()
        assert cli(*line).out == "9 rows: 9 sent, 0 already sent.\n"


def test_what_cannot_work_is_refused_before_sending(cli, server, name, monkeypatch):
    write("p.csv", range(3))
    assert "'x' is not a group" in cli.error("send", name, "p.csv", "--group", "x")
    assert "has no groups" in cli.error("send", server.create()["name"], "p.csv", "--group", "x")
    assert "no rows" in cli.error("send", name, write("empty.csv", []))
    assert "No such file" in cli.error("send", name, "missing.csv")
    assert "not a regular file" in cli.error("send", name, ".")
    cli("close", name, "--yes")
    assert "is closed" in cli.error("send", name, "p.csv")
    monkeypatch.delenv("HUSHTALLY_TOKEN")
    assert "enrolls by token" in cli.error(
        "send", server.create(enrollment="token")["name"], "p.csv"
    )
    assert sent(cli, server.create()["name"], "p.csv") == (3, 0)


def test_settings_that_are_not_meant_for_it_do_not_stop_send(cli, server, name, monkeypatch):
    monkeypatch.setenv("DO_NOT_TRACK", "1")
    for variable in ("NO_PROXY", "no_proxy"):
        monkeypatch.setenv(variable, "localhost,127.0.0.1,fd00::/8")
    assert sent(cli, name, write("p.csv", range(3))) == (3, 0)
    assert cli.json("stats", name)["reports"] == 3


def test_a_tilde_is_the_home_folder_and_no_home_is_an_error(cli, name, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert sent(cli, name, write("p.csv", range(3)), "--state-dir=~/record") == (3, 0)
    assert sent(cli, name, "p.csv", "--state-dir", tmp_path / "home/record") == (0, 3)

    def no_such_user(uid):
        raise KeyError(uid)

    for variable in ("HOME", "XDG_STATE_HOME", "HUSHTALLY_STATE_DIR"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr("pwd.getpwuid", no_such_user)
    for options in ([], ["--state-dir=~/record"]):
        message = cli.error("send", name, "p.csv", *options)
        assert "set HOME" in message
        assert "--state-dir" in message
    assert sorted(path.name for path in tmp_path.iterdir()) == ["home", "p.csv"]
