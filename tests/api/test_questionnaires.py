"""Questionnaires over HTTP: definitions, reports, questions and stored candidates."""

import secrets

import pytest

from hushtally_client import Client
from hushtally_server import analysis
from hushtally_shared.definition import Definition, fingerprint_of
from tests.api.calls import exported, labels, new_path, problem, receipt, send, tickets

OS = {"name": "os", "labels": ["linux", "mac", "else"], "other": "else"}
THEME = {"name": "theme", "labels": ["light", "dark"], "other": "light"}
USED = {"name": "used", "kind": "flags", "labels": ["export", "sync"]}
START = {"name": "start", "kind": "number", "low": 0, "high": 1000}
VERSION = {"name": "version", "kind": "text"}
USAGE = {"features": [OS, THEME, USED, START, VERSION], "tables": [["os", "theme"]]}
VALUES = {
    "a": {"os": "mac", "theme": "dark", "used": ["sync"], "start": 200, "version": "2.0"},
    "b": {"os": "linux", "theme": "light", "used": [], "start": 800, "version": "1.0"},
}
USERS = 2_000


def create(api, **fields):
    made = api.create(**USAGE | fields)
    return f"/v1/collections/{made['name']}", Definition.model_validate(made)


def ask(api, route, **body):
    answer = api.admin.post(route, json=body)
    assert answer.status_code == 200, answer.text
    return answer.json()


def put(api, path, strings, feature="version"):
    return api.admin.put(f"{path}/candidates", json={"feature": feature, "candidates": strings})


def shares(estimate):
    return {"/".join(cell["value"].values()): cell["estimate"] for cell in estimate["cells"]}


def near(expected):
    """At ε = 8 a table has over 100 users and little noise, so 0.2 is four standard errors."""
    return pytest.approx(expected, abs=0.2)


@pytest.fixture(scope="module", params=["server", "postgres_server"], ids=["sqlite", "postgres"])
def usage(request, tmp_path_factory):
    """A server, and the path of a questionnaire that the SDK has filled, half from each group."""
    api = request.getfixturevalue(request.param)
    path, definition = create(api, epsilon=8, groups=list(VALUES))
    with Client(api.url, max_epsilon=8, state_dir=tmp_path_factory.mktemp("state")) as client:
        for user in range(USERS):
            group = "ab"[user % 2]
            client.report(definition.name, VALUES[group], user=user, group=group)
        assert client.flush(60)
    return api, path


def test_the_published_definition_is_complete_and_stays_the_same(api):
    path, made = create(api)
    read = api.public.get(path).json()
    assert Definition.model_validate(read) == made
    assert "mechanism" not in read
    assert read["fingerprint"] == fingerprint_of(made)
    assert api.admin.post(f"{path}/close").json() == read | {"state": "closed"}


def test_one_page_has_two_lists_and_one_limit(api):
    stem = f"two{secrets.token_hex(4)}"
    several_bits = {"features": [OS], "mechanism": {"kind": "multibit_hadamard"}}
    for at, fields in enumerate([USAGE, {}, several_bits, {"features": [START]}, {}]):
        api.create(name=f"{stem}-{at}", **fields)
    page = api.admin.get("/v1/collections", params={"after": stem, "limit": 4}).json()
    assert page["next"] == f"{stem}-3"
    for key, numbers in {"collections": "1", "questionnaires": "023"}.items():
        assert [each["name"] for each in page[key]] == [f"{stem}-{at}" for at in numbers]
        readable = {Definition.model_validate(each).in_release_0_1 for each in page[key]}
        assert readable == {key == "collections"}


def test_a_signal_is_checked_against_the_table_that_its_seed_picks(api):
    direct = {"mechanism": {"kind": "randomized_response"}, "share": 0.25}
    # Each matrix has a signal that it never sends, and the table's own seed picks the matrix.
    half, never = [0.5, 0.5], [0.0, 0.0]
    matrices = {"kind": "matrix", "matrices": [[half, half, never], [never, half, half]]}
    tables = [
        {"features": ["theme"], **direct},
        {"features": ["os"], **direct},
        {"features": ["theme"], "mechanism": matrices, "share": 0.5},
    ]
    path, definition = create(api, features=[OS, THEME], tables=tables)
    issued, pick = tickets(api, path, 300), definition.table_picker()
    picked = [pick(int(each["seed"], 16)) for each in issued]
    matrix = definition.tables[2].mechanism
    refused = {
        at: "bad_signal"
        for at, (table, seed) in enumerate(picked)
        if table == 0 or (table == 2 and matrix.index(seed) == 0)
    }
    reports = [{"ticket": each["ticket"], "signal": 2} for each in issued]
    assert send(api, path, reports) == receipt(300 - len(refused), rejected=refused)


