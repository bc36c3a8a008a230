import json
import os
import socket
from datetime import date, datetime, timedelta

import httpx
import numpy as np
import pandas as pd
import pytest

from hushtally_client import Analyst, ApiError, Unreachable
from hushtally_shared.definition import CollectionSpec
from hushtally_shared.exports import parse_definition_line
from hushtally_shared.questions import CellWeight, Constraint, Slice
from tests.cli.reports import FEATURES, fill


@pytest.fixture
def analyst(server):
    with Analyst(server.url, token=server.token) as analyst:
        yield analyst


@pytest.fixture(scope="module")
def trial(server):
    return fill(server)


def test_collections_from_dicts_and_models(analyst):
    fields = {"name": "analyst-a", "features": FEATURES, "epsilon": 1}
    made = analyst.create_collection(fields)
    assert (made.types, made.state) == (4, "open")
    assert analyst.get_collection("analyst-a") == made
    assert analyst.close_collection("analyst-a").state == "closed"
    for spec in (CollectionSpec(**fields), made):
        analyst.delete_collection("analyst-a")
        assert analyst.create_collection(spec) == made
    with pytest.raises(ApiError, match="analyst-a") as raised:
        analyst.create_collection(fields)
    assert (raised.value.status, raised.value.type) == (409, "urn:hushtally:problem:name-taken")


def test_the_list_follows_every_page(server):
    class SmallPages(httpx.HTTPTransport):
        def handle_request(self, request):
            request.url = request.url.copy_set_param("limit", 2)
            return super().handle_request(request)

    names = {server.create()["name"] for _ in range(5)}
    with Analyst(server.url, token=server.token, transport=SmallPages()) as analyst:
        listed = [collection.name for collection in analyst.list_collections()]
    assert names <= set(listed)
    assert len(listed) == len(set(listed))


def test_estimates(analyst, trial):
    def shares(**options):
        cells = analyst.estimate(trial, **options).cells
        return pytest.approx([cell.estimate for cell in cells], abs=1e-4)

    assert shares() == [0.25, 0.1, 0.1, 0.55]
    for part in (Slice(group="treatment"), {"group": "treatment", "since": date(2020, 1, 1)}):
        assert shares(features=("plan",), slice=part, method="projected") == [0.2, 0.8]
    bound = {"coefficients": [0, 0, 0, 1], "max": 0.1}
    assert shares(constraints=[bound]) == [0.5, 0.2, 0.2, 0.1]
    assert shares(constraints=[Constraint(**bound)]) == [0.5, 0.2, 0.2, 0.1]


def test_tests(analyst, trial):
    named = [CellWeight(value={"os": "mac"}, weight=65), {"value": {"os": "linux"}, "weight": 35}]
    for expected in ([35, 65], np.array([35, 65]), named):
        assert analyst.test_identity(trial, expected, features=["os"]).p_value > 0.9
    assert analyst.test_identity(trial, "uniform", significance=0.001).significance == 0.001
    assert analyst.test_independence(trial, slice={"group": "control"}).reports == 1000
    result = analyst.test_two_sample(trial, {"group": "control"}, Slice(group="treatment"))
    assert (result.test, result.reject) == ("two-sample", True)


def test_stats_export_and_plan(analyst, trial):
    assert analyst.stats(trial).reports == 2000
    header, *rows = "".join(analyst.export(trial)).splitlines()
    assert (header, len(rows)) == ("seed,signal,group,day", 2000)
    far, near = (
        analyst.plan(sizes=[10], epsilon=1, goal="identity", distance=distance).options[0].reports
        for distance in (0.2, 0.1)
    )
    assert near / far == pytest.approx(4, rel=0.05)  # Reports go as the inverse square.


def test_a_name_stands_for_a_list_of_features_or_for_a_slice(analyst, trial):
    in_full = {"features": ["plan"], "slice": {"group": "treatment"}}
    estimate = analyst.estimate(trial, features="plan", slice="treatment")
    assert estimate == analyst.estimate(trial, **in_full)
    assert (estimate.method, estimate.reports) == ("projected", 1000)
    assert analyst.test_identity(trial, [1, 4], features="plan", slice="treatment").p_value > 0.9
    columns = pd.Index(["os", "plan"])
    assert analyst.test_independence(trial, features=columns, slice="control").reports == 1000
    assert analyst.test_two_sample(trial, "control", "treatment", features="os").features == ["os"]
    assert analyst.stats(trial, slice="control").reports == 1000
    assert "".join(analyst.export(trial, slice="control")).count(",control,") == 1000
    with pytest.raises(TypeError, match="one group's name"):
        analyst.stats(trial, slice=["control", "treatment"])


def test_a_time_stands_for_its_utc_day(analyst, trial):
    day = analyst.stats(trial).days[0].day
    noon = datetime(day.year, day.month, day.day, 12)
    next_day_there = pd.Timestamp(noon, tz="UTC").tz_convert("Etc/GMT-14")
    expected = analyst.stats(trial, slice={"since": day, "until": day}).reports
    for time in (noon, pd.Timestamp(noon), np.datetime64(noon, "ns"), next_day_there):
        chosen = {"since": time, "until": time}
        assert analyst.stats(trial, slice=chosen).reports == expected > 0
        assert analyst.estimate(trial, slice=chosen).reports == expected
    assert analyst.stats(trial, slice={"until": noon - timedelta(1)}).reports == 0
    with pytest.raises(ApiError, match="YYYY-MM-DD"):
        analyst.stats(trial, slice={"since": pd.NaT})


