"""The routes give what the analysis package gives on the same reports. Its own tests check that."""

import numpy as np
import pytest

from hushtally_client import randomizer
from hushtally_server import analysis
from hushtally_server.storage.batches import store
from hushtally_server.storage.catalog import Catalog
from hushtally_server.storage.migrate import opened
from hushtally_shared.definition import Definition
from hushtally_shared.questions import Constraint, PlanRequest
from tests.api.calls import fresh, labels, new_path, problem, send, tickets
from tests.storage.rows import batch


class Filled:
    """A collection of 600 reports through the real sampler: 400 in group a, 200 in group b."""

    def __init__(self, server, kind):
        features = [labels(3, "x"), labels(6, "y")]
        self.path = new_path(server, kind, features=features, groups=["a", "b"], epsilon=2.0)
        definition = Definition.model_validate(server.public.get(self.path).json())
        self.design, sample = analysis.Design.of(definition), randomizer(definition)
        issued = tickets(server, self.path, 600)
        seeds = [int(ticket["seed"], 16) for ticket in issued]
        signals = [sample(seed, at % 5) for at, seed in enumerate(seeds)]
        reports = [
            {"ticket": ticket["ticket"], "signal": signals[at], "group": "ab"[at >= 400]}
            for at, ticket in enumerate(issued)
        ]
        assert sum(send(server, self.path, reports[at::3])["accepted"] for at in range(3)) == 600
        self.seeds, self.signals = np.array(seeds, np.uint64), np.array(signals)

    def tally(self, part=slice(None)):
        return self.design.scheme.tally(self.seeds[part], self.signals[part])

    def estimate(self, part=slice(None), **options):
        def reports():
            return [(self.seeds[part], self.signals[part])]

        return analysis.estimate(self.design, self.tally(part), reports=reports, **options)


def same(answer, expected):
    """Equal but for rounding: the two processes may use different numbers of BLAS threads."""
    assert answer.status_code == 200, answer.text
    assert list(_leaves(answer.json())) == pytest.approx(
        list(_leaves(expected.model_dump(mode="json"))), abs=1e-6
    )


def _leaves(value):
    if isinstance(value, dict | list):
        for item in value.items() if isinstance(value, dict) else enumerate(value):
            yield item[0]
            yield from _leaves(item[1])
    else:
        yield value


@pytest.mark.parametrize("kind", ["randomized_response", "one_bit", "hadamard", "subset"])
def test_estimates_of_the_whole_and_of_a_group(api, kind):
    filled = Filled(api, kind)
    route = f"{filled.path}/estimate"
    same(api.admin.get(route), filled.estimate())
    same(api.admin.get(route, params={"group": "b"}), filled.estimate(slice(400, None)))
    query = {"method": "unbiased", "features": ["y"]}
    same(api.admin.get(route, params=query), filled.estimate(**query))
    same(api.admin.post(route, json={"method": "projected"}), filled.estimate(method="projected"))


def test_constraints_tests_and_their_options_reach_the_analysis(api):
    filled = Filled(api, "one_bit")
    design, a, b = filled.design, filled.tally(slice(400)), filled.tally(slice(400, None))

    def ask(route, **body):
        return api.admin.post(f"{filled.path}/{route}", json=body)

    bound = {"coefficients": [1] + [0] * 17, "min": 0.5}
    same(ask("estimate", constraints=[bound]), filled.estimate(constraints=[Constraint(**bound)]))
    options = {"features": ["x"], "significance": 0.01}
    same(
        ask("tests/identity", expected=[33.3, 33.3, 33.3], slice={"group": "a"}, **options),
        analysis.identity_test(design, a, [33.3, 33.3, 33.3], **options),
    )
    same(
        ask("tests/two-sample", a={"group": "a"}, b={"group": "b"}, **options),
        analysis.two_sample_test(design, a, b, **options),
    )
    options = {"method": "tv", "distance": 0.3}
    same(ask("tests/independence", **options), analysis.independence_test(design, a + b, **options))


def test_day_slices_include_both_ends(api):
    made = api.create(mechanism={"kind": "one_bit"})
    path = f"/v1/collections/{made['name']}"
    with opened(api.database) as database:
        collection, _ = Catalog(database).find(made["name"])
        for day, count in ((0, 1), (1, 2), (2, 4), (3, 8)):
            store(
                database,
                [batch(collection, [(100 * day + at, 0, 1, 0) for at in range(count)])],
                day,
            )

    def reports(**query):
        return api.admin.get(f"{path}/estimate", params=query).json()["reports"]

    assert reports(since="1970-01-02", until="1970-01-03") == 6
    assert reports(since="1970-01-03") == 12
    assert reports(until="1970-01-01") == 1
    assert reports(since="0001-01-01", until="9999-12-31") == 15
    body = {"a": {"until": "1970-01-02"}, "b": {"since": "1970-01-04"}}
    assert api.admin.post(f"{path}/tests/two-sample", json=body).json()["reports"] == 11


def test_an_answer_repeats_until_a_report_arrives_and_dies_with_its_collection(api):
    path = new_path(api)
    send(api, path, fresh(api, path, [0] * 10))
    first = api.admin.get(f"{path}/estimate").json()
    assert api.admin.get(f"{path}/estimate").json() == first
    send(api, path, fresh(api, path, [1]))
    assert api.admin.get(f"{path}/estimate").json()["reports"] == 11
    api.admin.delete(path)
    new_path(api, name=path.rpartition("/")[2])
    send(api, path, fresh(api, path, [2] * 10))
    assert [cell["estimate"] for cell in first["cells"]] == pytest.approx([1, 0, 0])
    cells = api.admin.get(f"{path}/estimate").json()["cells"]
    assert [cell["estimate"] for cell in cells] == pytest.approx([0, 0, 1])


