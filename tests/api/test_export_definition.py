"""An export that carries its collection's definition."""

import csv
import io
import json

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hushtally_shared.definition import CollectionSpec, Definition
from hushtally_shared.exports import format_definition_line, parse_definition_line
from tests.api.calls import fresh, problem, send

LABELS = st.lists(
    st.text(st.sampled_from("=+-@＝,;\t\r\n \"'\\a1é😀\u2028"), min_size=1, max_size=6),
    min_size=2,
    max_size=4,
    unique=True,
)


def defined(labels, **mechanism):
    features = [{"name": labels[0], "labels": labels}]
    mechanism = mechanism or {"kind": "randomized_response"}
    return Definition.of(
        CollectionSpec(name="a-b", features=features, groups=labels, epsilon=1, mechanism=mechanism)
    )


def check_line(definition):
    line = format_definition_line(definition)
    assert line.isascii()
    assert parse_definition_line(line) == definition
    for separator in ",;\t ":
        text = io.StringIO(line + "header\r\n", newline="")
        cells, header = csv.reader(text, delimiter=separator)
        assert header == ["header"]
        assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]


@settings(max_examples=300)
@given(LABELS)
@example(["=1+1", 'a",=cmd|x', "b;@SUM(1)", "c\\", "d,"])
def test_the_line_gives_its_definition_back_and_has_no_cell_that_is_a_formula(labels):
    check_line(defined(labels))


def test_a_negative_zero_in_a_matrix_starts_no_formula():
    check_line(defined(["a", "b"], kind="matrix", matrices=[[[0.5, 0.5], [0.5, 0.5], [-0.0] * 2]]))


def test_a_line_that_a_spreadsheet_saved_again_is_refused():
    line, saved = format_definition_line(defined(["a", "b"])), io.StringIO()
    assert parse_definition_line("\ufeff" + line) == parse_definition_line(line.strip())
    csv.writer(saved).writerows(csv.reader([line]))
    for damaged in (saved.getvalue(), line[:40]):
        with pytest.raises(ValueError, match="export the collection anew"):
            parse_definition_line(damaged)


def test_the_definition_is_one_line_before_the_same_export(api):
    path = "/v1/collections/" + api.create(groups=["=a", "é"])["name"]
    send(api, path, fresh(api, path, [0, 1], group="é") + fresh(api, path, [0], group="=a"))
    api.admin.post(f"{path}/close")

    def export(**query):
        return api.admin.get(f"{path}/export", params={"group": "é"} | query)

    line, rest = export(definition="true").content.split(b"\r\n", 1)
    assert line.startswith(b"# ")
    assert json.loads(line[2:]) == api.public.get(path).json()
    assert rest == export().content == export(definition="false").content
    assert rest.startswith(b"seed,signal,group,day\r\n")
    assert rest.count(b"\r\n") == 3
    assert "definition" in problem(export(definition="perhaps"), 422, "invalid-request")
