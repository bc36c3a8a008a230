"""Flags, numbers and text as people save them give what an app would report, or stop the run."""

import datetime

import pytest

from hushtally_cli.errors import CommandError
from hushtally_cli.files.check import Overrides, check_file
from hushtally_cli.files.columns.base import Conventions
from hushtally_cli.files.input_file import InputFile
from hushtally_cli.files.people import People
from hushtally_shared.definition import CollectionSpec
from tests.cli.test_formats import as_parquet, as_workbook

USED = {"name": "used", "kind": "flags", "labels": ["export", "sync"]}
MS = {"name": "ms", "kind": "number", "low": -10, "high": 10**7}
VERSION = {"name": "version", "kind": "text"}
OS = {"name": "os", "labels": ["mac", "else"], "other": "else"}
BOTH, SYNC = ("export", "sync"), ("sync",)


def people(content, *features, groups=(), encoding=None, blank_rows=None, columns=None, **given):
    spec = CollectionSpec(name="c", epsilon=1.0, features=list(features), groups=list(groups))
    data = content if isinstance(content, bytes) else content.encode()
    file = InputFile("p.csv", encoding, piped=data)
    conventions = Conventions(**given)
    return People(file, spec, conventions=conventions, blank_rows=blank_rows, **columns or {})


def entries(content, feature, *others, **options):
    """The first feature's entries, of a file that passes every check."""
    read = people(content, feature, *others, **options)
    check_file(read, Overrides())
    return [row.value[feature["name"]] for row in read]


def column(name, cells, delimiter=","):
    quoted = ['"' + cell.replace('"', '""') + '"' for cell in cells]
    return f"id{delimiter}{name}\n" + "".join(f"{n}{delimiter}{c}\n" for n, c in enumerate(quoted))


@pytest.mark.parametrize(
    "cell",
    [
        *("export;sync", "sync, export", "Export | SYNC", "export sync", "export\nsync;"),
        *('["export", "sync"]', "['export' 'sync']", "{export,sync}", "('sync', 'export')"),
        *("export;cloud sync;sync;sync", '{"export": true, "sync": 1}'),
    ],
)
def test_flags_in_one_cell(cell):
    cells = [cell, "sync", "", "NA", "[]", "{'export': False, 'sync': True}"]
    assert entries(column("used", cells), USED) == [BOTH, SYNC, (), (), (), SYNC]


def test_a_flag_may_hold_a_separator_or_be_a_number():
    cities = USED | {"labels": ["Paris", "Paris, TX", "Rome", "0", "1"]}
    cells = ["Paris, TX, Rome", "Paris, Rome", "1,0"]
    expected = [("Paris, TX", "Rome"), ("Paris", "Rome"), ("0", "1")]
    assert entries(column("used", cells), cities) == expected


def test_a_cell_that_may_be_one_flag_or_two_needs_the_separator():
    text = column("used", ["cloud sync", "sync", "sync"])
    with pytest.raises(CommandError, match=r"line 2: 'cloud sync'.*--separator"):
        entries(text, USED)
    assert entries(text, USED, separator=";") == [(), SYNC, SYNC]
    assert entries(text, USED, separator=" ") == [SYNC] * 3


def test_a_list_of_flags_is_not_taken_for_the_header():
    assert entries("used\nsync\nexport;sync\nexport,sync\n", USED) == [SYNC, BOTH, BOTH]


@pytest.mark.parametrize("header", ["used:export,used:sync", "Export,Sync", "used_export,sync"])
@pytest.mark.parametrize(
    ("yes", "no"), [("1", "0"), ("1.0", "NA"), ("Yes", "no"), ("TRUE", "FALSE"), ("x", "")]
)
def test_flags_with_a_column_each(header, yes, no):
    text = f"id,{header}\n1,{yes},{yes}\n2,{no},{yes}\n3,{no},{no}\n"
    assert entries(text, USED) == [BOTH, SYNC, ()]


def test_a_label_of_two_features_needs_its_full_heading():
    liked = USED | {"name": "liked"}
    with pytest.raises(CommandError, match="no column named 'used', 'liked'"):
        entries("export,sync\n1,0\n", USED, liked)
    assert entries("liked,used:sync,used:export\nexport,1,0\n", USED, liked) == [SYNC]


def test_a_private_column_is_never_a_group_or_an_id():
    text, flags = "group,sync\n1,0\n0,1\n", USED | {"labels": ["group", "sync"]}
    assert [row.group for row in people(text, flags, groups=["0", "1"])] == [None, None]
    for option in ("group_column", "id_column"):
        with pytest.raises(CommandError, match="'Sync' is a private feature"):
            entries(text, flags, groups=["0", "1"], columns={option: "Sync"})


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["412,5", "1.234", "1.234,5", "−3"], ";", [412.5, 1234, 1234.5, -3]),
        (["1,234", "1 234.5", "1'234", "4.1E+02"], ",", [1234, 1234.5, 1234, 410]),
        (["1,234", "0,125"], ",", [1.234, 0.125]),
        (["1.234", "2"], ",", [1.234, 2]),
        (["1.234", "1.234.567"], ",", [1234, 1234567]),
        (["", " ", "NA", "n/a", "NaN", "#N/A", "007"], ",", [None] * 6 + [7]),
        (["-11", "1e999", "-Inf"], ",", [-10, 10**7, -10]),
    ],
)
def test_numbers(cells, delimiter, expected):
    assert entries(column("ms", cells, delimiter), MS) == expected


def test_options_settle_numbers():
    text = column("ms", ["1,234", "-999", "?"])
    assert entries(text, MS, decimal="comma", missing={"?", "-999"}) == [1.234, None, None]
    assert entries(text, MS, decimal="point", missing={"?"}) == [1234, -10, None]