def test_the_overview_has_each_features_own_estimate(usage):
    api, path = usage
    put(api, path, ["1.0", "2.0", "3.0"])
    overview = ask(api, f"{path}/overview", slice={"group": "a"})
    assert overview["reports"] == USERS // 2
    os, theme, used, start, version = overview["estimates"]
    assert shares(os) == near({"linux": 0, "mac": 1, "else": 0})
    assert shares(theme) == near({"light": 0, "dark": 1})
    assert shares(used) == near({"export": 0, "sync": 1})
    assert start["mean"]["estimate"] / 1000 == near(0.2)
    assert shares(version) == near({"1.0": 0, "2.0": 1, "3.0": 0})
    # These read only their own tables, while the overview reads all of them.
    for each in overview["estimates"]:
        assert ask(api, f"{path}/estimate", features=each["features"], slice={"group": "a"}) == each


@pytest.mark.parametrize("name", ["os", "used", "used:sync", "start", "version"])
def test_two_groups_differ_in_each_kind_of_feature(usage, name):
    api, path = usage
    put(api, path, ["1.0", "2.0"])
    groups = {side: {"group": side} for side in "ab"}
    assert ask(api, f"{path}/tests/two-sample", features=[name], **groups)["reject"]


def test_identity_and_independence(usage):
    api, path = usage
    put(api, path, ["1.0", "2.0"])
    assert ask(api, f"{path}/tests/independence", features=["os", "theme"])["reject"]
    assert ask(api, f"{path}/tests/identity", features=["os"], expected="uniform")["reject"]
    assert ask(api, f"{path}/tests/identity", features=["version"], expected=[9, 1])["reject"]
    apart = api.admin.post(f"{path}/tests/independence", json={"features": ["os", "start"]})
    assert "tables" in problem(apart, 422, "bad-question")


@pytest.mark.parametrize("method", ["mle", "projected", "unbiased"])
@pytest.mark.parametrize("name", ["os", "start"])
def test_a_feature_in_two_tables_whose_mle_reads_reports(api, name, method):
    subset = {"kind": "subset"}
    together = (["os", "theme"], ["os", "start"], ["theme", "start"])
    tables = [{"features": names, "mechanism": subset} for names in together]
    path, _ = create(api, features=[OS, THEME, START | {"bins": 2}], tables=tables)
    send(api, path, [{"ticket": t["ticket"], "signal": 0} for t in tickets(api, path, 300)])
    assert len(ask(api, f"{path}/estimate", features=[name], method=method)["cells"]) == 3


def test_a_query_takes_candidates_and_quantiles(usage):
    api, path = usage
    strings = ["2.0", "", "a&b=c,d"]
    query = {"features": "version", "candidates": strings}
    assert list(shares(api.admin.get(f"{path}/estimate", params=query).json())) == strings
    query = {"features": "start", "quantiles": [0.1, 0.9]}
    got = api.admin.get(f"{path}/estimate", params=query).json()
    assert got == ask(api, f"{path}/estimate", features=["start"], quantiles=[0.1, 0.9])
    assert [each["q"] for each in got["quantiles"]] == [0.1, 0.9]
    for bad in ("1", "nan", "half"):
        answer = api.admin.get(f"{path}/estimate", params=query | {"quantiles": bad})
        assert problem(answer, 422, "invalid-request").startswith("quantiles[0]: ")


def test_a_changed_list_is_never_answered_from_the_cache(usage):
    api, path = usage
    for strings in (["1.0"], ["2.0"], ["2.0", "1.0"], [], ["1.0"]):
        put(api, path, strings)
        assert list(shares(ask(api, f"{path}/estimate", features=["version"]))) == strings
        assert list(shares(ask(api, f"{path}/overview")["estimates"][-1])) == strings
    for own in (["3.0"], []):
        estimate = ask(api, f"{path}/estimate", features=["version"], candidates=own)
        assert list(shares(estimate)) == own


def test_an_export_gives_the_servers_answer(usage, tmp_path):
    api, path = usage
    assert len(exported(api, path)) == USERS
    file = tmp_path / "usage.csv"
    file.write_bytes(api.admin.get(f"{path}/export", params={"definition": True}).content)
    export = analysis.load_export(file)
    local = analysis.estimate(export.design, export.tally, features=["used"])
    assert local.model_dump() == ask(api, f"{path}/estimate", features=["used"])


