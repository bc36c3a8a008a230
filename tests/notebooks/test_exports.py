"""`load_export` gives the server's own answers, or refuses the file."""

import csv
import gzip
import io
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest

from hushtally_client import Analyst, Client
from hushtally_server.analysis import BadExport, BadQuestion, complete, estimate, load_export
from hushtally_shared.definition import CollectionSpec
from hushtally_shared.exports import format_definition_line

FEATURES = [
    {"name": "os", "labels": ["linux", '=mac, "new"', "é]"], "other": "linux"},
    {"name": "stars", "labels": ["1", "2"]},
]
GROUPS = ["+new", "témoin", "a,b", "true"]


def define(epsilon=1.0, **fields):
    spec = {"name": "trial", "features": FEATURES, "epsilon": epsilon, "groups": GROUPS}
    return complete(CollectionSpec(**spec | fields))


DEFINITION = define()
HEADER = "seed,signal,group,day\r\n"
ROWS = (
    "00000000000000a1,0,'+new,2030-01-02\r\n"
    "ffffffffffffffff,5,témoin,2030-01-13\r\n"
    '1234567890123456,3,"a,b",2030-02-01\r\n'
    "0123456789012e45,1,,2030-02-01\r\n"
    "abcdefabcdefabcd,2,true,2030-02-01\r\n"
)
LINE = format_definition_line(DEFINITION)
TEXT = LINE + HEADER + ROWS


def load(tmp_path, content, definition=None):
    path = tmp_path / "export.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_export(path, definition)


def through_a_spreadsheet(text, **dialect):
    """Cut the text into cells, and write them again with every row as wide as the widest."""
    rows = list(csv.reader(io.StringIO(text)))
    width, saved = max(map(len, rows)), io.StringIO()
    csv.writer(saved, **dialect).writerows(row + [""] * (width - len(row)) for row in rows)
    return saved.getvalue()


def with_days(form):
    return re.sub(r"2030-\d\d-\d\d", lambda day: f"{date.fromisoformat(day[0]):{form}}", TEXT)


def check(export):
    assert export.definition == DEFINITION
    assert export.seeds.tolist() == [int(row[:16], 16) for row in ROWS.splitlines()]
    assert export.signals.tolist() == [0, 5, 3, 1, 2]
    assert [export.select(group).signals.tolist() for group in GROUPS] == [[0], [5], [3], [2]]
    january = {"since": date(2030, 1, 3), "until": pd.Timestamp("2030-01-31")}
    assert export.select(january).signals.tolist() == [5]


@pytest.mark.parametrize("kind", ["subset", "one_bit", "hadamard"])
def test_an_export_answers_as_the_server_does(server, tmp_path, kind):
    name = server.create(features=FEATURES, groups=GROUPS, epsilon=3.0, mechanism={"kind": kind})[
        "name"
    ]
    with Client(server.url, max_epsilon=3, state_dir=tmp_path) as client:
        for user in range(900):
            value = {"os": FEATURES[0]["labels"][user % 3], "stars": "12"[user % 5 == 0]}
            client.report(name, value, user=user, group=GROUPS[user % 2])
        assert client.flush(60)
    bound = {"coefficients": {"linux": 1}, "max": 0.1}
    with Analyst(server.url, token=server.token) as analyst:
        export = load_export(analyst.export(name, definition=True))
        for question in [
            {"slice": "+new"},
            {"features": "stars", "slice": {"since": "2020-01-01"}},
            {"features": "os", "constraints": [bound]},
        ]:
            ours, served = export.estimate(**question), analyst.estimate(name, **question)
            assert (ours.method, ours.reports) == (served.method, served.reports)
            # Each MLE is within 0.01 nats of the maximum, so within 0.15 standard errors of it.
            for cell, other in zip(ours.cells, served.cells, strict=True):
                assert cell.estimate == pytest.approx(other.estimate, abs=0.3 * other.stderr)
        for test, arguments, options in [
            ("test_identity", [{"2": 1, "1": 4}], {"features": "stars", "slice": "témoin"}),
            ("test_independence", [], {"significance": 0.01}),
            ("test_two_sample", GROUPS[:2], {"features": "os"}),
        ]:
            ours = getattr(export, test)(*arguments, **options)
            served = getattr(analyst, test)(name, *arguments, **options)
            assert (ours.reports, ours.significance) == (served.reports, served.significance)
            assert ours.statistic == pytest.approx(served.statistic)
        by_hand = estimate(export.design, export.tally, reports=export.reports)
        assert abs(by_hand.log_likelihood - analyst.estimate(name).log_likelihood) <= 0.01