def test_text_is_read_letter_for_letter():
    cells = ["2.10", "2.1", "007", "Mac", "mac", "NA", "", "a,  b", "ｆｕｌｌ", "version", "'=1"]
    assert entries(column("version", cells), VERSION) == cells
    assert entries(column("version", ["NA", "a"]), VERSION, missing={"NA"}) == ["", "a"]
    legacy = column("version", ["café"]).encode("cp1252")
    assert entries(legacy, VERSION, encoding="cp1252") == ["café"]


def test_spaces_around_text_go_by_the_header_or_the_option():
    assert entries('id, version\n1, 2.10\n2, "a, b"\n', VERSION) == ["2.10", "a, b"]
    text = "id,version\n1, a\n2,b \n"
    assert entries(text, VERSION, spaces="keep") == [" a", "b "]
    assert entries(text, VERSION, spaces="trim") == ["a", "b"]


@pytest.mark.parametrize("write", [as_workbook, as_parquet])
def test_typed_cells(write):
    rows = [["ms", "version", "export", "sync"], [1.234, 14, True, 1], [None, None, False, 0]]
    read = people(write(rows), MS, VERSION, USED, decimal="comma")
    assert [tuple(row.value.values()) for row in read] == [(1.234, "14", BOTH), (None, "", ())]
    assert entries(write([["version"], [2.1]]), VERSION, text_as_shown=True) == ["2.1"]


def test_parquet_holds_lists_and_rows_of_nothing():
    rows = [["used"], [["export", "sync"]], [[]], [None]]
    assert entries(as_parquet(rows), USED) == [BOTH, (), ()]


def test_a_blank_row_may_be_a_person():
    text = "export,sync\nx,x\n,\n\n,x\n,\n\n\n"
    assert entries(text, USED, blank_rows="people") == [BOTH, (), (), SYNC, ()]
    assert entries(text, USED, blank_rows="skip") == [BOTH, SYNC]
    assert entries('ms\n1\n""\n2\n\n', MS) == [1, None, 2]
    assert entries("id,ms\n1,1\n,\n2,\n", MS) == [1, None]


@pytest.mark.parametrize(
    ("content", "feature", "message"),
    [
        ("id,sync\n1,1\n", USED, "no column named 'used:export'"),
        ("id,export,sync\n1,1,2\n", USED, "line 2: '2' is neither yes nor no for 'sync'"),
        ("id,export,sync\n1,✓,x\n", USED, "x may mean no.*--missing"),
        ("id,used\n1,a\n2,b\n3,\n4,\n5,sync\n", USED, "2 of 3 values.*--allow-unlisted"),
        ("id;ms\n1;5\n2;1.234\n", MS, r"line 3: '1\.234' may have .*--decimal"),
        ('id,ms\n1,"1,234"\n', MS, "--decimal"),
        ("ms\n1.234\n", MS, "--decimal"),
        ("id;ms\n1;1,5\n2;1.5\n3;1,234\n", MS, "line 4.*--decimal"),
        (as_workbook([["id", "ms"], [1, "1.234"], [2, 0.5]]), MS, "row 2.*--decimal"),
        ("id,ms\n1,412 ms\n", MS, "'412 ms' is not a number.*--missing.*--skip-rows"),
        ("id,ms\n1,12%\n", MS, "not a number"),
        ("ms\n1\n\n2\n", MS, "line 3: .*--blank-rows"),
        (as_workbook([["ms"], [1], [None], [2]]), MS, "row 3: .*--blank-rows"),
        ('"id, short",version\n1, a\n', VERSION, "' a' has spaces.*--spaces"),
        ("id,version\n1,café\n".encode("cp1252"), VERSION, "--encoding"),
        (as_workbook([["version"], [2.10]]), VERSION, "'2.1' is stored as.*--text-as-shown"),
        (as_workbook([["version"], [datetime.date(2003, 2, 1)]]), VERSION, "--text-as-shown"),
        (as_parquet([["version"], [2.10]]), VERSION, "--text-as-shown"),
        ("id,ms\n1,5\n2,7\nMin,5\nMax,7\n", MS, "--skip-rows 4,5,"),
        ("id,ms\n1,5\n2,7\n,12\n", MS, "--skip-rows 4,"),
        ("id,version\nQ1,Q2\nint,string\n1,a\n2,b\n", VERSION, "--skip-rows 2,3,"),
        ("version\nWhich version do you use?\na\nb\nTotal\n", VERSION, "--skip-rows 2,5,"),
        ("id,used\nNumber,What do you use?\n1,sync\n2,\n3,sync\n", USED, "--skip-rows 2,"),
        ('id,used\nQ,"{""ImportId"":""Q1""}"\n1,sync\n2,sync\n', USED, "--skip-rows 2,"),
        ("version,users\na,30\nb,12\n", VERSION, "--count-column users"),
        ("ms,count\n5,30\n7,12\n", MS, "--count-column count"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_a_doubtful_file_stops_and_names_the_way_on(content, feature, message):
    with pytest.raises(CommandError, match=message):
        entries(content, feature)


def test_people_who_all_differ_in_a_number_are_not_a_table_of_counts():
    assert entries("ms,os,score\n5,mac,30\n7,mac,12\n9,BeOS,4\n", MS, OS) == [5, 7, 9]


def test_joined_files_repeat_their_header():
    text = "ms,version,export,sync\n5,a,1,0\n"
    assert entries(text + "\ufeff" + text, MS, VERSION, USED) == [5, 5]