def test_the_exact_truth_is_matched_by_label(analyst, trial):
    cells = [(system, plan) for system in ("linux", "mac") for plan in ("free", "pro")]
    people = pd.DataFrame(np.repeat(cells, [5, 2, 2, 11], axis=0), columns=["os", "plan"])
    for truth, features in [
        (people["os"].value_counts(), "os"),
        (people["os"].value_counts(), None),
        ({"mac": 0.65, "linux": 0.35}, "os"),
        (people.value_counts(), None),
        (pd.crosstab(people["plan"], people["os"]), ["plan", "os"]),
    ]:
        result = analyst.test_identity(trial, truth, features=features)
        assert (result.p_value > 0.9, result.warnings) == (True, [])
    result = analyst.test_identity(trial, {"mac": 1}, features="os")
    assert result.reject
    assert "No weight was given for 'linux'" in result.warnings[0]
    with pytest.raises(ValueError, match="'bsd' is not a label"):
        analyst.test_identity(trial, {"bsd": 1}, features="os")


def test_a_constraint_is_matched_by_label(analyst, trial):
    bound = {"coefficients": pd.Series({"mac": 1, "linux": 0}), "max": 0.4}
    cells = analyst.estimate(trial, features="os", constraints=[bound]).cells
    assert [cell.estimate for cell in cells] == pytest.approx([0.6, 0.4], abs=1e-4)


def test_only_the_fields_that_were_given_are_sent(server, trial):
    sent = []

    class Recording(httpx.HTTPTransport):
        def handle_request(self, request):
            sent.append(set(json.loads(request.content or "{}")) | set(request.url.params))
            return super().handle_request(request)

    with Analyst(server.url, token=server.token, transport=Recording()) as analyst:
        analyst.estimate(trial, features="os")
        list(analyst.export(trial))
        analyst.plan(sizes=[2], epsilon=1, goal="estimate", reports=100)
    plan = {"sizes", "epsilon", "goal", "reports", "power", "significance"}
    assert sent == [{"features"}, set(), plan]


def test_an_export_with_its_definition_and_the_mechanisms(analyst, trial):
    first, rest = "".join(analyst.export(trial, definition=True)).split("\r\n", 1)
    assert parse_definition_line(first) == analyst.get_collection(trial)
    assert rest == "".join(analyst.export(trial))
    assert {about.kind: about.can_estimate for about in analyst.list_mechanisms()}["split"] is False


def test_a_feature_without_other_draws_a_warning(analyst, caplog):
    safe = {"name": "os", "labels": ["mac", "else"], "other": "else"}
    analyst.create_collection({"name": "with-other", "features": [safe], "epsilon": 1})
    assert caplog.messages == []
    analyst.create_collection({"name": "no-other", "features": [safe, FEATURES[1]], "epsilon": 1})
    (message,) = caplog.messages
    assert "no `other` label for 'plan'." in message


def test_tokens(server, analyst):
    new = analyst.create_token("analyst", name="notebook")
    assert new.id in [info.id for info in analyst.list_tokens()]
    with Analyst(server.url, token=new.token + "\n") as reader:
        assert reader.me().role == "analyst"
        analyst.revoke_token(new.id)
        with pytest.raises(ApiError) as raised:
            reader.me()
    assert raised.value.status == 401


def test_bad_arguments(analyst, trial):
    with pytest.raises(ApiError) as raised:
        analyst.test_identity(trial, [float("nan"), 1, 1, 1])
    assert raised.value.status == 422
    with pytest.raises(ApiError, match="nobody"):
        list(analyst.export("nobody"))
    for name in ("", "..", f"{trial}/stats", f"{trial}?x"):
        for call in (analyst.delete_collection, analyst.revoke_token):
            with pytest.raises(ValueError, match="is not"):
                call(name)


@pytest.mark.parametrize("status", [200, 302, 502])
def test_a_page_that_is_not_ours_is_no_answer(status):
    portal = httpx.MockTransport(lambda _: httpx.Response(status, html="<h1>Sign in</h1>"))
    with Analyst("http://me:hunter2@127.0.0.1:1", token="t", transport=portal) as analyst:
        for call in (analyst.stats, analyst.delete_collection, lambda c: list(analyst.export(c))):
            with pytest.raises(Unreachable, match=f"HTTP {status}") as raised:
                call("c")
            assert "hunter2" not in str(raised.value)


def test_a_silent_server_times_out():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with Analyst(url, token="t", timeout=0.05) as analyst:
            for call in (analyst.stats, lambda name: list(analyst.export(name))):
                with pytest.raises(Unreachable, match="timed out"):
                    call("c")


@pytest.fixture
def set_proxies(monkeypatch):
    """Sets the environment's proxy settings to just those given."""

    def set_proxies(**settings):
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            monkeypatch.delenv(name)
        for name, value in settings.items():
            monkeypatch.setenv(name, value)

    return set_proxies


@pytest.mark.parametrize(
    "settings",
    [
        {"NO_PROXY": "localhost,fd00::/8"},
        {"HTTPS_PROXY": "gopher://127.0.0.1", "SSL_CERT_FILE": "/no/such/file"},
        {"ALL_PROXY": "gopher://127.0.0.1", "NO_PROXY": "fd00::/8,127.0.0.0/8"},
    ],
)
def test_a_setting_that_does_not_apply_is_ignored(server, set_proxies, settings):
    set_proxies(**settings)
    with Analyst(server.url, token=server.token) as analyst:
        assert analyst.me().role == "admin"


def test_a_proxy_that_applies_and_is_wrong_is_named(server, set_proxies):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        for scheme in ("gopher", "http"):
            port = not_listening.getsockname()[1]
            set_proxies(HTTP_PROXY=f"{scheme}://me:hunter2@127.0.0.1:{port}")
            with pytest.raises(Unreachable, match="HTTP_PROXY") as raised:
                Analyst(server.url, token=server.token).me()
            assert "hunter2" not in str(raised.value)
