"""Each default statistic against a textbook test, or dense algebra and a generic solver."""

import numpy as np
import pytest
from scipy import optimize, stats

from hushtally_server.analysis import (
    Design,
    MatrixScheme,
    Tally,
    identity_test,
    independence_test,
    two_sample_test,
)
from hushtally_server.analysis.cell_layout import CellLayout, product
from hushtally_server.analysis.hypotheses.product_fit import residual_variances
from hushtally_server.analysis.schemes.registry import MECHANISMS
from hushtally_server.analysis.schemes.symmetric import SymmetricScheme
from studies import setups
from tests.analysis import oracle

SYMMETRIC = [k for k, entry in MECHANISMS.items() if issubclass(entry.scheme, SymmetricScheme)]
SKEWED = np.array([0.3, 0.2, 0.1, 0.05, 0.15, 0.2])
N = 200_000


def sample(kind, shares, sizes=(2, 3), epsilon=0.7, reports=N):
    definition = setups.define(kind, sizes, epsilon)
    design = Design.of(definition)
    rng = setups.generator(kind, sizes, shares.tolist(), reports)
    return definition, design, setups.tallies(design, shares, reports, 1, rng)[0]


def precision(definition, design, shares, layout):
    """The pseudo-inverse covariance of the centered cells, from the enumerated reports."""
    _, covariance = oracle.moments(definition, shares)
    size = len(covariance)
    inverse = design.scheme.unbiased(np.eye(size)) - design.scheme.unbiased(np.zeros(size))
    linear = layout.sum(inverse) @ (np.eye(layout.cells) - 1 / layout.cells)
    return np.linalg.pinv(linear.T @ covariance @ linear, rcond=1e-10)


@pytest.mark.parametrize("kind", setups.ESTIMATING_KINDS)
def test_the_unbiased_estimate_inverts_the_mean_tally(kind):
    definition, design, _ = sample(kind, SKEWED)
    mean, _ = oracle.moments(definition, SKEWED)
    np.testing.assert_allclose(design.scheme.unbiased(mean), SKEWED, atol=1e-12)


@pytest.mark.parametrize("kept", [(0, 1), (1,)])
@pytest.mark.parametrize("kind", SYMMETRIC)
def test_identity_is_the_wald_statistic(kind, kept):
    (definition, design, tally), layout = sample(kind, SKEWED), CellLayout((2, 3), kept)
    null = layout.sum(SKEWED)
    difference = layout.sum(design.scheme.unbiased(tally.rates)) - null
    wald = N * difference @ precision(definition, design, SKEWED, layout) @ difference
    result = identity_test(design, tally, null, features=design.names(layout))
    assert (result.statistic, result.df) == (pytest.approx(wald, rel=1e-8), layout.cells - 1)
    assert result.p_value == pytest.approx(stats.chi2.sf(wald, layout.cells - 1))


def test_identity_under_randomized_response_is_pearsons_test():
    definition, design, tally = sample("randomized_response", SKEWED)
    pearson = stats.chisquare(tally.counts, N * oracle.moments(definition, SKEWED)[0])
    assert identity_test(design, tally, SKEWED).p_value == pytest.approx(pearson.pvalue)


def test_identity_under_a_matrix_is_the_score_test():
    definition, design, tally = sample("matrix", SKEWED)
    _, channel = oracle.outcomes(definition)
    chances, slopes = channel @ SKEWED, channel[:, 1:] - channel[:, :1]
    score, information = slopes.T @ (tally.counts / chances), N * (slopes.T / chances) @ slopes
    expected = score @ np.linalg.solve(information, score)
    assert identity_test(design, tally, SKEWED).statistic == pytest.approx(expected, rel=1e-8)


def test_identity_under_split_adds_a_binomial_test_for_each_halving():
    truth = setups.population("zipf", (40,))
    _, design, tally = sample("split", truth, (40,))
    ones, counts = design.scheme.matrices[:, 1] @ truth, tally.counts.reshape(8, 2)
    squares = (counts[:, 1] - counts.sum(axis=1) * ones) ** 2 / (N / 8 * ones * (1 - ones))
    result = identity_test(design, tally, truth)
    assert (result.statistic, result.df) == (pytest.approx(squares.sum(), rel=1e-8), 8)