def test_questions_without_an_answer_name_the_cause(api):
    path = new_path(api, "one_bit", groups=["a", "b"])

    def get(**query):
        return api.admin.get(f"{path}/estimate", params=query)

    def post(route, **body):
        return api.admin.post(f"{path}/{route}", json=body)

    problem(get(), 409, "no-reports")
    send(api, path, fresh(api, path, [0, 1], group="a"))
    problem(get(group="b"), 409, "no-reports")
    problem(post("tests/two-sample", a={"group": "a"}, b={"group": "b"}), 409, "no-reports")
    assert "no group 'c': its groups are 'a', 'b'" in problem(get(group="c"), 422, "bad-question")
    assert "age" in problem(get(features="age"), 422, "bad-question")
    assert "feature: there is no such field" in problem(get(feature="os"), 422, "invalid-request")
    assert "YYYY-MM-DD" in problem(get(since="5"), 422, "invalid-request")
    assert "after" in problem(get(since="2030-01-02", until="2030-01-01"), 422, "invalid-request")
    overlap = post("tests/two-sample", a={"group": "a"}, b={})
    assert "overlap" in problem(overlap, 422, "invalid-request")
    negative = post("tests/identity", expected=[1, -1, 1])
    assert problem(negative, 422, "invalid-request").startswith("expected[1]: ")
    problem(post("tests/identity", expected=[0, 0, 0]), 422, "bad-question")
    problem(post("tests/independence"), 422, "bad-question")
    impossible = [{"coefficients": [1, 1, 1], "max": 0.5}]
    problem(post("estimate", constraints=impossible), 422, "infeasible-constraints")
    not_a_number = api.admin.post(f"{path}/tests/identity", content='{"expected": [1, NaN, 1]}')
    assert "finite" in problem(not_a_number, 422, "invalid-request")
    assert get().json()["reports"] == 2


def test_split_tests_but_cannot_estimate(api):
    filled = Filled(api, "split")
    answer = api.admin.post(f"{filled.path}/tests/identity", json={"expected": "uniform"})
    same(answer, analysis.identity_test(filled.design, filled.tally(), "uniform"))
    for answer in (
        api.admin.get(f"{filled.path}/estimate"),
        api.admin.post(f"{filled.path}/tests/independence"),
    ):
        assert "split" in problem(answer, 422, "unsupported-method")


def test_plan(server):
    body = {"sizes": [4, 5], "epsilon": 1.0, "goal": "identity", "distance": 0.2}
    same(server.admin.post("/v1/plan", json=body), analysis.plan(PlanRequest(**body)))


def test_the_default_method_is_projected_for_features_without_constraints(server):
    path = new_path(server, features=[labels(2, "x"), labels(2, "y")])
    send(server, path, fresh(server, path, [0, 1, 2, 3]))

    def get(**query):
        return server.admin.get(f"{path}/estimate", params=query).json()["method"]

    def post(**body):
        return server.admin.post(f"{path}/estimate", json=body).json()["method"]

    for ask in (get, post):
        assert ask() == "mle"
        assert ask(features=["x"]) == "projected"
        assert ask(features=["x"], method="mle") == "mle"
    assert post(features=["x"], method=None) == "projected"
    assert post(features=["x"], constraints=[{"coefficients": [1, 0, 0, 0], "min": 0.1}]) == "mle"


def test_the_listed_mechanisms_say_which_can_estimate_and_how_many_types_they_take(server):
    listed = {
        each["kind"]: each for each in server.admin.get("/v1/mechanisms").json()["mechanisms"]
    }
    assert (listed["split"]["can_estimate"], listed["subset"]["can_estimate"]) == (False, True)
    assert (listed["subset"]["max_types"], listed["hadamard"]["max_types"]) == (4096, 65_536)


def test_answers_about_periods_say_that_they_hold_first_time_reporters_only(server):
    made = server.create(groups=["a", "b"])
    with opened(server.database) as database:
        collection, _ = Catalog(database).find(made["name"])
        for day in (0, 7):
            rows = [(1000 * day + at, 0, at % 2, 1 + at // 100) for at in range(200)]
            store(database, [batch(collection, rows)], day)

    def said(route, **body):
        answer = server.admin.post(f"/v1/collections/{made['name']}/{route}", json=body).json()
        return [text.partition(".")[0] for text in answer["warnings"] if "first-time" in text]

    early, late = {"until": "1970-01-07"}, {"since": "1970-01-08"}
    a, b = {"group": "a"}, {"group": "b"}
    for sides in ({"a": early, "b": late}, {"a": a, "b": b | late}):
        assert said("tests/two-sample", **sides) == ["This compares first-time reporters only"]
    assert said("tests/two-sample", a=a, b=b) == []
    assert said("tests/two-sample", a=a | late, b=b | late) == []
    for route, body in (("estimate", {}), ("tests/identity", {"expected": "uniform"})):
        assert said(route, slice=late, **body) == ["This covers first-time reporters only"]
        assert said(route, slice=a, **body) == []
