"""A questionnaire from the SDK to the notebook, through `Analyst` and through an export.

The SDK's coins cannot be seeded, so each tolerance is at least 5 standard errors.
"""

import httpx
import numpy as np
import pandas as pd
import pytest

from hushtally_client import Analyst, ApiError
from hushtally_server.analysis import BadExport, BadQuestion, load_export
from hushtally_shared.definition import CollectionSpec
from tests.notebooks.questionnaire import SPEC, USERS
from tests.notebooks.test_exports import through_a_spreadsheet

VERSIONS = ["2.10", "2.9"]
TRUE_WEIGHTS = {
    "os": USERS["os"].value_counts(),
    "used": USERS["used"].explode().value_counts() / len(USERS),
    "startup_ms": USERS["startup_ms"].value_counts(dropna=False),
    "version": USERS["version"].value_counts(),
}


@pytest.fixture(scope="module")
def analyst(server):
    with Analyst(server.url, token=server.token) as analyst:
        yield analyst


@pytest.fixture(scope="module")
def exported(analyst, survey):
    return "".join(analyst.export(survey, definition=True))


def shares(estimate):
    return pytest.approx([cell.estimate for cell in estimate.cells], abs=0.15)


def test_a_definition_or_a_model_creates_the_same_questionnaire(analyst, caplog):
    made = analyst.create_collection(CollectionSpec(**SPEC | {"name": "survey-again"}))
    analyst.delete_collection(made.name)
    assert analyst.create_collection(made) == made == analyst.get_collection(made.name)
    assert (len(made.tables), caplog.messages) == (11, [])


@pytest.mark.parametrize("limit", [1, 2, 100])
def test_the_list_holds_both_kinds_in_order_of_name(server, limit):
    class SmallPages(httpx.HTTPTransport):
        def handle_request(self, request):
            request.url = request.url.copy_set_param("limit", limit)
            return super().handle_request(request)

    names = [f"mixed{limit}-{letter}" for letter in "ABcde"]
    for place, name in enumerate(names):
        server.create(**(SPEC if place in (0, 2, 3) else {}) | {"name": name})
    with Analyst(server.url, token=server.token, transport=SmallPages()) as analyst:
        listed = analyst.list_collections().to_pandas()
    assert listed["name"].tolist() == sorted(set(listed["name"]))
    mechanisms = listed.set_index("name")["mechanism"][names]
    assert (mechanisms == "questionnaire").tolist() == [True, False, True, True, False]


def test_the_overview_reads_the_stored_candidates(analyst, survey):
    stored = analyst.set_candidates(survey, "version", pd.Series(VERSIONS * 2))
    assert stored == analyst.get_candidates(survey) == {"version": VERSIONS}
    systems, used, startup, versions = analyst.overview(survey).estimates
    assert shares(systems) == [0.4, 0.6, 0]
    assert shares(used) == [0.9, 0.6]
    assert startup.missing.estimate == pytest.approx(0.2, abs=0.1)
    assert shares(versions) == [0.75, 0.125]
    assert analyst.overview(survey, slice="control").reports == len(USERS) // 2
    assert not analyst.set_candidates(survey, "version", ()).get("version")


def test_candidates_and_quantiles(analyst, survey):
    assert shares(analyst.estimate(survey, features="version", candidates="2.10")) == [0.75]
    startup = analyst.estimate(survey, features="startup_ms", quantiles=np.float64(0.9))
    [quantile] = startup.quantiles
    assert (quantile.q, quantile.low < 1600 < quantile.high) == (0.9, True)
    with pytest.raises(ApiError, match="quantiles"):
        analyst.estimate(survey, features="startup_ms", quantiles=90)


