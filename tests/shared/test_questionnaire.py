"""The definition of a questionnaire: what is refused, and what stays as release 0.1 had it."""

import math
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from hushtally_shared.definition import CollectionSpec, Definition, fingerprint_of
from hushtally_shared.features import NumberFeature
from hushtally_shared.tables import TablePicker
from tests.shared.vectors import QUESTIONNAIRE

OS = {"name": "os", "labels": ["mac", "else"], "other": "else"}
USED = {"name": "used", "kind": "flags", "labels": ["a", "b"]}
TIME = {"name": "time", "kind": "number", "low": 1, "high": 9}
TEXT = {"name": "version", "kind": "text"}


def spec(*features, **fields):
    return CollectionSpec.model_validate({"name": "q", "epsilon": 1, "features": features} | fields)


def many(feature, count):
    return [feature | {"name": f"f{index}"} for index in range(count)]


def test_the_vectors_fingerprint_and_tables():
    definition = Definition.model_validate(QUESTIONNAIRE["definition"])
    assert fingerprint_of(definition) == definition.fingerprint
    for report in QUESTIONNAIRE["reports"]:
        picked = definition.table_picker()(int(report["seed"], 16))
        assert picked == (report["table"], int(report["table_seed"], 16))


def test_a_plain_definition_gains_no_field():
    plain = spec(OS | {"kind": "labels"}, mechanism={"kind": "one_bit"})
    assert plain.in_release_0_1
    assert plain.model_dump() == {
        "name": "q",
        "features": [OS],
        "epsilon": 1.0,
        "mechanism": {"kind": "one_bit"},
        "groups": [],
        "enrollment": "open",
    }


def test_what_the_author_leaves_out_is_asked_alone():
    tables = spec(OS, USED, TIME, TEXT, tables=[{"features": ["os", "used"], "flags": ["b"]}])
    found = [(t.features, t.flags, t.hash) for t, _ in tables.table_axes()]
    assert found == [
        (["os", "used"], ["b"], None),
        (["used"], ["a"], None),
        (["time"], None, None),
        *((["version"], None, index) for index in range(8)),
    ]


@pytest.mark.parametrize(
    ("features", "fields", "cause"),
    [
        ([OS | {"other": None}], {"tables": []}, "'os' needs other"),
        ([OS | {"other": None}], {"mechanism": {"kind": "multibit_hadamard"}}, "needs other"),
        ([OS | {"kind": "colour"}], {}, "kind must be labels, flags, number or text"),
        ([TIME | {"high": 1}], {}, "low must be below high in 'time'"),
        ([TIME | {"low": 0, "scale": "log"}], {}, "low must be above 0"),
        ([TIME | {"high": math.inf}], {}, "high"),
        ([TIME | {"low": -1e308, "high": 1e308}], {}, "must be within"),
        ([TIME | {"high": 1 + 1e-15}], {}, "too close"),
        ([TIME | {"bins": 257}], {}, "bins"),
        ([USED | {"labels": ["a", "a"]}], {}, "'a' stands 2 times"),
        ([USED | {"labels": list(map(str, range(257)))}], {}, "at most 256"),
        ([USED, OS | {"name": "used:a"}], {}, "'used:a' stands 2 times"),
        ([OS, TEXT], {"tables": [["os", "version"]]}, r"tables\[0\]: a text feature must be alone"),
        ([OS], {"tables": [["os"], ["oss"]]}, r"tables\[1\]: there is no feature 'oss'"),
        ([OS], {"tables": ["os"]}, "a table is a list of names"),
        ([OS, USED], {"tables": [["os", "used:a"]]}, "under flags"),
        ([OS], {"tables": [["os", "os"]]}, "'os' stands 2 times"),
        ([OS], {"tables": [{"features": ["os"], "hash": 0}]}, "hash is only for"),
        ([OS], {"tables": [{"features": ["os"], "flags": ["a"]}]}, "flags is only for"),
        ([USED], {"tables": [{"features": ["used"], "flags": ["c"]}]}, "which 'used' lacks"),
        ([OS, TIME], {"tables": [{"features": ["os"], "share": 1}]}, "leaves no users"),
        ([OS], {"tables": [{"features": ["os"], "share": 0.5}]}, "must sum to 1"),
        ([TIME], {"mechanism": {"kind": "subset"}}, "give one in its tables"),
        (many(TIME, 4), {"tables": [["f0", "f1", "f2", "f3"]]}, "the limit is 65,536"),
        (many(OS, 17), {}, r"set tables = \[\]"),
        (many(OS, 257), {"tables": []}, "at most 256"),
        (many(OS | {"labels": ["else", *map(str, range(60_000))]}, 5), {"tables": []}, "300,000"),
        (many(TEXT, 33), {}, "the limit is 2,097,152"),
        (many(USED | {"labels": list(map(str, range(256)))}, 17), {}, "the limit is 4,096"),
    ],
)
def test_a_bad_definition_names_its_fault(features, fields, cause):
    with pytest.raises(ValidationError, match=cause):
        spec(*features, **fields)


@pytest.mark.parametrize(
    "change",
    [
        lambda fields: fields["tables"].pop(2),
        lambda fields: fields["tables"][0].pop("mechanism"),
        lambda fields: fields["tables"][0].pop("share"),
        lambda fields: fields["tables"][4].pop("hash"),
        lambda fields: fields["tables"][2]["mechanism"].pop("size"),
        lambda fields: fields["features"][4].pop("salt"),
    ],
)
def test_a_published_definition_leaves_nothing_open(change):
    fields = Definition.model_validate(QUESTIONNAIRE["definition"]).model_dump()
    change(fields)
    with pytest.raises(ValidationError):
        Definition.model_validate(fields)


@given(
    st.floats() | st.integers(-(10**400), 10**400),
    st.sampled_from(["linear", "log"]),
    st.integers(2, 256),
)
def test_every_number_has_the_bin_whose_edges_hold_it(value, scale, bins):
    feature = NumberFeature(name="t", low=0.5, high=7e3, scale=scale, bins=bins)
    index, edges = feature.bin_of(value), feature.edges
    assert len(set(feature.labels)) == bins + 1
    if value != value:
        assert index == bins
    else:
        # An edge is computed in floating point, and takes in what is within 10⁻⁹ of a bin of it.
        assert edges[index] - 1e-4 <= min(max(value, 0.5), 7e3) <= edges[index + 1] + 1e-4


def test_tables_are_picked_in_their_shares_whatever_the_tables_own_seed():
    picks = map(TablePicker([0.1, 0.6, 0.3]).pick, range(40_000))
    counts = Counter((table, seed & 1) for table, seed in picks)
    for (table, _), count in counts.items():
        # A count's standard error is at most 92, so this allows four of them.
        assert count == pytest.approx(20_000 * [0.1, 0.6, 0.3][table], abs=370)
