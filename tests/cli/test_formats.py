"""Workbooks, Parquet, gzip and pipes give what the CSV gives."""

import datetime
import gzip
import io
import os
import subprocess

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from hushtally_cli.files import input_file
from tests.cli.reports import fill
from tests.cli.sending import FAITHFUL, MEMBER, save, sent, signals
from tests.cli.terminal import HUSHTALLY

PEOPLE = [["id", "member"], [101, 0.0], [102, 1.0], [103, None], [104, 0.0]]


def as_csv(rows):
    lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    return "\n".join(lines).encode()


def as_workbook(rows=None, formats=None, **sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for title, cells in (sheets or {"Data": rows}).items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    for cell, number_format in (formats or {}).items():
        sheet[cell].number_format = number_format
    book.save(out)
    return out.getvalue()


def as_parquet(rows, **types):
    columns = {
        name: pyarrow.array(cells, types.get(name)) for name, *cells in zip(*rows, strict=True)
    }
    out = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), out)
    return out.getvalue()


FORMATS = {
    "csv": as_csv,
    "csv.gz": lambda rows: gzip.compress(as_csv(rows)),
    "xlsx": as_workbook,
    "parquet": as_parquet,
}


@pytest.fixture
def name(server):
    return server.create(**FAITHFUL, features=[MEMBER])["name"]


@pytest.mark.parametrize("piped", [False, True], ids=["file", "pipe"])
@pytest.mark.parametrize("suffix", FORMATS)
def test_every_format_sends_the_same_people(cli, name, suffix, piped):
    content = FORMATS[suffix](PEOPLE)
    path = "-" if piped else save(content, f"people.{suffix}")
    assert sent(cli.pipe(content), name, path) == (4, 0)
    assert sent(cli.pipe(content), name, path) == (0, 4)
    assert signals(cli, name) == {0: 2, 1: 1, 2: 1}


def test_one_table_in_every_format_counts_once(cli, server, name):
    by_id = server.create(features=[MEMBER])["name"]
    for number, (suffix, write) in enumerate(FORMATS.items()):
        path, expected = save(write(PEOPLE), f"p.{suffix}"), (0, 4) if number else (4, 0)
        assert sent(cli, name, path) == expected
        assert sent(cli, by_id, path, "--id-column", "id") == expected
    assert sent(cli.pipe(as_csv(PEOPLE)), name, "-") == (0, 4)


def test_every_format_gives_the_same_expected_weights(cli, server):
    name = fill(server, [MEMBER], {"g": [300, 100, 50]})
    rows = [["member", "share"], ["1", 1.125], ["0", 3], ["else", 0.5]]
    line = ("test", "identity", name, "--expected")
    route = f"/v1/collections/{name}/tests/identity"
    direct = server.admin.post(route, json={"expected": [3, 1.125, 0.5]}).json()["statistic"]
    for suffix, write in FORMATS.items():
        assert cli.json(*line, save(write(rows), f"e.{suffix}"))["statistic"] == direct
        assert cli.pipe(write(rows)).json(*line, "-")["statistic"] == direct


def test_the_sheet_with_the_columns_is_read_and_two_such_are_asked_about(cli, name):
    notes, april = [["About this survey"]], [["A title"], [], ["id", "member"], [7, 1], [8, 1]]
    assert sent(cli, name, save(as_workbook(Notes=notes, March=PEOPLE), "b.xlsx")) == (4, 0)
    save(as_workbook(Notes=notes, March=PEOPLE, April=april), "b.xlsx")
    assert "'March', 'April': choose one with --sheet" in cli.error("send", name, "b.xlsx")
    assert "'May' is not a sheet" in cli.error("send", name, "b.xlsx", "--sheet", "May")
    assert sent(cli, name, "b.xlsx", "--sheet", "april") == (2, 0)
    assert sent(cli, name, "b.xlsx", "--sheet", "March") == (0, 4)
    save(as_workbook(Renamed=[*PEOPLE, [105, 1]]), "b.xlsx")
    assert "is in the same workbook as" in cli.error("send", name, "b.xlsx")
    assert "has no sheets" in cli.error("send", name, save(as_csv(PEOPLE)), "--sheet", "March")


def test_typed_cells_read_as_the_sheet_shows_them(cli, server):
    labels = ["true", "2026-03-01", "007", "1.10", "25%", "2.5", "1.1", "7"]
    name = server.create(**FAITHFUL, features=[{"name": "x", "labels": labels}])["name"]
    cells = ["x", True, datetime.date(2026, 3, 1), 7, 1.1, 0.25, 2.5]
    formats = {"A4": "000", "A5": "0.00", "A6": "0%", "A7": "0"}
    cli("send", name, save(as_workbook([[cell] for cell in cells], formats), "b.xlsx"))
    assert signals(cli, name) == dict.fromkeys(range(6), 1)


def test_long_ids_are_kept_whole_or_refused(cli, name):
    def ids(first):
        return [["id", "member"], [first, 0], [first + 1, 1]]

    for content in (
        as_workbook(ids(10**15 + 1)),
        as_parquet(ids(2.0**53), id=pyarrow.float64()),
        as_parquet(ids(2.0**24), id=pyarrow.float32()),
    ):
        assert "lost digits" in cli.error("send", name, save(content), "--id-column", "id")
    assert sent(cli, name, save(as_parquet(ids(2**62))), "--id-column", "id") == (2, 0)
    assert sent(cli, name, save(as_csv(ids(2**62))), "--id-column", "id") == (0, 2)


@pytest.mark.parametrize("suffix", ["csv.gz", "xlsx", "parquet"])
def test_a_file_that_is_cut_short_sends_nothing(cli, name, suffix):
    content = FORMATS[suffix]([PEOPLE[0], *([number, 1] for number in range(3000))])
    assert "is damaged" in cli.error("send", name, save(content[:-30]))
    assert not signals(cli, name)


def test_a_second_pipe_of_another_length_needs_a_name(cli, name):
    longer = as_csv([*PEOPLE, [105, 1]])
    cli.pipe(as_csv(PEOPLE))("send", name, "-")
    message = cli.pipe(longer).error("send", name, "-")
    assert "give them a name with --source" in message
    assert sent(cli.pipe(longer), name, "-", "--source", message.split()[-1]) == (1, 4)
    assert sent(cli.pipe(longer), name, "-", "--source", "april") == (5, 0)
    assert sent(cli.pipe(longer), name, "-", "--source", "april") == (0, 5)


def test_a_pipe_past_the_limit_is_refused(cli, name, monkeypatch):
    monkeypatch.setattr(input_file, "MAX_PIPED_BYTES", 2**19)
    assert "at most 0.5 MiB" in cli.pipe(b"member\n" + b"1\n" * 2**18).error("send", name, "-")


def test_a_real_pipe_leaves_no_value_on_disk(cli, server, tmp_path):
    name = server.create(features=[MEMBER])["name"]
    done = subprocess.run(
        [*HUSHTALLY, "send", name, "-", "--id-column", "id"],
        input=b"id,member\nsecret-1,0\nsecret-2,1\nsecret-3,secret-value\n",
        env=os.environ | {"TMPDIR": str(tmp_path), "HOME": str(tmp_path)},
        capture_output=True,
    )
    assert done.stdout == b"3 rows: 3 sent, 0 already sent.\n"
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent.parent for path in files} == {tmp_path / "state"}
    assert not any(b"secret-" in path.read_bytes() for path in files)
