"""The form for a new collection, and its planner."""

import json

import pytest
from playwright.sync_api import expect

from tests.dashboard.visitor import new_token, numbered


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
    page.get_by_label("Ask the features").select_option("All together")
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


def fill_features(visitor, *answers):
    """Write features f0, f1 and so on, whose last answer is the catch-all."""
    page = visitor.page
    for index, labels in enumerate(answers):
        if index:
            visitor.press("Add a feature")
        page.get_by_label("Feature name").last.fill(f"f{index}")
        page.get_by_label("Possible answers").last.fill("\n".join(labels))
        page.get_by_label("An unlisted answer").last.select_option(labels[-1])
    if len(answers) > 1:
        page.get_by_label("Ask the features").select_option("All together")


def planned(server, sizes, epsilon=1, **fields):
    """The server's plan, for the mechanism that it really gives a collection of these sizes."""
    features = [numbered(f"f{index}", size) for index, size in enumerate(sizes)]
    mechanism = server.create(features=features, epsilon=epsilon)["mechanism"]
    question = {"sizes": sizes, "epsilon": epsilon, "mechanism": mechanism} | fields
    return server.admin.post("/v1/plan", json=question).json()


def planned_collection(server, sizes, epsilon=1, **fields):
    features = [numbered(f"f{index}", size) for index, size in enumerate(sizes)]
    spec = {"name": "any", "features": features, "epsilon": epsilon}
    return server.admin.post("/v1/plan/collection", json={"spec": spec} | fields).json()


@pytest.mark.parametrize(
    ("sizes", "epsilon", "out_of_reach"), [([2, 5, 2], 2, False), ([2] * 8, 1, True)]
)
def test_the_form_shows_each_features_margin_and_warns_of_a_hopeless_design(
    visitor, page, server, sizes, epsilon, out_of_reach
):
    visitor.open(page="new")
    page.get_by_label("ε (epsilon)").fill(str(epsilon))
    fill_features(visitor, *("abcde"[:size] for size in sizes))
    plan = planned_collection(server, sizes, epsilon, reports=10_000)
    card = visitor.card("enough users")
    expect(card.locator(".margins tbody tr")).to_have_text(
        [f"{one['name']}±{100 * one['margin']:.2g} points10,000" for one in plan["features"]]
    )
    expect(card.get_by_text("beyond the reach of most apps")).to_have_count(int(out_of_reach))


def test_an_estimate_is_planned_by_its_margin(visitor, page):
    visitor.open(page="new")
    page.get_by_label("I know").select_option("precision")
    fill_features(visitor, ["yes", "no"])
    # Randomized response at an even split needs (1.96 / (2 × 0.05 × tanh(ε/2)))² = 1,799 users by
    # the normal law. The server allows a few percent more for the counts being whole numbers.
    figure = page.locator(".plan .figure")
    users = int(figure.text_content().replace(",", ""))
    assert 1799 <= users <= 1799 * 1.05
    page.get_by_label("I know").select_option("reports")
    page.get_by_label("Users who will report").fill(str(4 * users))
    expect(figure).to_have_text("±2.5")


def test_a_plan_takes_some_of_the_features_and_their_expected_shares(visitor, page, server):
    visitor.open(page="new")
    fill_features(visitor, "abc", ["yes", "no"], ["on", "off"])
    card = visitor.card("enough users")
    card.get_by_label("I want to").select_option("independence")
    card.get_by_label("I know").select_option("precision")
    card.get_by_role("checkbox", name="f0").uncheck()
    question = {"goal": "independence", "distance": 0.05, "features": [1, 2]}
    even = planned_collection(server, [3, 2, 2], **question | {"features": ["f1", "f2"]})
    expect(card.locator(".plan")).to_contain_text(even["summary"])

    card.get_by_text("Give the shares that you expect", exact=True).click()
    card.get_by_label("yes").fill("10%")
    expect(card.locator(".notice")).to_contain_text("“no”: write a number")
    card.get_by_label("no", exact=True).fill("90%")
    # A change elsewhere in the form keeps the features chosen and the shares typed.
    page.get_by_label("Feature name").first.fill("renamed")
    skewed = planned(server, [3, 2, 2], shares=[[10, 90], None], **question)
    assert skewed["options"][0]["reports"] != even["reports"]
    expect(card.locator(".plan")).to_contain_text(skewed["summary"])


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
    page.get_by_label("I know").select_option("precision")
    question = {"sizes": [100], "epsilon": 1, "goal": "identity", "distance": 0.05}
    best, second, *_ = server.admin.post("/v1/plan", json=question).json()["options"]
    assert [best["mechanism"]["kind"], second["mechanism"]["kind"]] == ["split", "subset"]
    expect(page.locator(".plan")).to_contain_text(f"{second['reports']:,} users needed")
    page.get_by_text("Compare mechanisms").click()
    expect(page.get_by_role("cell", name=f"{best['reports']:,}", exact=True)).to_be_visible()
    page.get_by_label("Mechanism").select_option("split")
    expect(page.locator(".plan")).to_contain_text(f"{best['reports']:,} users needed")

    page.get_by_label("I know").select_option("reports")
    page.get_by_label("Users who will report").fill("10")
    expect(visitor.card("enough users")).to_contain_text("10 users are too few")

    spec = json.loads(visitor.download("Download definition").read_text())
    created = server.admin.post("/v1/collections", json=spec).json()
    assert (created["mechanism"]["kind"], created["features"][0]["other"]) == ("split", "99")
