"""Plans, and what `create` and `estimate` say so that an answer is not misread."""

import json
import math
import re

import pytest

from hushtally_shared.exports import parse_definition_line
from tests.cli.reports import fill
from tests.cli.sending import MEMBER, save

PLAN = {"name": "plan", "labels": ["free", "pro"]}


def spec(name, features, **fields):
    return save(json.dumps({"name": name, "epsilon": 1, "features": features} | fields), "s.json")


def binomial_users(rate, gain):
    """The users for ±5 points, if `rate` of the signals name a label, plus `gain` × its change.

    The second term is the continuity correction. The score interval differs from this normal one
    by about 1.96² users, which the tolerance allows for.
    """
    width = 0.05 * gain
    return pytest.approx(1.96**2 * rate * (1 - rate) / width**2 + 1 / width, abs=5)


def test_a_margin_needs_the_users_that_the_binomial_formula_gives(cli):
    line = ("plan", "--goal", "estimate", "--sizes", 2, "--epsilon", 1, "--margin", 0.05)
    line += ("--mechanism", "randomized_response")
    assert cli.json(*line)["options"][0]["reports"] == binomial_users(1 / 2, math.tanh(1 / 2))
    assert "±5 points" in cli(*line).out
    assert "one of --margin" in cli.error(*line, "--reports", 100)


def test_plan_takes_features_and_shares_by_name_or_position(cli, server):
    body = {"sizes": [3, 2], "epsilon": 1, "goal": "independence", "distance": 0.05}
    direct = server.admin.post(
        "/v1/plan", json=body | {"features": [1, 0], "shares": [[90, 10], None]}
    ).json()
    line = ("plan", "--goal", "independence", "--distance", 0.05)
    named = (*line, "--spec", spec("unused", [MEMBER, PLAN]))
    unnamed = (*line, "--sizes", "3,2", "--epsilon", 1)
    assert cli.json(*named, "--features", "plan,member", "--shares", "plan=90%,10%") == direct
    assert cli.json(*unnamed, "--features", "2,1", "--shares", "90,10") == direct
    assert cli.json(*named)["options"] != direct["options"]
    assert "has no feature 'age'" in cli.error(*named, "--features", "age")
    assert "positions from 1 to 2" in cli.error(*unnamed, "--features", "0")
    assert "each of 'member', 'plan'" in cli.error(*named, "--shares", "age=1,2")
    assert "one number for each label" in cli.error(*named, "--shares", "plan=most")


def test_create_shows_the_users_needed_and_is_silent_on_a_sound_design(cli):
    outcome = cli("create", spec("cli-sound", [MEMBER], mechanism={"kind": "randomized_response"}))
    users = re.search(r"users needed for ±5 points\n.*\nmember +([\d,]+)", outcome.out)[1]
    gain = (math.e - 1) / (math.e + 2)  # The plan is for a label that half of the users have.
    assert int(users.replace(",", "")) == binomial_users(1 / (math.e + 2) + gain / 2, gain)
    assert outcome.err == ""


def test_create_warns_of_a_missing_other_and_of_a_hopeless_design(cli):
    outcome = cli("create", spec("cli-no-other", [MEMBER, PLAN]), "--json")
    assert json.loads(outcome.out) == cli.json("show", "cli-no-other")
    (warning,) = outcome.err.splitlines()
    assert "`other` for 'plan'." in warning

    flags = [{"name": f"f{n}", "labels": ["yes", "no"], "other": "no"} for n in range(16)]
    (warning,) = cli("create", spec("cli-hopeless", flags)).err.splitlines()
    assert re.match(r"warning: ±5 points on f0, .* needs \d+,\d{3},\d{3} users", warning)
    assert "tables = []" in warning


def test_create_succeeds_where_no_estimate_can_be_planned(cli):
    outcome = cli("create", spec("cli-split", [MEMBER], mechanism={"kind": "split"}))
    assert "cli-split (open)" in outcome.out
    assert outcome.err.startswith("note: the users needed for an estimate are not known")


def test_the_default_method_is_projected_for_some_features(cli, server):
    line = ("estimate", fill(server))
    assert cli.json(*line)["method"] == "mle"
    assert cli.json(*line, "--features", "os")["method"] == "projected"
    assert cli.json(*line, "--features", "os", "--method", "mle")["method"] == "mle"


def test_a_long_list_folds_its_noise_away_and_a_short_one_marks_it(cli, server):
    def collection(size):
        feature = {"name": "x", "labels": [f"label-{n}" for n in range(size)]}
        return fill(server, [feature], {"g": [0, 300, 700] + [0] * (size - 3)})

    name = collection(30)
    out = cli("estimate", name).out
    assert re.findall(r"label-\d+", out) == ["label-2", "label-1"]
    assert "28 of 30 cells can't be told from zero" in out
    assert cli("estimate", name, "--all").out.count("within noise") == 28
    assert re.findall(r"(label-\d).*within noise", cli("estimate", collection(3)).out) == [
        "label-0"
    ]


def test_an_export_can_carry_its_definition(cli, server):
    name = fill(server)
    first, _, rest = cli("export", name, "--with-definition").out.partition("\n")
    assert parse_definition_line(first).fingerprint == cli.json("show", name)["fingerprint"]
    assert rest == cli("export", name).out
    both = cli.json("export", name, "--with-definition")
    assert (both["definition"]["name"], both["reports"]) == (name, cli.json("export", name))
