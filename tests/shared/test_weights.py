"""Weights are matched by label, in every form that pandas and Python give them."""

import enum
import subprocess
import sys
from collections import Counter
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from hushtally_shared.definition import Feature
from hushtally_shared.weights import has_labels, match_coefficients, match_weights

OS = Feature(name="os", labels=["linux", "mac", "else"], other="else")
PLAN = Feature(name="plan", labels=["free", "pro"])
PAID, ACTIVE = (Feature(name=name, labels=["no", "yes"]) for name in ("paid", "active"))
CELLS = [(system, plan) for system in OS.labels for plan in PLAN.labels]
COUNTS = [2, 1, 6, 4, 3, 5]
PEOPLE = pd.DataFrame(np.repeat(CELLS, COUNTS, axis=0), columns=["os", "plan"])
JOINT = PEOPLE[["plan", "os"]].value_counts()
SYSTEMS = PEOPLE["os"].value_counts()
CROSS = pd.crosstab(PEOPLE["plan"], PEOPLE["os"])

ONE_FEATURE = {
    "value_counts": SYSTEMS,
    "unnamed": SYSTEMS.rename_axis(None),
    "named otherwise": SYSTEMS.rename_axis("System"),
    "categorical": PEOPLE["os"].astype("category").value_counts(),
    "one level": PEOPLE[["os"]].value_counts(),
    "nullable": SYSTEMS.astype("Int64"),
    "missing is other": PEOPLE["os"].replace("else", None).value_counts(dropna=False),
    "missing and other": {"mac": 10, None: 5, "else": 3, "linux": 3},
    "dict": SYSTEMS.to_dict(),
    "decimals": {label: Decimal(count) for label, count in SYSTEMS.items()},
    "counter": Counter(PEOPLE["os"]),
    "pairs": Counter(PEOPLE["os"]).most_common(),
    "one column": SYSTEMS.to_frame("n"),
    "long": SYSTEMS.reset_index(),
    "long, other names": SYSTEMS.rename_axis("label").reset_index(name="n"),
    "summed over plan": JOINT,
}
TWO_FEATURES = {
    "value_counts": JOINT,
    "unnamed": JOINT.rename_axis([None, None]),
    "half named": JOINT.rename_axis([None, "os"]),
    "groupby": PEOPLE.astype("category").groupby(["plan", "os"]).size(),
    "tuples": JOINT.to_dict(),
    "nested": CROSS.T.to_dict(),
    "long": JOINT.reset_index(),
    "long, more columns": JOINT.reset_index(name="weight").assign(count=7, note="x"),
    "index and column": JOINT.reset_index("os"),
    "crosstab": CROSS,
    "unnamed crosstab": CROSS.rename_axis(index=None, columns=None),
    "arrow": pa.Table.from_pandas(JOINT.reset_index()),
}


@pytest.mark.parametrize("form", ONE_FEATURE)
def test_one_feature(form):
    assert has_labels(ONE_FEATURE[form])
    assert match_weights(ONE_FEATURE[form], [OS, PLAN], ["os"]) == (["os"], [3, 10, 8], [])


@pytest.mark.parametrize("form", TWO_FEATURES)
@pytest.mark.parametrize("kept", [None, ["plan", "os"]])
def test_two_features(form, kept):
    assert has_labels(TWO_FEATURES[form])
    assert match_weights(TWO_FEATURES[form], [OS, PLAN], kept) == (["os", "plan"], COUNTS, [])


def test_lists_and_arrays_have_no_labels():
    cells = [{"value": {"os": "mac"}, "weight": 1}]
    assert not any(map(has_labels, ["uniform", [], [1, 2], (1, 2), np.ones(2), cells, range(2)]))


def test_the_weights_may_name_the_features_to_keep():
    assert match_weights(SYSTEMS, [OS, PLAN])[:2] == (["os"], [3, 10, 8])


