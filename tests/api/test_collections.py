import secrets

import pytest

from hushtally_shared.csv_text import safe_cell
from hushtally_shared.definition import Definition, fingerprint_of
from tests.api.calls import exported, fresh, labels, new_path, problem, send, tickets


def test_anyone_reads_the_definition_with_the_servers_choice_and_no_counts(api):
    text = "'; DROP TABLE reports; -- %s :name <b>é😀"
    made = api.create(features=[labels(20), {"name": text, "labels": [text, "no"], "other": "no"}])
    read = api.public.get(f"/v1/collections/{made['name']}").json()
    assert read == made
    assert read["mechanism"]["kind"] == "subset"
    assert read["features"][1]["labels"][0] == text
    assert read["fingerprint"] == fingerprint_of(Definition.model_validate(read))
    assert "reports" not in read


def test_a_taken_name_is_refused_and_the_first_stays(api):
    made = api.create()
    spec = {"name": made["name"], "features": [labels(2)], "epsilon": 2}
    assert made["name"] in problem(api.admin.post("/v1/collections", json=spec), 409, "name-taken")
    assert api.public.get(f"/v1/collections/{made['name']}").json() == made


def test_the_list_is_paged_in_the_same_order_on_both_databases(api):
    stem = f"page{secrets.token_hex(4)}"
    names = [stem + end for end in ("-z", "B", "_a", "a", "b")]
    paths = {name: new_path(api, name=name) for name in reversed(names)}
    send(api, paths[names[1]], fresh(api, paths[names[1]], [0, 1]))
    first = api.admin.get("/v1/collections", params={"after": stem, "limit": 2}).json()
    assert [(each["name"], each["reports"]) for each in first["collections"]] == [
        (names[0], 0),
        (names[1], 2),
    ]
    second = api.admin.get("/v1/collections", params={"after": first["next"], "limit": 3}).json()
    assert [each["name"] for each in second["collections"]] == names[2:]
    last = api.admin.get("/v1/collections", params={"after": "z" * 64}).json()
    assert last == {"collections": [], "questionnaires": [], "next": None}


@pytest.mark.parametrize(
    "name", ["absent", "%00", "%ED%A0%80", "x" * 5000], ids=lambda name: name[:9]
)
def test_every_route_of_an_unknown_collection_is_a_404(api, name):
    path = f"/v1/collections/{name}"
    answers = [api.admin.get(path + end) for end in ("", "/stats", "/export", "/estimate")]
    answers += [api.admin.post(path + end) for end in ("/close", "/tickets", "/tests/independence")]
    answers += [api.admin.post(f"{path}/reports", json={"reports": []}), api.admin.delete(path)]
    for answer in answers:
        assert "no collection" in problem(answer, 404, "not-found")
    problem(api.admin.delete(f"/v1/tokens/{name}"), 404, "not-found")


def test_unknown_routes_and_methods_are_problems_too(server):
    problem(server.public.get("/v2/anything"), 404, "not-found")
    answer = server.public.put("/v1/collections")
    problem(answer, 405, "method-not-allowed")
    assert answer.headers["allow"] == "GET, POST"


def test_the_export_holds_every_report_once_across_pages(api):
    path = new_path(api, groups=["a"])
    issued = tickets(api, path, 4001)
    sent = {t["seed"]: (at % 3, "a" if at % 2 else None) for at, t in enumerate(issued)}
    send(
        api,
        path,
        [
            {"ticket": t["ticket"], "signal": sent[t["seed"]][0], "group": sent[t["seed"]][1]}
            for t in issued
        ],
    )
    rows = exported(api, path)
    assert list(rows[0]) == ["seed", "signal", "group", "day"]
    assert len(rows) == 4001
    assert {row["seed"]: (int(row["signal"]), row["group"] or None) for row in rows} == sent
    # The order is the seeds', and so says nothing of arrival.
    order = [int.from_bytes(bytes.fromhex(row["seed"]), signed=True) for row in rows]
    assert order == sorted(order)
    assert len(exported(api, path, group="a")) == 2000
    assert exported(api, path, until="2001-01-01") == []


def test_the_export_is_safe_in_a_spreadsheet(api):
    shown = {"=1+1": "'=1+1", " @x": "' @x", "-2": "'-2", "'q": "''q", 'a,"b"\r\n=c': 'a,"b"\r\n=c'}
    path = new_path(api, groups=list(shown))
    send(api, path, [report for group in shown for report in fresh(api, path, [0], group=group)])
    assert {row["group"] for row in exported(api, path)} == set(shown.values())


@pytest.mark.parametrize("text", ["+1", "\tx", "\rx", "＝1", "\n=1"])
def test_other_starts_of_a_formula_are_escaped(text):
    assert safe_cell(text) == "'" + text
