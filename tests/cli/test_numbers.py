"""Whole numbers that a program saved as floats: in labels, groups, ids and expected weights."""

import pytest

from tests.cli.reports import fill
from tests.cli.sending import FAITHFUL, MEMBER, save, sent, signals


@pytest.fixture
def name(server):
    return server.create(**FAITHFUL, features=[MEMBER], groups=["1", "2"])["name"]


@pytest.mark.parametrize("form", ["{}.0", "{}.00", "{},0", "{}e0", "+{}", "{:.18e}", "{:.3E}"])
def test_floats_are_the_same_labels_groups_and_people(cli, name, form):
    rows = [(101, 0, 1), (102, 1, 2), (103, 0, 2)]
    text = "id;member;group\n" + "".join(";".join(map(form.format, row)) + "\n" for row in rows)
    assert sent(cli, name, save(text), "--id-column", "id") == (3, 0)
    reports = sorted((r["signal"], r["group"]) for r in cli.json("export", name))
    assert reports == [(0, "1"), (0, "2"), (1, "2")]
    whole = save("id,member\n103,0\n102,1\n101,0\n104,1\n", "whole.csv")
    assert sent(cli, name, whole, "--id-column", "id") == (1, 3)


def test_a_copy_saved_as_floats_is_recognised_without_ids(cli, name):
    assert sent(cli, name, save("id,member\n101,0\n102,1\n")) == (2, 0)
    assert sent(cli, name, save("id,member\n101.0,0.0\n102.0,1.0\n", "floats.csv")) == (0, 2)


def test_labels_that_differ_as_text_stay_apart(cli, server):
    feature = {"name": "v", "labels": ["1", "1.0", "3.1", "007", "else"], "other": "else"}
    name = server.create(**FAITHFUL, features=[feature])["name"]
    assert "could be any of '1', '1.0'" in cli.error("send", name, save("id;v\n1;1.00\n"))
    cli("send", name, save("id;v\n1;1\n2;1.0\n3;3,1\n4;3.10\n5;7\n"))
    assert signals(cli, name) == {0: 1, 1: 1, 2: 1, 4: 2}


@pytest.mark.parametrize(
    "ids",
    [
        ["9007199254740992", "9007199254740993", "12345678901234567890", "12345678901234567891"],
        ["9007199254740990.0", "9007199254740991.0"],
        ["7", "07", "007"],
        ["1.1", "1.10", "1.100", "1100"],
        ["100", "1e2", "1f2"],
        ["12e345", "12e346"],
        ["1", "1e+05", "1.2e+07"],
    ],
)
def test_different_ids_are_never_merged(cli, name, ids):
    path = save("id,member\n" + "".join(f"{person},1\n" for person in ids))
    assert sent(cli, name, path, "--id-column", "id") == (len(ids), 0)
    assert sent(cli, name, path, "--id-column", "id") == (0, len(ids))


@pytest.mark.parametrize(
    ("person", "message"),
    [
        ("1.23457E+11", "may have lost digits"),
        ("1,23457E+18", "may have lost digits"),
        ("1.2345678901234568e+16", "may have lost digits"),
        ("9007199254740992.0", "may have lost digits"),
        ("1.000", "pass --decimal"),
        ("NaN", "marks a gap"),
    ],
)
def test_an_id_that_may_stand_for_several_people_stops_the_run(cli, name, person, message):
    path = save(f"id;member\n1;0\n{person};1\n")
    assert message in cli.error("send", name, path, "--id-column", "id")
    assert not signals(cli, name)


def test_expected_weights_may_have_floats_for_labels(cli, server):
    name = fill(server, [MEMBER], {"g": [300, 100, 0]})
    line = ("test", "identity", name, "--expected")
    clean = cli.json(*line, save("member,n\n0,3\n1,1\nelse,0\n"))
    assert not clean["reject"]
    for text in ("member,n\n1.0,1\n0.0,3\nelse,0\n", "0,00;3\n1e0;1\nelse;0\n"):
        assert cli.json(*line, save(text))["statistic"] == clean["statistic"]
