"""What an analyst types about a questionnaire becomes the fields of a question."""

from enum import StrEnum

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from hushtally_shared.arguments import candidate_list, quantile_list
from hushtally_shared.definition import CollectionSpec
from hushtally_shared.questionnaire_weights import match_constraint, match_expected

SPEC = CollectionSpec(
    name="usage",
    epsilon=1.0,
    features=[
        {"name": "os", "labels": ["linux", "mac"], "other": "linux"},
        {"name": "used", "kind": "flags", "labels": ["export", "sync"]},
        {"name": "ms", "kind": "number", "low": 0, "high": 30, "bins": 3},
        {"name": "version", "kind": "text"},
    ],
)
USERS = pd.DataFrame(
    {
        "os": ["mac", "mac", "mac", "linux"],
        "used:sync": [True, True, False, False],
        "used:export": [True, True, True, False],
        "ms": [-4, 10, 19.5, None],
        "version": ["2.10", "2.10", "2.9", None],
    }
)


@pytest.mark.parametrize(
    ("weights", "kept", "features", "expected"),
    [
        (USERS["os"].value_counts(), None, ["os"], [1, 3]),
        (USERS["used:export"].value_counts(), None, ["used:export"], [1, 3]),
        ({"yes": 3, "no": 1}, ["used:export"], ["used:export"], [1, 3]),
        (USERS[["used:sync", "os"]].value_counts(), None, ["os", "used:sync"], [1, 0, 1, 2]),
        (USERS[["used:sync", "os"]].value_counts(), ["os"], ["os"], [1, 3]),
        (USERS["ms"].value_counts(dropna=False), None, ["ms"], [1, 2, 0, 1]),
        ({"missing": 1, "10 to 20": 2, "0 to 10": 1}, ["ms"], ["ms"], [1, 2, 0, 1]),
        (pd.Series([1, 2, 0, 1]), ["ms"], ["ms"], [1, 2, 0, 1]),
    ],
)
def test_labels_single_flags_and_bins(weights, kept, features, expected):
    assert match_expected(weights, SPEC, kept)[:2] == (features, expected)


@pytest.mark.parametrize(
    "shares",
    [
        {"sync": 0.5, "export": 0.75},
        USERS[["used:sync", "used:export"]].mean(),
        pd.Series([0.75, 0.5]),
        pd.DataFrame({"used": ["sync", "export"], "share": [0.5, 0.75]}),
    ],
)
def test_the_shares_of_flags_are_not_normalized(shares):
    assert [cell.model_dump() for cell in match_expected(shares, SPEC, ["used"]).expected] == [
        {"value": {"used": "export"}, "weight": 0.75},
        {"value": {"used": "sync"}, "weight": 0.5},
    ]


def test_the_strings_of_a_text_are_its_candidates():
    matched = match_expected(USERS["version"].value_counts(dropna=False), SPEC)
    assert (matched.candidates, matched.expected) == (["2.10", "2.9", ""], [2, 1, 1])
    assert match_expected({"2.9": 0.3}, SPEC, ["version"], ["2.9"]).expected == [0.3]
    with pytest.raises(ValueError, match="leave out candidates="):
        match_expected({"2.9": 0.3}, SPEC, ["version"], ["2.9", "2.10"])


def test_a_constraint_covers_the_cells_that_are_kept():
    assert match_constraint({"mac": 1}, SPEC, ["os"]) == [0, 1]
    syncs = pd.Series({True: 1}).rename_axis("used:sync")
    assert match_constraint(syncs, SPEC, ["os", "used:sync"]) == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("weights", "kept", "message"),
    [
        ({"mac": 1}, None, "name it with features="),
        ({"mac": 1}, ["system"], "no feature 'system'"),
        ({"sync": 40}, ["used"], "divide each count by the number of users"),
        ({"print": 0.1}, ["used"], "'print' is not a label of feature 'used'"),
        ({"sync": 0.1, "used:sync": 0.2}, ["used"], "two shares"),
        ({("mac", "sync"): 1}, ["os", "used"], "such as 'used:export'"),
        ({("mac", "2.9"): 1}, ["os", "version"], "no second feature"),
        ({("mac", "2.9"): 1}, ["version"], "2 levels"),
        ({2.1: 1}, ["version"], "dtype=str"),
        ({"2.9": -1}, ["version"], "0 or more"),
        ({"fast": 1}, ["ms"], "or give the numbers themselves"),
        (pd.Series([12.0, 25.0]), ["ms"], "value_counts"),
    ],
)
def test_what_is_unclear_is_refused(weights, kept, message):
    with pytest.raises(ValueError, match=message):
        match_expected(weights, SPEC, kept)


@pytest.mark.parametrize("kind", [list, tuple, iter, np.array, pd.Series, pd.Index, pa.array])
def test_candidates_and_quantiles_in_any_container(kind):
    assert candidate_list(kind(["b", "a", "b"])) == ["b", "a"]
    assert quantile_list(kind([0.9, 0.5])) == [0.9, 0.5]


def test_candidates_that_are_not_plain_strings():
    assert candidate_list(USERS["version"]) == ["2.10", "2.9", ""]
    assert candidate_list(StrEnum("Channel", ["beta"])) == ["beta"]
    for wrong in ([2.10], USERS["version"].value_counts(), USERS[["version"]], b"2.10"):
        with pytest.raises(TypeError, match="candidate"):
            candidate_list(wrong)
