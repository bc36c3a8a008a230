"""Files that parse, but whose rows are not one person each. Nothing of them may be sent."""

import re
from itertools import islice

import pytest

from hushtally_cli.files import check
from hushtally_cli.sending import delivery
from hushtally_client import Client
from tests.cli.reports import fill
from tests.cli.sending import FAITHFUL, MEMBER, save, sent, signals

SYSTEM = {"name": "os", "labels": ["linux", "mac", "else"], "other": "else"}
BODY = "1,0\n2,1\n3,0\n"


@pytest.fixture
def name(server):
    return server.create(**FAITHFUL, features=[MEMBER])["name"]


@pytest.fixture
def systems(server):
    return server.create(**FAITHFUL, features=[SYSTEM])["name"]


def test_mostly_unlisted_values_are_shown_and_sent_only_on_request(cli, name):
    message = cli.error("send", name, save("id,member\n1,no\n2,yes\n3,no\n4,1\n"))
    assert re.search("3 of 4 values of 'member'.*: 'no', 'yes'.*--allow-unlisted", message)
    assert not signals(cli, name)
    cli("send", name, "p.csv", "--allow-unlisted")
    assert signals(cli, name) == {1: 1, 2: 3}


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (
            'id,member\nNumber,Have you joined?\n"{""Id"":1}","{""Q"":1}"\nR_1,0\nR_2,1\nR_3,0',
            "2,3",
        ),
        (f"id,member\nint,bool\n{BODY}", "2"),
        (f"id,member\nQ1,Q2\n{BODY}", "2"),
        (f"id,member\n---,---\n{BODY}", "2"),
        (f"id,member\n,Response\n{BODY}", "2"),
        (f"id,member\n{BODY}Total,1\n", "5"),
        (f"id,member\n{BODY}Yhteensä,1\n", "5"),
        (f"id,member\n{BODY},1\n", "5"),
        (f"id,member\n{BODY}Mean,0.33\nSD,0.58\n", "5,6"),
        (f"id,member\n{BODY}\nExported on 3 May 2026,\n", "6"),
        (f"id,member\n{BODY}(3 rows)\n", "5"),
        ("id,member\n1,0\n2,1\nSubtotal,1\nNorth region,\n3,0\n", "4,5"),
        ("name,member\nAnn,0\nBo,1\nCy,0\nSource: the register,\n", "5"),
        ("name,member\nAnn,0\nBo,1\nCy,0\nGrand Total,1\n", "5"),
        ("member,age\nflag,years\n0,31\n1,45\n0,27\n", "2"),
        ("member\nHave you joined\n0\n1\n0\n", "2"),
        ("member\nMitglied\n0\n1\n0\n", "2"),
        ("email,member\nAddress,\na@x.test,0\nb@x.test,1\nc@x.test,0\n", "2"),
        ("name,member\nNAME,\nAnn,0\nBo,1\nCy,0\n", "2"),
        ("member\n0\n1\n0\nTotal: 1\n", "5"),
        ("member\n0\n1\n0\n\nUnaudited\n", "6"),
    ],
)
def test_rows_that_are_not_people_are_named_and_can_be_skipped(cli, name, text, rows):
    message = cli.error("send", name, save(text))
    assert re.search(f"--skip-rows {rows},|add {rows} to --skip-rows", message)
    assert not signals(cli, name)
    assert sent(cli, name, "p.csv", "--skip-rows", rows) == (3, 0)
    assert signals(cli, name) == {0: 2, 1: 1}


def test_a_heading_is_no_person_with_an_id_column_either(cli, name):
    save(f"id,member\nRespondent,Joined?\n{BODY}Total,1\n")
    assert "--skip-rows 2,6," in cli.error("send", name, "p.csv", "--id-column", "id")


@pytest.mark.parametrize(
    "text",
    [
        "id,os\n1,BeOS\n2,mac\n3,mac\n4,linux\n5,\n",
        "id,os\nu1,Other: one that I wrote myself\nu2,mac\nu3,mac\nu4,linux\nu5,what?\n",
        "os\nRed Hat Linux\nmac\nmac\nlinux\nHaiku\n",
        "name,os\nMary Ann,BeOS\nBo,mac\nCy,mac\nDi,linux\nEd,\n",
        "os,age,comment\nNA,NA,\nmac,31,\nmac,45,fine\nlinux,27,\nBeOS,,slow to start\n",
        "id,os,count\n1,BeOS,4\n2,mac,9\n3,mac,2\n4,linux,7\n5,,1\n",
    ],
)
def test_people_with_unlisted_values_are_sent_without_a_question(cli, systems, text):
    cli("send", systems, save(text))
    assert signals(cli, systems) == {0: 1, 1: 2, 2: 2}


def test_a_person_who_looks_like_a_total_can_be_kept(cli, name):
    save("firm,member\nAcme,0\nTotal,1\nZeta,0\n")
    assert "--keep-rows" in cli.error("send", name, "p.csv")
    assert sent(cli, name, "p.csv", "--keep-rows", "3") == (3, 0)