def test_two_samples_under_randomized_response_are_pearsons_homogeneity_test():
    _, design, a = sample("randomized_response", SKEWED)
    *_, b = sample("randomized_response", SKEWED, reports=N // 3)
    pearson = stats.chi2_contingency([a.counts, b.counts])
    assert two_sample_test(design, a, b).p_value == pytest.approx(pearson.pvalue)


@pytest.mark.parametrize("kind", SYMMETRIC)
def test_two_samples_use_the_covariance_at_the_pooled_fit(kind):
    (definition, design, a), (*_, b) = sample(kind, SKEWED), sample(kind, SKEWED, reports=N // 2)
    pooled = design.scheme.unbiased((a + b).rates)
    weights = precision(definition, design, pooled + (1 - pooled.sum()) / 6, CellLayout.whole(2, 3))
    difference = design.scheme.unbiased(a.rates) - design.scheme.unbiased(b.rates)
    wald = N / 3 * difference @ weights @ difference
    assert two_sample_test(design, a, b).statistic == pytest.approx(wald, rel=1e-8)


@pytest.mark.parametrize(("sizes", "df"), [((2, 3), 2), ((2, 2, 2), 4)])
@pytest.mark.parametrize("kind", setups.ESTIMATING_KINDS)
def test_independence_is_the_least_wald_statistic_over_products(kind, sizes, df):
    truth = setups.population("zipf", sizes)
    definition, design, tally = sample(kind, truth, sizes)
    if kind not in SYMMETRIC:
        chances, _ = oracle.moments(definition, truth)
        channel = oracle.outcomes(definition)[1]
        weights = (channel.T / chances) @ channel
        observed = np.linalg.solve(weights, channel.T @ (tally.rates / chances))
    else:
        weights = precision(definition, design, truth, CellLayout.whole(*sizes))
        observed = design.scheme.unbiased(tally.rates)

    def wald(free):
        parts = np.split(free, np.cumsum([size - 1 for size in sizes])[:-1])
        difference = observed - product([np.append(part, 1 - part.sum()) for part in parts])
        return N * difference @ weights @ difference

    least = optimize.minimize(wald, np.full(sum(sizes) - len(sizes), 0.3)).fun
    result = independence_test(design, tally)
    # The oracle weighs by the covariance at the truth, the product by that at its fit. At this n
    # the two distributions are about 0.01 apart.
    assert (result.statistic, result.df) == (pytest.approx(least, rel=0.01), df)


@pytest.mark.parametrize("kind", setups.ESTIMATING_KINDS)
def test_normal_draws_have_the_covariance_of_the_tallies(kind):
    design, rng = setups.design(kind, (2, 3), 3), setups.generator(kind)
    rates = design.scheme.draw(SKEWED, N, 20_000, rng) / N
    covariance = design.view(None).covariance(SKEWED[None], rates[:1])
    real = N * np.cov(covariance.estimate_cells(rates).T)
    # The difference of two such covariances has a standard error of at most 1.4% of a variance.
    drawn = np.cov(covariance.draw_normal(20_000, rng).T)
    np.testing.assert_allclose(drawn, real, atol=0.05 * real.max())


def test_without_noise_independence_is_close_to_pearsons_test():
    features = setups.define(None, (2, 3), 1).features
    counts = np.array([3000, 2000, 1000, 1580, 950, 520])
    result = independence_test(Design(features, MatrixScheme([np.eye(6)])), Tally(9050, counts))
    pearson = stats.chi2_contingency(counts.reshape(2, 3))
    # The least χ² and the χ² at the marginals differ by terms of order 1/√n.
    assert result.statistic == pytest.approx(pearson.statistic, rel=0.01)


def test_the_fit_finds_a_peak_that_noisy_marginals_hide():
    sizes = (2,) * 10
    design = setups.design("one_bit", sizes, 1)
    truth, rng = setups.population("empty", sizes), setups.generator("peak")
    results = [independence_test(design, t) for t in setups.tallies(design, truth, 3_000, 20, rng)]
    # The peak is 25 standard errors high, and each marginal's error is 0.6. A fit that missed the
    # peak would add about 640 to a statistic whose standard deviation is 45.
    assert max(result.statistic - result.df for result in results) < 200


@pytest.mark.parametrize("sizes", [(2, 6), (2, 2, 3)])
def test_a_drivers_variance_matches_simulation(sizes):
    design, layout = setups.design("subset", sizes, 1), CellLayout.whole(*sizes)
    truth = setups.population("zipf", sizes)
    rates = design.scheme.draw(truth, N, 4_000, setups.generator(sizes)) / N
    covariance = design.view(None).covariance(truth[None], rates)
    cells = covariance.estimate_cells(rates)
    simulated = N * (cells - product(layout.marginals(cells))).var(axis=0)
    formula = residual_variances(layout, layout.marginals(truth), covariance.variances()[0])
    # 4,000 runs give a variance to 2.2%. The rest is room for the correlations that it leaves out.
    np.testing.assert_allclose(formula, simulated, rtol=0.12)
