"""The device's side of a questionnaire: its encoding, its privacy, and that it refuses no value."""

import decimal
import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from hushtally_client import DefinitionRefused, InvalidEntry
from hushtally_client._core.encoding import Encoder
from hushtally_client._core.sampler import value_randomizer
from hushtally_client._core.values import copy_call
from hushtally_shared.definition import CollectionSpec, Definition
from tests.client.audit import interval
from tests.client.checks import deliver, kinds, on_disk
from tests.client.impostor import answer, wait_for
from tests.client.test_sampler import exact_column, exp, worst_ratio
from tests.shared.vectors import QUESTIONNAIRE

DEFINITION = Definition.model_validate(QUESTIONNAIRE["definition"])
VALUES, REPORTS = QUESTIONNAIRE["values"], QUESTIONNAIRE["reports"]


def digits_of(value, tell=pytest.fail):
    return list(
        map(list, Encoder(DEFINITION).encode(copy_call("a", None, value, None, True), tell))
    )


@pytest.fixture
def published(impostor):
    impostor.definitions["usage"] = QUESTIONNAIRE["definition"]


@pytest.mark.parametrize("report", REPORTS, ids=lambda report: str(report["table"]))
def test_under_a_chosen_seed_the_exact_law_is_the_vectors_and_meets_epsilon(report):
    """The seeds steer the device to each table in turn, as a hostile server could."""
    randomize, seed = value_randomizer(DEFINITION), int(report["seed"], 16)
    columns = [exact_column(randomize, seed, digits_of(value)) for value in VALUES]
    mechanism = DEFINITION.tables[report["table"]].mechanism
    for column, anchor in zip(columns, report["anchors"], strict=True):
        favoured = {signal for signal in column if column[signal] == max(column.values())}
        assert favoured == set(range(anchor - mechanism.width + 1, anchor + 1))
    assert exp(2.0) * (1 - Fraction(1, 10**25)) < worst_ratio(columns) <= exp(2.0)


@pytest.mark.usefixtures("published")
@pytest.mark.parametrize("table", [0, 1, 2, 4])
def test_a_whole_questionnaire_passes_the_audit_on_the_wire(connect, impostor, table):
    """Two values that differ in every feature, with real coins, as the server sees them."""
    impostor.seed, draws = REPORTS[table]["seed"], 4_000
    anchors, width = REPORTS[table]["anchors"], DEFINITION.tables[table].mechanism.width
    other = next(i for i, anchor in enumerate(anchors) if abs(anchor - anchors[0]) >= width)
    client, hits = connect(token="reporter"), []
    for side, value in enumerate([VALUES[0], VALUES[other]]):
        impostor.stored.clear()
        for user in range(draws):
            client.report("usage", value, user=f"{side} {user}")
        assert client.flush(60)
        hits.append(sum(0 <= anchors[0] - signal < width for signal in impostor.signals()))
    likely, unlikely = (interval(count, draws) for count in hits)
    # Each bound errs with probability 10⁻¹³. The lower one is near 1.4, so it does see the value.
    assert 0.7 < math.log(likely[0] / unlikely[1]) <= 2 <= math.log(likely[1] / unlikely[0])


NONE = dict.fromkeys(VALUES[0])


@pytest.mark.parametrize(
    ("given", "same_as"),
    [
        ({"startup_ms": math.nan, "rating": pd.NA}, {}),
        ({"startup_ms": -math.inf, "rating": 10**400}, {"startup_ms": 10, "rating": 1}),
        ({"startup_ms": np.float32(412.5)}, {"startup_ms": 412}),
        ({"startup_ms": decimal.Decimal("412.5")}, {"startup_ms": 412}),
        ({"used": ("sync", "sync", "unlisted", 7, ["x"])}, {"used": ["sync"]}),
        ({"used": np.array(["sync", "search"])}, {"used": {"search", "sync"}}),
        ({"used": pd.Series(["sync", "search"])}, {"used": {"search", "sync"}}),
        ({"used": pd.Series({"sync": True, "export": False})}, {"used": "sync"}),
        ({"used": {"sync": 3, "export": None}}, {"used": "sync"}),
        ({"used": {"sync": True, "export": False}}, {"used": "sync"}),
        ({"used": [], "version": "", "os": "plan9"}, {}),
        ({"version": "\ud83d\ude00 \0"}, {"version": "\U0001f600 \0"}),
    ],
)
def test_values_as_apps_have_them(given, same_as):
    assert digits_of(NONE | given) == digits_of(NONE | same_as)