@pytest.mark.parametrize(
    ("labels", "values"),
    [
        (["0", "1"], [0, 1]),
        (["1", "0"], [1, 0]),
        (["5", "10"], [5.0, 10.0]),
        (["1.0", "2.50"], [1, 2.5]),
        (["False", "True"], [False, True]),
        (["true", "false"], [True, False]),
        (["no", "yes"], [False, True]),
        (["0", "1"], [False, True]),
        (["2030-01-01", "2030-01-02"], pd.to_datetime([date(2030, 1, 1), date(2030, 1, 2)])),
        (["a", "b"], list(enum.Enum("Kind", {"A": "a", "B": "b"}))),
    ],
)
def test_keys_that_are_not_text(labels, values):
    users = pd.Series([values[0], values[1], values[1]])
    for counts in (users.value_counts(), Counter(users), Counter(np.array(users.tolist()))):
        assert match_weights(counts, [Feature(name="x", labels=labels)]).weights == [1, 2]


def test_a_series_of_a_bare_list_is_in_type_order_unless_its_numbers_are_labels():
    assert match_weights(pd.Series(COUNTS), [OS, PLAN]).weights == COUNTS
    assert match_weights(pd.Series([3, 7]), [Feature(name="x", labels=["1", "0"])])[1] == [7, 3]


def test_features_with_the_same_labels_go_by_name_or_else_by_the_order_given():
    weights = {("no", "no"): 1, ("no", "yes"): 2, ("yes", "no"): 3, ("yes", "yes"): 4}
    named = pd.Series(weights).rename_axis(["active", "paid"])
    assert match_weights(named, [PAID, ACTIVE])[1:] == ([1, 3, 2, 4], [])
    matched = match_weights(weights, [PAID, ACTIVE], ["active", "paid"])
    assert matched.weights == [1, 3, 2, 4]
    assert "read as ['active', 'paid']" in matched.warnings[0]
    with pytest.raises(ValueError, match=r"labels of \['active'\].*about \['paid'\]"):
        match_weights(named.groupby("active").sum(), [PAID, ACTIVE], ["paid"])


@pytest.mark.parametrize("normalize", [False, True])
def test_a_label_that_value_counts_leaves_out_has_no_weight(normalize):
    matched = match_weights(pd.Series(["mac"] * 3 + ["else"]).value_counts(normalize), [OS])
    assert np.divide(matched.weights, sum(matched.weights)).tolist() == [0, 0.75, 0.25]
    assert "'linux'" in matched.warnings[0]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"Mac": 1}, "'Mac' is not a label of feature 'os', which has 'linux'.* to 'else'"),
        (pd.Series([1, 2, 0, 0]).value_counts(), "0 is not a label"),
        (pd.Series([1, 2, 3], index=[2, 1, 0]), "2 is not a label"),
        ({"mac": 0.3, "linux": 0.2}, "add up to 0.5 and leave out 'else'"),
        ({"mac": -1}, "weight of 'mac' is -1"),
        ({"mac": "12"}, "weight of 'mac' is '12'"),
        (pd.Series({"mac": None, "linux": 1}, dtype="Int64"), "weight of 'mac' is <NA>"),
        ({"mac": 0}, "all zero"),
        ({}, "empty"),
        (pd.Series([1, 2], index=["mac", "mac"]), "'mac' has two weights"),
        (PEOPLE["os"], "value_counts"),
        (PEOPLE, "value_counts"),
        (SYSTEMS.reset_index(name="a").assign(b=1), r"\['a', 'b'\] could hold"),
        (pd.crosstab(PEOPLE["os"], PEOPLE["plan"], margins=True), "'All' is not a label"),
        ({("mac", "pro"): 1}, "features="),
        ({("mac", "pro"): 1, "linux": 2}, "more labels than others"),
    ],
)
def test_what_cannot_be_matched_is_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        match_weights(weights, [OS, PLAN], ["os"])


def test_coefficients_are_spread_over_the_types():
    by_plan = pd.Series({"pro": 1, "free": -2}).rename_axis("plan")
    assert match_coefficients(by_plan, [OS, PLAN], ["os"]) == [-2, 1] * 3
    assert match_coefficients({("mac", "pro"): 1}, [OS, PLAN]) == [0, 0, 0, 1, 0, 0]
    assert match_coefficients(pd.Series(COUNTS), [OS, PLAN], ["os"]) == COUNTS


def test_it_needs_no_pandas_or_numpy():
    code = "import sys, hushtally_shared.weights; print({'pandas', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