SAVED = {
    "as exported": TEXT,
    "gzip": gzip.compress(TEXT.encode()),
    **{codec: TEXT.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "line feeds": TEXT.replace("\r\n", "\n").strip(),
    "carriage returns": TEXT.replace("\r\n", "\r"),
    "blank lines": TEXT.replace("\r\n", "\r\r\n") + ",,,\r\n",
    "a title": "Reports\r\n" + TEXT.replace("seed,signal", "Seed, SIGNAL"),
    "spreadsheet": through_a_spreadsheet(TEXT).replace("'+", "+").replace(",true,", ",TRUE,"),
    "semicolons": through_a_spreadsheet(TEXT, delimiter=";"),
    "tabs": through_a_spreadsheet(TEXT, delimiter="\t").encode("utf-16"),
    "all quoted": through_a_spreadsheet(TEXT, quoting=csv.QUOTE_ALL),
    "pandas": LINE + pd.read_csv(io.StringIO(TEXT), skiprows=1).iloc[:, ::-1].to_csv(),
    "numbers": TEXT.replace(",5,", ",5.0,").replace(",3,", ",3E+00,"),
    "serial days": TEXT.replace("2030-01-02", "47485")
    .replace("2030-01-13", "47496")
    .replace("2030-02-01", "47515"),
    "joined": TEXT.replace("\r\n0123", "\r\n" + LINE + HEADER + "0123"),
    **{form: with_days(form) for form in ("%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y-%m-%d 00:00:00")},
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_that_was_saved_again_gives_the_same_reports(tmp_path, form):
    check(load(tmp_path, SAVED[form]))


@pytest.mark.parametrize(
    "mechanism",
    [
        {"kind": "split"},
        {"kind": "matrix", "matrices": [((1 + np.eye(6)) / 7).tolist()] * 2},
    ],
)
def test_every_shape_of_definition_survives_a_spreadsheet(tmp_path, mechanism):
    definition = define(mechanism=mechanism, groups=[])
    text = through_a_spreadsheet(format_definition_line(definition) + HEADER)
    assert load(tmp_path, text).definition == definition


def test_a_name_that_was_created_again_is_refused(tmp_path):
    recreated = define(epsilon=3.0)
    with pytest.raises(BadExport, match=r"belong to 'trial' at ε = 1 .* not to 'trial' at ε = 3"):
        load(tmp_path, TEXT, recreated)
    with pytest.raises(BadExport, match="ε = 3"):
        load(tmp_path, TEXT + format_definition_line(recreated) + HEADER)
    check(load(tmp_path, TEXT, DEFINITION.model_copy(update={"state": "closed"})))


def test_a_file_without_its_definition_needs_one_and_draws_a_warning(tmp_path):
    with pytest.raises(BadExport, match="--with-definition"):
        load(tmp_path, HEADER + ROWS)
    saved = tmp_path / "definition.json"
    saved.write_text(DEFINITION.model_dump_json(), "utf-16")
    for given in (DEFINITION, DEFINITION.model_dump(), saved):
        with pytest.warns(UserWarning, match="cannot be checked"):
            check(load(tmp_path, HEADER + ROWS, given))
    with pytest.raises(BadExport, match="needs a full definition"):
        load(tmp_path, HEADER + ROWS, "trial")
    with pytest.raises(BadExport, match="its own fingerprint"):
        load(tmp_path, HEADER + ROWS, DEFINITION.model_dump() | {"epsilon": 3.0})


def test_a_damaged_definition_is_still_known_by_its_fingerprint(tmp_path):
    edited = TEXT.replace('"epsilon":1.0', '"epsilon":3.0')
    with pytest.raises(BadExport, match="damaged or edited"):
        load(tmp_path, edited)
    with pytest.raises(BadExport, match="belong to the definition with the fingerprint"):
        load(tmp_path, edited, define(epsilon=3.0))
    check(load(tmp_path, edited, DEFINITION))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("1234567890123456", "1.23457E+15"), "line 5 has the seed '1.23457E.15'"),
        (TEXT.replace("0123456789012e45", "1.23457E+56"), "line 6 .* spreadsheet"),
        (TEXT.replace("1234567890123456", "234567890123456"), "not 16 hex digits"),
        (LINE + HEADER + "".join(f"1{n:014}0,0,,2030-01-01\n" for n in range(6)), "rounded"),
        (TEXT + "Total,11,,\n", "'Total'.* must be a report"),
        (TEXT.replace(",5,", ",4.5,"), "line 4 has the signal '4.5'"),
        (TEXT + ROWS, r"5 report\(s\) stand more than once"),
        (TEXT.replace(",5,", ",6,"), "line 4 has the signal '6'"),
        (TEXT.replace(",5,", ",,"), "line 4 has the signal ''"),
        (TEXT.replace("témoin,2030", "x,2030"), "line 4 has the group 'x'"),
        (TEXT[:-16], "line 7 has too few cells"),
        (gzip.compress(TEXT.encode())[:-20], "cut short"),
        (TEXT.replace(",day\r", ",group\r"), "must name each"),
        ("os,plan\nmac,pro\n", "not an export"),
        ("", "not an export"),
        (b"PK\x03\x04", "workbook"),
    ],
    ids=lambda value: value if len(value) < 45 else "file",
)
def test_damage_is_refused(tmp_path, content, message):
    with pytest.raises(BadExport, match=message):
        load(tmp_path, content)


def test_days_that_could_be_read_two_ways_stop_only_a_slice_by_day(tmp_path):
    export = load(tmp_path, with_days("%m/%d/%Y").replace("01/13", "01/12"))
    assert export.estimate(slice="true").reports == 1
    with pytest.raises(BadExport, match="'01/02/2030' can be read in more than one way"):
        export.select({"since": "2030-01-05"})


def test_bad_slices(tmp_path):
    export = load(tmp_path, TEXT)
    with pytest.raises(BadQuestion, match="no group 'old'"):
        export.estimate(slice="old")
    with pytest.raises(BadQuestion, match=r"since: .*YYYY-MM-DD"):
        export.estimate(slice={"since": "today"})
    with pytest.raises(BadQuestion, match="overlap"):
        export.test_two_sample("true", {"since": "2030-01-01"})
