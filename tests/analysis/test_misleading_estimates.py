"""Estimates of sparse tables: the default's bias, the warnings, and which cells are above noise."""

from importlib import resources

import numpy as np
import pytest
from scipy import stats

from hushtally_server.analysis import Design, MatrixScheme, Tally, estimate
from hushtally_server.analysis.estimation.discoveries import zero_share_p_values
from hushtally_server.analysis.estimation.intervals import share_interval
from hushtally_server.analysis.estimation.warnings import METHOD_TITLES
from hushtally_shared.questions import Constraint
from studies import setups
from tests.analysis.test_estimates import column


def draws(design, shares, reports, runs):
    rng = setups.generator(design.scheme.kind, design.sizes, reports)
    return setups.tallies(design, shares, reports, runs, rng)


def with_sparse_features(shares, types):
    return np.outer(shares, setups.marginal("empty", types)).ravel()


@pytest.mark.parametrize("kind", [None, "hadamard"])
def test_the_default_estimate_of_a_rare_answer_among_sparse_types_is_not_biased(kind):
    design, truth = setups.design(kind, (2, 300), 2), with_sparse_features([0.975, 0.025], 300)
    results = [estimate(design, t, features=["f0"]) for t in draws(design, truth, 50_000, 100)]
    assert {result.method for result in results} == {"projected"}
    cells = [result.cells[1] for result in results]
    # Cutting at zero adds under 0.4 standard errors, and 100 runs fix the mean to 0.1 of one.
    assert np.mean([cell.estimate for cell in cells]) == pytest.approx(
        0.025, abs=0.7 * cells[0].stderr
    )


def test_the_default_is_the_mle_for_all_features_or_with_constraints():
    design = setups.design("randomized_response", (2, 2), 1)
    tally, bound = Tally(100, np.array([40, 20, 20, 20])), Constraint(coefficients=[1, 0], max=1)
    assert estimate(design, tally).method == "mle"
    assert estimate(design, tally, features=["f0"], constraints=[bound]).method == "mle"


def test_a_biased_sum_of_the_mle_points_to_a_method_that_is_better_here():
    design, truth = setups.design("randomized_response", (2, 4096), 5), np.zeros(8192)
    truth[:4096] = 1 / 4096
    (tally,) = draws(design, truth, 200_000, 1)
    summed, projected = (
        estimate(design, tally, method=method, features=["f0"]) for method in ("mle", "projected")
    )
    assert 1 - summed.cells[0].estimate > 1 - projected.cells[0].estimate + 0.1
    assert "2 of the 2 intervals had to be widened" in summed.warnings[0]
    assert "“Quick, never negative” (method projected)" in summed.warnings[0]
    assert projected.warnings == []


def test_every_widened_interval_is_told_and_projected_is_not_advised_where_it_is_biased():
    design = setups.design("hadamard", (100, 6), 2)
    truth, widened_runs = with_sparse_features(np.pad([0.6, 0.4], (0, 98)), 6), 0
    for tally in draws(design, truth, 50_000, 20):
        linear = design.view(["f0"]).linear_estimate(tally.rates, centered=True)
        low, high = share_interval(linear, tally.reports)
        for method in ("mle", "projected"):
            result = estimate(design, tally, method=method, features=["f0"])
            extra = column(result, "high") - column(result, "low") - (high - low)
            widened = np.count_nonzero(extra > 1e-9)
            said = " ".join(result.warnings)
            assert (f"{widened} of the 100 intervals had to be widened" in said) == (widened > 0)
            assert "(method projected) needs no widening" not in said
            widened_runs += widened > 0
        # The projection lowers the two large shares by about 1.5 standard errors.
        assert "“Unbiased, may be negative” (method unbiased) has no such bias" in said
    assert 0 < widened_runs < 40


def test_an_interval_widened_by_a_constraint_is_told():
    design, tally = setups.design("randomized_response", (2,), 1), Tally(900, np.array([450, 450]))
    tight, loose = (
        estimate(design, tally, constraints=[Constraint(coefficients=[1, 0], max=most)])
        for most in (0.1, 0.49)
    )
    assert "2 of the 2 intervals had to be widened" in tight.warnings[1]
    assert len(loose.warnings) == 1


def test_fewer_features_are_advised_only_where_there_are_several():
    design = setups.design("one_bit", (10, 10), 1)
    tally = Tally(100, np.full(100, 50))
    assert "fewer features" in estimate(design, tally, method="unbiased").warnings[0]
    (warning,) = estimate(design, tally, method="unbiased", features="f0").warnings
    assert warning.endswith("Collect more reports.")


def test_warnings_name_methods_as_the_dashboard_does():
    page = resources.files("hushtally_server") / "dashboard/static/collection/estimate.js"
    for method, title in METHOD_TITLES.items():
        assert f'["{method}", "{title}"]' in page.read_text("utf-8")


def test_the_top_of_a_noisy_list_is_not_above_noise_and_a_real_peak_is():
    design, truth = setups.design("hadamard", (2048,), 4), np.full(2048, 0.95 / 2047)
    truth[0] = 0.05  # Eleven standard errors. Each of the others is a tenth of one.
    results = [estimate(design, t, method="projected") for t in draws(design, truth, 56_000, 20)]
    assert all(result.cells[0].above_noise for result in results)
    # About 50 other intervals of each run exclude zero, and about 0.15 cells should be listed.
    assert min((column(result, "low")[1:] > 0).sum() for result in results) > 30
    assert sum(column(result, "above_noise")[1:].sum() for result in results) < 10


def test_discoveries_are_those_of_benjamini_and_hochberg_under_every_method():
    design = setups.design("randomized_response", (200,), 4)
    (tally,) = draws(design, setups.marginal("zipf", 200), 20_000, 1)
    linear = design.view(None).linear_estimate(tally.rates, centered=True)
    p_values = zero_share_p_values(linear, tally.reports)
    wanted = stats.false_discovery_control(p_values) <= 0.05
    assert (p_values <= 0.05 / 200).sum() < wanted.sum() < (p_values <= 0.05).sum()
    for method in METHOD_TITLES:
        assert (column(estimate(design, tally, method=method), "above_noise") == wanted).all()


@pytest.mark.parametrize(("types", "epsilon", "reports"), [(1000, 8, 300), (2, 3, 30), (3, 1, 500)])
def test_a_zero_shares_p_value_is_near_the_exact_binomial_one_and_not_below(
    types, epsilon, reports
):
    design = setups.design("randomized_response", (types,), epsilon)
    null = stats.binom(reports, design.scheme.miss)
    for count in null.isf([0.05, 1e-3, 1e-5]).astype(int) + 1:
        counts = np.pad([count, reports - count], (0, types - 2))
        linear = design.view(None).linear_estimate(counts / reports, centered=True)
        exact = null.sf(count - 1)
        # The normal law is too small by up to 30 orders of magnitude in the first case.
        assert 0.99 * exact <= zero_share_p_values(linear, reports)[0] < 5 * exact


def test_without_noise_one_report_is_a_discovery_and_a_confused_cell_never_is():
    scheme = MatrixScheme([[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1]]])
    design = Design(setups.define(None, (4,), 1).features, scheme)
    result = estimate(design, Tally(100, np.array([1, 0, 99])), method="unbiased")
    assert column(result, "above_noise").tolist() == [True, False, False, False]