@pytest.mark.parametrize(
    "value", [["sync"], "sync", {"used": ["sync"]}, {"sync": True, "export": False}]
)
def test_a_lone_flags_feature_takes_a_bare_value(value):
    table = {"features": ["used"], "share": 1.0, "mechanism": {"kind": "randomized_response"}}
    features = [{"name": "used", "kind": "flags", "labels": ["export", "sync"]}]
    spec = CollectionSpec(name="usage", features=features, epsilon=1.0, tables=[table])
    call = copy_call("usage", None, value, None, True)
    assert list(Encoder(Definition.of(spec)).encode(call, pytest.fail)[0]) == [0, 1]


class Hostile(dict):
    def keys(self):
        raise RuntimeError("temple-os")


ILL_TYPED = [
    *({"os": 7, "used": 7, "startup_ms": "412", "rating": 1j, "version": 2.14}.items()),
    ("used", {"sync": "no"}),
    ("used", range(10**12)),
    *itertools.product(NONE, [object(), b"temple-os"]),
]


@pytest.mark.parametrize(
    "value", [*(NONE | {name: entry} for name, entry in ILL_TYPED), {}, "temple-os", 7, Hostile()]
)
def test_an_absent_or_ill_typed_entry_counts_as_none_and_is_told(value):
    told = []
    assert digits_of(value, told.append) == digits_of(NONE)
    assert set(kinds(told)) == {InvalidEntry}
    assert not any("temple-os" in str(error) for error in told)


@pytest.mark.usefixtures("published")
def test_requests_are_the_same_whatever_the_value(connect, impostor, tmp_path):
    shapes = []
    for index, value in enumerate([*VALUES, NONE | {"version": "x" * 10**6}, {}, object(), None]):
        impostor.requests.clear()
        with connect(state_dir=tmp_path / str(index)) as client:
            deliver(client, "usage", value)
        *before, last = impostor.requests
        [report] = last.json["reports"]
        shapes.append([*((r.path, r.body) for r in before), sorted(report), client.counts.recorded])
    assert shapes == shapes[:1] * 8
    assert shapes[0][-2:] == [["signal", "ticket"], 1]


@pytest.mark.usefixtures("published")
def test_no_entry_reaches_the_disk_or_the_log(connect, impostor, state_dir, caplog):
    impostor.always["reports"] = answer(503)
    client = connect(on_error=None)
    client.report("usage", VALUES[0] | {"version": "temple-os", "rating": "temple-os"})
    wait_for(lambda: impostor.seen("reports") and "InvalidEntry" in caplog.text)
    client.close(timeout=0)
    visible = repr(impostor.requests).encode() + on_disk(state_dir) + caplog.text.encode()
    assert not any(secret in visible for secret in (b"temple-os", b"412.5"))


def test_a_table_whose_matrix_tells_the_truth_is_refused(connect, impostor, errors):
    table = {"features": ["used"], "share": 1.0, "mechanism": {"kind": "randomized_response"}}
    features = [{"name": "used", "kind": "flags", "labels": ["sync"]}]
    spec = CollectionSpec(name="usage", features=features, epsilon=1.0, tables=[table])
    impostor.definitions["usage"] = fields = Definition.of(spec).model_dump()
    fields["tables"][0]["mechanism"] = {"kind": "matrix", "matrices": [[[1, 0], [0, 1]]]}
    deliver(connect(), "usage", ["sync"])
    assert (kinds(errors), impostor.sent()) == ([DefinitionRefused], set())
    assert "does not meet epsilon" in str(errors[0])
