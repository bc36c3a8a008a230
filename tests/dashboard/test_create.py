"""The form for a new collection, and its planner."""

import json

from playwright.sync_api import expect

from tests.dashboard.visitor import new_token


def test_every_feature_gets_a_catch_all_unless_the_user_removes_it(visitor, page, server):
    visitor.open(page="new")
    page.get_by_label("Collection name").fill("catch-all")
    for index, answers in enumerate(["linux\nmac", "Other\npaid", "yes\nno", "on\noff"]):
        if index:
            visitor.press("Add a feature")
        page.get_by_label("Feature name").last.fill(f"f{index}")
        page.get_by_label("Possible answers").last.fill(answers)
    warnings = page.locator(".feature .notice.warning:visible")
    expect(warnings).to_have_count(0)
    page.get_by_label("An unlisted answer").nth(2).select_option("no")
    page.get_by_label("An unlisted answer").nth(3).select_option("")
    expect(warnings).to_contain_text(["no noise hides that silence"])
    visitor.press("Create collection")

    expect(visitor.card("Send reports").locator(".warning")).to_contain_text(["“f3” has no catch"])
    features = server.public.get("/v1/collections/catch-all").json()["features"]
    assert [(feature["labels"], feature.get("other")) for feature in features] == [
        (["linux", "mac", "other"], "other"),
        (["Other", "paid"], "Other"),
        (["yes", "no"], "no"),
        (["on", "off"], None),
    ]


def test_deleting_the_chosen_catch_all_brings_back_the_default(visitor, page):
    visitor.open(page="new")
    page.get_by_label("Possible answers").fill("a\nb\nrest")
    page.get_by_label("An unlisted answer").select_option("rest")
    page.get_by_label("Possible answers").fill("a\nb")
    expect(page.get_by_label("An unlisted answer")).to_have_value("other")


def test_the_form_offers_the_servers_mechanisms(visitor, page, server):
    known = server.admin.get("/v1/mechanisms").json()["mechanisms"]
    visitor.open(page="new")
    titles = [mechanism["title"] for mechanism in known if mechanism["kind"] != "matrix"]
    expect(page.get_by_label("Mechanism").locator("option")).to_have_text(["Automatic", *titles])


def test_a_refused_form_keeps_what_was_typed(visitor, page, server):
    visitor.allow_error("409")
    taken = server.create()["name"]
    visitor.open(page="new")
    page.get_by_label("Collection name").fill(taken)
    page.get_by_label("Feature name").fill("os")
    labels = page.get_by_label("Possible answers")
    labels.fill("a\nb\na")
    assert labels.evaluate("box => box.validationMessage") == "“a” is listed twice."
    labels.fill("a\nb")
    visitor.press("Create collection")
    expect(page.get_by_role("alert")).to_contain_text(taken)
    expect(labels).to_have_value("a\nb")


def test_an_analyst_plans_for_the_mechanism_that_would_be_used(visitor, page, server):
    visitor.open(page="new", token=new_token(server, "analyst")["token"])
    page.get_by_label("Collection name").fill("planned")
    page.get_by_label("Feature name").fill("city")
    page.get_by_label("Possible answers").fill("\n".join(map(str, range(100))))
    page.get_by_label("An unlisted answer").select_option("99")
    page.get_by_label("I want to").select_option("identity")
    question = {"sizes": [100], "epsilon": 1, "goal": "identity", "distance": 0.05}
    best, second, *_ = server.admin.post("/v1/plan", json=question).json()["options"]
    assert [best["mechanism"]["kind"], second["mechanism"]["kind"]] == ["split", "subset"]
    expect(page.locator(".plan")).to_contain_text(f"{second['reports']:,} users needed")
    page.get_by_label("Mechanism").select_option("split")
    expect(page.locator(".plan")).to_contain_text(f"{best['reports']:,} users needed")

    page.get_by_label("I know").select_option("reports")
    page.get_by_label("Users who will report").fill("10")
    expect(visitor.card("enough users")).to_contain_text("Too few users")

    spec = json.loads(visitor.download("Download definition").read_text())
    created = server.admin.post("/v1/collections", json=spec).json()
    assert (created["mechanism"]["kind"], created["features"][0]["other"]) == ("split", "99")
