"""A slice of the study of tables and flags."""

import pytest

from hushtally_server.analysis.questionnaire import pooling
from studies import output, tables

SPIKY = {(s.kind, s.question): s for s in tables.grid() if s.shape == "tenth"}
POOLED = SPIKY["a feature in three tables", "intervals"]


@pytest.mark.parametrize(
    "scenario", [POOLED, SPIKY["a pair in two tables", "identity"]], ids=lambda s: s.question
)
def test_a_scenario_is_within_its_bounds(scenario):
    assert tables.run_and_confirm(scenario).fault is None


def test_the_study_catches_pooling_that_overstates_its_reports(monkeypatch):
    honest = pooling.pooled_estimate

    def overstated(*arguments, **options):
        linear, reports = honest(*arguments, **options)
        return linear, 2 * reports

    monkeypatch.setattr(pooling, "pooled_estimate", overstated)
    assert tables.run(POOLED, 200).fault == "low coverage"


def test_tables_save_users():
    # The closed forms give 25. The 800 squared errors of each side fix the ratio to 7%.
    together, alone = tables.users_for_five_points((2,) * 8, 100)
    assert together / alone == pytest.approx(25, rel=0.21)


def test_planned_margins_are_those_of_the_overview():
    for planned, found in tables.margins_planned_and_found(2, 20_000, 5).values():
        assert found == pytest.approx(planned, rel=0.05)


@pytest.mark.parametrize("name", ["used", "start", "version"])
def test_a_planned_test_has_its_power(name):
    # 100 runs fix a power of 80% to 4 points.
    assert tables.power_at_plan(name, 100)[1] == pytest.approx(0.8, abs=0.12)


def test_a_study_that_fails_is_told():
    assert not output.run_study("tables", "no-such-command")
