"""Programs written against release 0.1, which the tests run with either version installed.

Usage: python programs.py FUNCTION ARGUMENTS_AS_JSON. The result is printed as JSON.
"""

import json
import sys

from pydantic_core import to_jsonable_python

from hushtally_client import Analyst, ApiError, Client

FEATURES = [
    {"name": "os", "labels": ["linux", "mac", "else"], "other": "else"},
    {"name": "plan", "labels": ["free", "pro"]},
]
VALUE = {"os": "mac", "plan": "pro"}


def create(url, token, mechanisms, epsilon=2.0):
    """Create a collection for each name in `mechanisms`. Return their fingerprints."""
    spec = {"features": FEATURES, "epsilon": epsilon, "groups": ["a", "b"]}
    with Analyst(url, token=token) as analyst:
        return {
            name: analyst.create_collection(spec | {"name": name, "mechanism": kind}).fingerprint
            for name, kind in mechanisms.items()
        }


def create_token(url, token):
    with Analyst(url, token=token) as analyst:
        return analyst.create_token("analyst").token


def device(url, state_dir, names, report=(), prepare=(), online=True, **options):
    """Prepare and report for some users. Return the client's counts and the errors it told."""
    errors = []
    with Client(url, max_epsilon=16, state_dir=state_dir, on_error=errors.append, **options) as sdk:
        for name in names:
            for user in prepare:
                sdk.prepare(name, user=user)
            for user in report:
                sdk.report(name, VALUE, user=user, group="ab"[user % 2])
        if online:
            assert sdk.flush(60)
    fields = ("recorded", "skipped", "dropped", "accepted", "duplicates", "rejected")
    counts = {field: number for field in fields if (number := getattr(sdk.counts, field))}
    return {"counts": counts, "errors": sorted({type(error).__name__ for error in errors})}


def read(url, token, names):
    """What the server holds. The unbiased estimate is linear in the tally, so it shows that."""
    held = {}
    with Analyst(url, token=token) as analyst:
        for name in names:
            definition = analyst.get_collection(name)
            held[name] = {
                "fingerprint": definition.fingerprint,
                "days": [(day.day, day.group, day.reports) for day in analyst.stats(name).days],
                "export": "".join(analyst.export(name)),
            }
            if definition.mechanism.kind != "split":
                cells = analyst.estimate(name, method="unbiased").cells
                held[name]["shares"] = [round(cell.estimate, 9) for cell in cells]
    return held


def list_and_plan(url, token):
    """The names that the server lists, and the mechanisms that it offers for many types."""
    with Analyst(url, token=token) as analyst:
        plan = analyst.plan(sizes=[256, 256], epsilon=4.0, goal="estimate", reports=10**6)
        return {
            "names": [each.name for each in analyst.list_collections()],
            "mechanisms": [option.mechanism.kind for option in plan.options],
        }


def every_analyst_method(url, token, name, state_dir):
    """Return each method's result by its name. At ε = 16 the estimates are all but exact."""
    results = {}
    analyst = Analyst(url, token=token, timeout=60)

    def call(method, *arguments, **options):
        results[method] = getattr(analyst, method)(*arguments, **options)
        return results[method]

    spec = {"name": name, "features": FEATURES, "epsilon": 16, "groups": ["a", "b"]}
    call("create_collection", spec)
    device(url, state_dir, [name], report=range(100))
    call("get_collection", name)
    call("list_collections")
    bound = {"coefficients": [0, 0, 0, 1, 0, 0], "max": 0.5}
    results["constrained"] = analyst.estimate(name, constraints=[bound])
    call("estimate", name, features=["os"], slice={"group": "a", "since": "2020-01-01"})
    call("test_identity", name, [1, 1, 1], features=["os"], significance=0.01)
    call("test_independence", name)
    call("test_two_sample", name, {"group": "a"}, {"group": "b"}, features=["plan"])
    call("stats", name, slice={"group": "b"})
    results["export"] = "".join(analyst.export(name))
    for goal in ("estimate", "identity", "independence", "two-sample"):
        analyst.plan(sizes=[256, 256], epsilon=4.0, goal=goal, reports=10**6)
        call("plan", sizes=[3, 2], epsilon=1.0, goal=goal, distance=0.1)
    made = call("create_token", "reporter", name=name)
    call("list_tokens")
    call("revoke_token", made.id)
    call("me")
    call("close_collection", name)
    call("delete_collection", name)
    try:
        analyst.get_collection(name)
    except ApiError as error:
        results["deleted"] = error.status
    call("close")
    return results


if __name__ == "__main__":
    print(json.dumps(to_jsonable_python(globals()[sys.argv[1]](**json.loads(sys.argv[2])))))