def test_other_rows_skipped_in_a_rerun_would_shift_people_so_it_stops(cli, name):
    cli("send", name, save(f"id,member\n{BODY}"), "--skip-rows", "2")
    assert "was sent with --skip-rows 2" in cli.error("send", name, "p.csv")
    assert "not a list of row numbers" in cli.error("send", name, "p.csv", "--skip-rows", "3-2")


def test_a_cleaned_copy_and_a_footer_that_moves_count_nobody_twice(cli, name):
    assert sent(cli, name, save(f"id,member\n{BODY}Total,1\n"), "--skip-rows", 5) == (3, 0)
    assert sent(cli, name, save(f"id,member\n{BODY}", "clean.csv")) == (0, 3)
    assert sent(cli, name, save(f"id,member\n{BODY}4,1\nTotal,2\n"), "--skip-rows", 6) == (1, 3)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        *((f"member,{c}\n0,90\n1,10\n", c) for c in ("count", "n", "Freq", "Lukumäärä", "2025")),
        ("member,n\n0,9.000E+01\n1,1.000E+01\n", "n"),
        (",member,visitors\n0,0,90\n1,1,10\n", "visitors"),
        ("country,member,numUsers\nfr,0,40\nde,0,50\nde,1,10\n", "numUsers"),
        ("member;Anzahl\n0;90,0\n1;10,0\nelse;0\n", "Anzahl"),
    ],
)
def test_a_table_of_counts_stops_and_names_the_option(cli, name, text, column):
    assert re.search(f"--count-column '?{column}", cli.error("send", name, save(text)))
    assert not signals(cli, name)
    assert sent(cli, name, "p.csv", "--count-column", column) == (100, 0)
    assert signals(cli, name) == {0: 90, 1: 10}


def test_a_column_that_only_looks_like_counts_can_be_ignored(cli, name):
    assert "--one-per-row" in cli.error("send", name, save("member,score\n0,90\n1,10\n"))
    assert sent(cli, name, "p.csv", "--one-per-row") == (2, 0)


def test_counted_people_are_sent_once_and_in_no_telling_order(cli, name, monkeypatch):
    order, report = [], Client.report

    def spy(client, collection, value, **options):
        order.append(int(value["member"]))
        report(client, collection, value, **options)

    monkeypatch.setattr(Client, "report", spy)
    line = ("--count-column", "count")
    out = cli("send", name, save('member,count\n0,"1,000"\n1,1000\n'), *line).out
    assert out == "2 rows of 2,000 people: 2,000 sent, 0 already sent.\n"
    # Shuffled, the first half has 500 ± 11 ones. In the table's order it would have none.
    assert 400 < sum(order[:1000]) < 600
    assert sent(cli, name, "p.csv", *line) == (0, 2000)
    assert sent(cli, name, save("member,count\n1,1000\n0,1000\n", "sorted.csv"), *line) == (0, 2000)
    save("member,count\n0,1005\n1,1000\n")
    assert "can't tell who is new" in cli.error("send", name, "p.csv", *line)
    assert "was sent with --count-column" in cli.error("send", name, "p.csv", "--one-per-row")
    assert sent(cli, name, save("member,count\n0,5\n"), *line, "--source", "may") == (5, 0)
    save("member,count\n0,6\n", "q.csv")
    assert "can't tell who is new" in cli.error("send", name, "q.csv", *line, "--source", "may")
    assert signals(cli, name) == {0: 1005, 1: 1000}


def test_a_table_of_counts_that_broke_off_is_finished_in_any_order(cli, name, monkeypatch):
    real = delivery.deliver
    with monkeypatch.context() as patch:
        patch.setattr(delivery, "deliver", lambda *a: real(*a[:3], islice(a[3], 40), *a[4:]))
        cli("send", name, save("member,n\n0,70\n1,30\n"), "--count-column", "n")
    assert sent(cli, name, save("member,n\n1,30\n0,70\n"), "--count-column", "n") == (60, 40)
    assert signals(cli, name) == {0: 70, 1: 30}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,9\n1,-1", "line 3: '-1' is not a whole number of people"),
        ("0,9\n1,2.125", "line 3: '2.125' is not a whole number of people"),
        ("0,9\n1,", "line 3: an empty cell is not"),
        ("0,9.000\n1,10", "pass --decimal"),
        ("0,0\n1,0", "every count is 0"),
        (f"0,{check.MAX_COUNTED_PEOPLE}\n1,1", "the limit is 10,000,000"),
        ("0,9\n1,5\nTotal,14", "--skip-rows 4,"),
        ("0,9\n1,5\n,14", "--skip-rows 4,"),
        ("0,1\n1,1\nyes,50", "50 of 52 values"),
    ],
)
def test_bad_counts_send_nothing(cli, name, rows, message):
    assert message in cli.error("send", name, save(f"member,n\n{rows}\n"), "--count-column", "n")
    assert not signals(cli, name)


def test_a_total_among_expected_weights_can_be_skipped(cli, server):
    name = fill(server, [MEMBER], {"g": [300, 100, 0]})
    line = ("test", "identity", name, "--expected", save("member,n\n0,3\n1,1\nelse,0\nTotal,4\n"))
    assert "add 5 to --skip-rows" in cli.error(*line)
    assert not cli.json(*line, "--skip-rows", 5)["reject"]
