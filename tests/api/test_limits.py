"""Each limit of the contract, from both sides. test_exposure.py has the rate limit."""

import http.client
import json
import secrets

import pytest

from tests.api.calls import fresh, labels, new_path, problem, receipt, send

MIB = 2**20


def matrices(count):
    return {"kind": "matrix", "matrices": [[[0.5] * 250] * 2] * count}


def features(count):
    return [labels(2, str(at)) for at in range(count)]


def of_kind(kind, count=1, **fields):
    return [{"name": f"{kind}{at}", "kind": kind, **fields} for at in range(count)]


def numbers(count=1, **fields):
    return of_kind("number", count, **{"low": 0, "high": 1, "bins": 2} | fields)


def flags(count, each):
    return of_kind("flags", count, labels=labels(each)["labels"])


# What is at the limit, what is just past it, and what the refusal must name.
DEFINITIONS = {
    "least epsilon": ({"epsilon": 0.01}, {"epsilon": 0.00999}, "0.01"),
    "most epsilon": ({"epsilon": 16}, {"epsilon": 16.001}, "16"),
    "fewest features": ({"features": features(1)}, {"features": []}, "at least 1"),
    "most features": ({"features": features(16)}, {"features": features(17)}, "at most 16"),
    "fewest labels": ({"features": [labels(2)]}, {"features": [labels(1)]}, "at least 2"),
    "label length": (
        {"features": [{"name": "f", "labels": ["a", "😀" * 256]}]},
        {"features": [{"name": "f", "labels": ["a", "😀" * 257]}]},
        "256",
    ),
    "types": (
        {"features": [labels(65_536)]},
        {"features": [labels(32_769), labels(2, "b")]},
        "65,536",
    ),
    **{
        f"types of {kind}": (
            {"features": [labels(4096)], "mechanism": {"kind": kind}},
            {"features": [labels(4097)], "mechanism": {"kind": kind}},
            "4,096",
        )
        for kind in ("one_bit", "subset")
    },
    "matrix entries": (
        {"features": [labels(250)], "mechanism": matrices(500)},
        {"features": [labels(250)], "mechanism": matrices(501)},
        "250,000",
    ),
    "features of a questionnaire": ({"features": numbers(256)}, {"features": numbers(257)}, "256"),
    "flags": ({"features": flags(1, 256)}, {"features": flags(1, 257)}, "256"),
    "bins": ({"features": numbers(bins=256)}, {"features": numbers(bins=257)}, "256"),
    "range": ({"features": numbers(high=1e100)}, {"features": numbers(high=1e101)}, "1e+100"),
    "tables": ({"features": flags(16, 256)}, {"features": flags(16, 256) + numbers()}, "4,096"),
    "types in all tables": (
        {"features": of_kind("text", 32)},
        {"features": of_kind("text", 32) + numbers()},
        "2,097,152",
    ),
    "groups": ({"groups": labels(256)["labels"]}, {"groups": labels(257)["labels"]}, "256"),
    "name length": ({"name": "n" * 64}, {"name": "n" * 65}, "64"),
}


def spec(**fields):
    return {"name": secrets.token_hex(8), "features": [labels(2)], "epsilon": 1} | fields


@pytest.mark.parametrize("limit", DEFINITIONS)
def test_the_limits_of_a_definition(api, limit):
    at, past, named = DEFINITIONS[limit]
    assert named in problem(
        api.admin.post("/v1/collections", json=spec(**past)), 422, "invalid-request"
    )
    made = api.admin.post("/v1/collections", json=spec(**at))
    assert made.status_code == 201, made.text
    path = made.headers["location"]
    assert send(api, path, fresh(api, path, [0, 1])) == receipt(accepted=2)
    assert api.admin.delete(path).status_code == 204


@pytest.mark.parametrize("epsilon", ["NaN", "Infinity", "1e999", "0", "-1", "true", '"1"'])
def test_an_epsilon_that_is_no_usable_number_is_refused(api, epsilon):
    body = json.dumps(spec(epsilon=None)).replace("null", epsilon)
    assert "epsilon" in problem(
        api.admin.post("/v1/collections", content=body), 422, "invalid-request"
    )
    assert api.admin.get("/v1/collections", params={"limit": 1}).status_code == 200


@pytest.mark.parametrize("epsilon", [0.01, 16])
def test_answers_are_finite_at_both_ends_of_epsilon(server, epsilon):
    path = new_path(server, "one_bit", epsilon=epsilon)
    send(server, path, fresh(server, path, [0, 1, 1]))
    cells = server.admin.get(f"{path}/estimate").json()["cells"]
    assert sum(cell["estimate"] for cell in cells) == pytest.approx(1)


def test_ten_thousand_tickets_or_reports_in_a_request(api):
    path = new_path(api)
    reports = fresh(api, path, [0] * 10_000)
    for count in (0, 10_001):
        problem(api.admin.post(f"{path}/tickets", json={"count": count}), 422, "invalid-request")
    answer = api.public.post(f"{path}/reports", json={"reports": [*reports, reports[0]]})
    assert "10,000" in problem(answer, 413, "too-large")
    assert send(api, path, reports) == receipt(accepted=10_000)


def test_eight_mebibytes_in_a_body(api):
    route = f"{new_path(api)}/reports"
    body = b'{"reports": []}'.ljust(8 * MIB)
    for content in (body, iter([body])):
        assert api.public.post(route, content=content).json() == receipt()
    for content in (body + b" ", iter([body, b" "])):
        assert "8 MiB" in problem(api.public.post(route, content=content), 413, "too-large")


@pytest.mark.parametrize("chunked", [False, True])
def test_an_oversized_body_is_refused_before_it_ends(server, chunked):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)
    connection.putrequest("POST", f"{new_path(server)}/reports")
    connection.putheader(
        *("Transfer-Encoding", "chunked") if chunked else ("Content-Length", 10**12)
    )
    connection.endheaders()
    for _ in range(9 * chunked):
        connection.send(b"100000\r\n" + b" " * MIB + b"\r\n")
    assert connection.getresponse().status == 413
    connection.close()


@pytest.mark.parametrize(
    "value",
    [
        b"[" * 10**6,
        b'{"a":' * 10**5,
        b'"\\ud800"',
        b'"\xed\xa0\x80"',
        b'"\xff"',
        b'"\0"',
        b"9" * 10**6,
    ],
    ids=["arrays", "objects", "surrogate", "raw surrogate", "not UTF-8", "raw NUL", "digits"],
)
def test_json_that_could_hurt_is_refused(api, value):
    path = new_path(api)
    for route, field in ((f"{path}/reports", b"reports"), ("/v1/tokens", b"name")):
        answer = api.admin.post(route, content=b'{"%s": [%s]}' % (field, value))
        assert "not valid JSON" in problem(answer, 422, "invalid-request")


def test_nul_never_reaches_the_database(api):
    path = new_path(api)
    answers = [
        api.admin.post("/v1/collections", json=spec(name="a\0")),
        api.admin.post("/v1/collections", json=spec(groups=["a\0"])),
        api.admin.post("/v1/tokens", json={"role": "admin", "name": "a\0"}),
        api.admin.get("/v1/collections", params={"after": "a\0"}),
        api.admin.get(f"{path}/stats", params={"group": "a\0"}),
    ]
    for answer in answers:
        problem(answer, 422, "invalid-request")


def test_a_body_full_of_faults_gets_a_short_answer(server):
    body = {"expected": ["x"] * 500_000}
    answer = server.admin.post(f"{new_path(server)}/tests/identity", json=body)
    assert len(problem(answer, 422, "invalid-request")) < 500