def test_any_string_is_stored_outside_the_definition(api):
    path, _ = create(api, features=[VERSION, OS, {"name": "locale", "kind": "text"}], tables=None)
    published = api.admin.post(f"{path}/close").json()
    empty = {"version": [], "locale": []}
    assert api.admin.get(f"{path}/candidates").json() == {"candidates": empty}
    strings = ["", "\0", "\\u0000", "'; DROP TABLE candidates; -- %s :x", " é😀\r\n", "x" * 1024]
    expected = {"candidates": empty | {"locale": strings}}
    assert put(api, path, strings, "locale").json() == expected
    assert api.admin.get(f"{path}/candidates").json() == expected
    assert api.public.get(path).json() == published


def test_a_refused_list_leaves_the_stored_one(api):
    path, _ = create(api)
    most = [str(number) for number in range(10_000)]
    assert put(api, path, most).status_code == 200
    assert "10000" in problem(put(api, path, [*most, "x"]), 422, "invalid-request")
    assert "1024" in problem(put(api, path, ["x" * 1025]), 422, "invalid-request")
    assert "candidates[0]" in problem(put(api, path, [2.1]), 422, "invalid-request")
    assert api.admin.get(f"{path}/candidates").json() == {"candidates": {"version": most}}


def test_only_a_text_feature_has_candidates(server):
    path, _ = create(server)
    assert problem(put(server, path, [], "start"), 422, "bad-question") == (
        "'start' is a number feature, and only text features have candidates: choose from 'version'"
    )
    assert "no feature 'vers'" in problem(put(server, path, [], "vers"), 422, "bad-question")
    plain = new_path(server)
    assert "has no text feature" in problem(put(server, plain, [], "os"), 422, "bad-question")
    assert server.admin.get(f"{plain}/candidates").json() == {"candidates": {}}


def test_a_plain_collection_has_an_overview_once_it_has_reports(server):
    path = new_path(server, features=[labels(2, "a"), labels(3, "b")])
    problem(server.admin.post(f"{path}/overview"), 409, "no-reports")
    send(server, path, [{"ticket": tickets(server, path, 1)[0]["ticket"], "signal": 0}])
    assert [len(each["cells"]) for each in ask(server, f"{path}/overview")["estimates"]] == [2, 3]


def test_a_plan_has_the_tables_that_creating_would_give(server):
    spec = {"name": secrets.token_hex(8), "epsilon": 2.0} | USAGE
    plan = ask(server, "/v1/plan/collection", spec=spec, reports=10_000)
    assert [each["name"] for each in plan["features"]] == [f["name"] for f in USAGE["features"]]
    made = server.create(**spec)
    assert [t["share"] for t in plan["tables"]] == [t["share"] for t in made["tables"]]


def with_mechanism(mechanism):
    return {"tables": [{"features": ["os"], "mechanism": mechanism}]}


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({"features": [START | {"low": "0"}]}, "features[0].low: Input should be a valid number"),
        ({"features": [OS, START | {"low": 2000}]}, "features[1]: low must be below high"),
        ({"features": [START | {"labels": []}]}, "features[0].labels: there is no such field"),
        ({"features": [OS | {"labels": ["a", 1]}]}, "features[0].labels[1]: "),
        ({"features": [USED | {"labels": []}]}, "features[0].labels: List should have at least"),
        ({"features": [VERSION | {"salt": "x"}]}, "features[0].salt: "),
        ({"features": [VERSION | {"kind": "txt"}]}, "features[0]: kind must be labels, flags"),
        ({"features": ["os"]}, "features[0]: Input should be an object, not 'os'"),
        ({"tables": [["os"], ["nothing"]]}, "tables[1]: there is no feature 'nothing'"),
        ({"tables": [{"features": ["os"], "share": 2}]}, "tables[0].share: "),
        (with_mechanism({"kind": "subset", "size": "1"}), "tables[0].mechanism.size: "),
        (with_mechanism({"kind": "sub"}), "tables[0].mechanism: kind must be one of 'rand"),
        (with_mechanism({}), "tables[0].mechanism: it needs a kind"),
    ],
)
def test_an_error_names_the_field(server, fields, start):
    spec = {"name": "bad", "epsilon": 1, "features": [OS]} | fields
    created = server.admin.post("/v1/collections", json=spec)
    assert problem(created, 422, "invalid-request").startswith(start)
    planned = server.admin.post("/v1/plan/collection", json={"spec": spec, "reports": 1})
    detail = problem(planned, 422, "invalid-request")
    assert detail.startswith((f"spec.{start}", f"spec: {start}"))