@pytest.mark.parametrize("feature", TRUE_WEIGHTS)
def test_weights_are_matched_by_label(analyst, survey, feature):
    truth = TRUE_WEIGHTS[feature]
    assert not analyst.test_identity(survey, truth[::-1], significance=1e-6).reject
    swapped = pd.Series(np.roll(truth, 1), index=truth.index)
    if feature == "startup_ms":  # Its five values are equally common.
        swapped = truth.rename(lambda value: 2 * value)
    assert analyst.test_identity(survey, swapped).reject


def test_a_plan_creates_nothing(analyst):
    spec = SPEC | {"name": "only-planned"}
    plan = analyst.plan_collection(spec, margin=0.02)
    assert max(feature.margin for feature in plan.features) == pytest.approx(0.02, rel=0.01)
    test = analyst.plan_collection(spec, goal="two-sample", features="os", distance=0.1).test
    assert test.distance == pytest.approx(0.1)
    assert spec["name"] not in [each.name for each in analyst.list_collections()]


def test_an_export_answers_as_the_server_does(analyst, survey, exported):
    export = load_export([exported])
    analyst.set_candidates(survey, "version", VERSIONS)
    ours = export.overview(slice="control", candidates={"version": tuple(VERSIONS)}).to_pandas()
    pd.testing.assert_frame_equal(ours, analyst.overview(survey, slice="control").to_pandas())
    few_macs = {"coefficients": {"mac": 1}, "max": 0.3}
    for question in [
        {"features": "startup_ms", "quantiles": {0.1, 0.6}},
        {"features": "version", "candidates": "nightly"},
        {"features": ["os", "used:sync"]},
        {"features": "os", "constraints": [few_macs]},
    ]:
        ours, served = export.estimate(**question), analyst.estimate(survey, **question)
        pd.testing.assert_frame_equal(ours.to_pandas(), served.to_pandas(), atol=1e-3)
    for test, arguments, options in [
        *[("test_identity", [weights], {}) for weights in TRUE_WEIGHTS.values()],
        ("test_independence", [], {"features": ["os", "used:sync"]}),
        ("test_two_sample", SPEC["groups"], {"features": "startup_ms"}),
        ("test_two_sample", SPEC["groups"], {"features": "version", "candidates": "2.9"}),
    ]:
        ours = getattr(export, test)(*arguments, **options)
        served = getattr(analyst, test)(survey, *arguments, **options)
        assert (ours.reports, ours.warnings) == (served.reports, served.warnings)
        assert ours.statistic == pytest.approx(served.statistic)


def test_bad_questions_of_an_export(exported):
    export = load_export([exported])
    with pytest.raises(BadQuestion, match="quantiles is not valid"):
        export.estimate(features="startup_ms", quantiles=90)
    with pytest.raises(BadQuestion, match="keys are text features"):
        export.overview(candidates=VERSIONS)
    with pytest.raises(BadQuestion, match="from 0 to 1"):
        export.test_identity({"sync": 60}, features="used")


def test_a_signal_must_fit_the_table_of_its_seed(exported):
    export = load_export([exported])
    head = "".join(exported.splitlines(keepends=True)[:2])
    seed_of = dict(zip(export.design.scheme.pick(export.seeds)[0], export.seeds, strict=True))
    of_six_types, of_two = (f"{seed_of[table]:016x},5,,2030-01-01\n" for table in (0, 1))
    assert load_export([head, of_six_types]).signals.tolist() == [5]
    with pytest.raises(BadExport, match="the signal '5'"):
        load_export([head, of_two])


@pytest.mark.parametrize("delimiter", ",;")
def test_the_definition_survives_a_spreadsheet(analyst, delimiter):
    degrees = {"name": "degrees", "kind": "number", "low": -40, "high": -1e-7}
    spec = SPEC | {"name": f"saved-{ord(delimiter)}", "features": [*SPEC["features"], degrees]}
    made = analyst.create_collection(spec)
    text = "".join(analyst.export(made.name, definition=True))
    assert load_export([through_a_spreadsheet(text, delimiter=delimiter)]).definition == made
