"""Text, against dense least squares, the SDK's sampler and simulated populations."""

import numpy as np
import pytest
from scipy import stats

from hushtally_client._core.sampler import value_randomizer
from hushtally_server.analysis import (
    BadQuestion,
    Design,
    NoReports,
    complete,
    estimate,
    identity_test,
    two_sample_test,
)
from hushtally_server.analysis.questionnaire.text_overlaps import LeastSquares, Overlaps
from hushtally_shared.definition import CollectionSpec
from studies import setups, text
from studies.text_populations import FEATURE, Population, design

SHARES = {"2.14": 0.4, "caf\u00e9": 0.2, "": 0.1, "unnamed": 0.3}
NAMED = ["2.14", "caf\u00e9", "nobody"]


def people(shares):
    buckets = np.array([FEATURE.buckets_of(string) for string in shares])
    return Population(list(shares), np.array(list(shares.values())), buckets)


def tally(shares=SHARES, reports=10**6, name="a"):
    return people(shares).tally(2, reports, setups.generator(name, reports))


def column(result, name):
    return np.array([getattr(cell, name) for cell in result.cells])


def test_the_sparse_solution_and_its_variances_match_a_dense_inverse():
    rng, strings, width = setups.generator("dense"), 300, 256
    buckets, values = rng.integers(width, size=(8, strings)), rng.normal(size=(8, width))
    weights = rng.uniform(0.5, 2, (8, width)) * (rng.random((8, width)) > 0.02)
    members = (buckets[:, None] == np.arange(width)[:, None]).reshape(-1, strings)
    columns = np.hstack([members, np.eye(8).repeat(width, axis=0)])
    covariance = np.linalg.inv(columns.T * weights.ravel() @ columns)
    system = LeastSquares(Overlaps(buckets, width), weights)
    dense = covariance @ columns.T @ (weights * values).ravel()
    np.testing.assert_allclose(system.fit(values), dense[:strings], atol=1e-3)
    # Overlaps add about 17% here. With so few buckets, short cycles add a little to some strings.
    ratios = system.variances / covariance.diagonal()[:strings]
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert ratios.min() > 0.85


@pytest.mark.parametrize("epsilon", [0.4, 3, 12])
def test_reports_from_the_sdks_sampler_give_the_true_shares(epsilon):
    rng, randomize = setups.generator(epsilon), value_randomizer(design(epsilon).definition)
    seeds = rng.integers(2**64, size=8_000, dtype=np.uint64)
    digits = [[FEATURE.buckets_of(string)] for string in ("2.14", "cafe\u0301", None, "unnamed")]
    users = rng.choice(4, len(seeds), p=list(SHARES.values()))
    signals = [randomize(seed, digits[x]) for seed, x in zip(seeds.tolist(), users, strict=True)]
    counted = design(epsilon).scheme.tally(seeds, signals)
    result = estimate(design(epsilon), counted, candidates=NAMED, method="unbiased")
    # The SDK's coins can't be seeded. Three half-widths are six standard errors.
    for found, truth in zip([*result.cells, result.rest], [0.4, 0.2, 0, 0.4], strict=True):
        assert abs(found.estimate - truth) < 1.5 * (found.high - found.low)
    assert (result.kind, result.reports) == ("text", 8_000)


def test_no_candidate_takes_the_share_of_a_string_that_it_collides_with():
    rng = setups.generator("colliding")
    population, kinds = Population.colliding(1_000, rng)
    counted = population.tally(2, 10**6, rng)
    result = estimate(design(2), counted, candidates=population.candidates, method="unbiased")
    shares, errors = column(result, "estimate"), column(result, "stderr")
    assert min(np.bincount(kinds)) >= 6
    # A plain mean of the hashes would be 40 standard errors off. Of 1,000, none should be 5 off.
    assert (np.abs(shares - population.truth) < 5 * errors).all()
    assert errors[kinds == 2].mean() / errors[kinds == 0][1:].mean() == pytest.approx(
        (8 / 7) ** 0.5, abs=0.02
    )
    assert "About 30% of users" in result.warnings[0]


def test_the_variance_of_1000_candidates_is_within_15_percent_of_the_optimum():
    # 4,000 squares give it to 2.2%.
    assert 0.9 < text.text_variance(2, 1_000, 20_000, runs=4) / text.optimum(2) < 1.15


def test_intervals_allow_for_collisions_that_no_number_of_reports_removes():
    rng = setups.generator("tail")
    population = Population.of("unnamed", 2_000, rng)
    counted = population.tally(4, 10**10, rng)
    result = estimate(design(4), counted, candidates=population.candidates, method="unbiased")
    assert np.median(column(result, "stderr")) > 3 * (text.optimum(4) / 10**10) ** 0.5
    # The rate among 2,000 has a standard error of 0.5 points.
    assert 0.935 < np.mean((column(result, "low") <= 0) & (column(result, "high") >= 0)) < 0.99


def test_leaving_out_outliers_biases_no_share_and_hides_no_tail():
    rng, rests, scores, discoveries = setups.generator("dense outliers"), [], [], 0
    for _ in range(6):
        population = Population.of("unnamed", 2_000, rng)
        counted = population.tally(4, 10**9, rng)
        result = estimate(design(4), counted, candidates=population.candidates, method="unbiased")
        rests.append((result.rest.estimate - 1) / (result.rest.high - result.rest.low) * 3.92)
        scores.append(column(result, "estimate") / column(result, "stderr"))
        discoveries += column(result, "above_noise").sum()
    # This mean has a standard error of 0.4. A level that counts buckets which a candidate would
    # leave out puts it near 3.6.
    assert abs(np.mean(rests)) < 1.6
    # 12,000 squares with a kurtosis near 1 give their mean to 1.6%.
    assert np.mean(np.square(scores)) == pytest.approx(1, abs=0.06)
    # At 5% of runs, 0.3 are expected.
    assert discoveries <= 3


def test_a_p_value_allows_for_the_tail_of_collisions_only_where_there_are_some():
    rng, ratios = setups.generator("tail of the statistic"), {}
    for shape in ("uniform", "unnamed"):
        population = Population.of(shape, 20, rng)
        counted, named = population.tally(4, 10**9, rng), population.candidates
        found = estimate(design(4), counted, candidates=named, method="unbiased")
        # Two candidates that are 7 standard errors off put the statistic far into its tail.
        null = population.truth + 7 * column(found, "stderr") * (np.arange(20) < 2)
        result = identity_test(design(4), counted, null, candidates=named)
        ratios[shape] = result.p_value / stats.chi2.sf(result.statistic, 20)
    assert ratios["uniform"] == pytest.approx(1, abs=0.3)
    assert ratios["unnamed"] > 10


@pytest.mark.parametrize(("count", "warned"), [(10, False), (1_000, True)])
def test_a_rest_that_says_nothing_gets_a_warning(count, warned):
    # The margin is 1.96·√(count × 0.724/20,000): 4 points, and 37.
    named = [*SHARES, *map(str, range(count - len(SHARES)))]
    warnings = estimate(design(2), tally(reports=20_000), candidates=named).warnings
    assert ["(rest) has a margin of ±3" in warning for warning in warnings] == [True] * warned


def test_repeated_candidates_get_equal_cells_and_count_once_in_the_rest():
    result = estimate(design(2), tally(), candidates=["caf\u00e9", "", "cafe\u0301", ""])
    assert [cell.value["text"] for cell in result.cells] == ["caf\u00e9", "", "cafe\u0301", ""]
    assert column(result, "estimate") == pytest.approx([0.2, 0.1, 0.2, 0.1], abs=0.006)
    assert result.rest.estimate == pytest.approx(0.7, abs=0.008)
    assert "2 candidate(s)" in result.warnings[0]


def test_without_candidates_everyone_is_in_the_rest_and_nothing_can_be_tested():
    result = estimate(design(2), tally(), candidates=[])
    assert (result.cells, result.rest.low) == ([], 1)
    with pytest.raises(BadQuestion, match="name them in candidates"):
        two_sample_test(design(2), tally(), tally(), candidates=[])
    with pytest.raises(BadQuestion, match="limit is 10,000"):
        estimate(design(2), tally(), candidates=["x"] * 10_001)
    with pytest.raises(NoReports):
        estimate(design(2), design(2).scheme.tally([], []), candidates=NAMED)


@pytest.mark.parametrize("epsilon", [0.01, 2, 16])
@pytest.mark.parametrize("reports", [1, 5])
def test_a_few_reports_leave_most_hashes_empty_and_the_intervals_wide(reports, epsilon):
    counted = people(SHARES).tally(epsilon, reports, setups.generator(reports))
    result = estimate(design(epsilon), counted, candidates=NAMED)
    assert (column(result, "high") - column(result, "low") > 0.4).all()
    assert two_sample_test(design(epsilon), counted, counted, candidates=NAMED).p_value > 0.5
    assert 0 < identity_test(design(epsilon), counted, [0.4, 0.2, 0], candidates=NAMED).p_value <= 1


def test_candidates_that_the_only_hash_confuses_get_no_interval():
    tables = [{"features": ["text"], "hash": 0}]
    one = Design.of(
        complete(CollectionSpec(name="x", features=[FEATURE], epsilon=2, tables=tables))
    )
    bucket = FEATURE.buckets_of("2.14")[0]
    twin = next(s for s in map(str, range(10**6)) if FEATURE.buckets_of(s)[0] == bucket)
    counted = one.scheme.draw([np.eye(1, 8_192, bucket)[0]], 10**5, setups.generator("twin"))
    result = estimate(one, counted, candidates=["2.14", twin, "nobody"])
    assert [(c.stderr, c.low, c.high) for c in result.cells[:2]] == [(None, 0, 1)] * 2
    assert result.cells[2].high < 0.02
    with pytest.raises(BadQuestion, match="cannot tell all the candidates apart"):
        identity_test(one, counted, "uniform", candidates=["2.14", twin])


@pytest.mark.parametrize(
    "expected",
    [
        [40, 20, 0, 40],
        {"2.14": 0.4, "cafe\u0301": 0.2, "nobody": 0},
        [{"value": {"text": s}, "weight": w} for s, w in zip(NAMED, [0.4, 0.2, 0], strict=True)],
    ],
)
def test_every_form_of_the_hypothesis_gives_the_wald_statistic(expected):
    null, named = np.array([0.4, 0.2, 0]), None if isinstance(expected, dict) else NAMED
    result = identity_test(design(2), tally(), expected, candidates=named)
    scheme = design(2).scheme.schemes[0]
    supported = scheme.miss + scheme.gain * null
    covariance = np.diag(supported * (1 - supported) / scheme.gain**2 + null**2)
    covariance -= np.outer(null, null)
    found = estimate(design(2), tally(), candidates=NAMED, method="unbiased")
    difference = column(found, "estimate") - null
    wald = 10**6 * difference @ np.linalg.solve(covariance, difference)
    # The product's variances also hold its measure of the collision noise, which is near 0 here.
    assert (result.statistic, result.df) == (pytest.approx(wald, rel=0.03), 3)


@pytest.mark.parametrize("expected", ["even", [0.5], [0.5, -0.1, 0], [0, 0, 0, 0]])
def test_a_bad_hypothesis_is_refused(expected):
    with pytest.raises(BadQuestion, match="expected"):
        identity_test(design(2), tally(), expected, candidates=NAMED)


def test_a_weight_that_is_no_number_is_refused():
    with pytest.raises(BadQuestion, match="the weight of 'a' is 'b'"):
        identity_test(design(2), tally(), {"a": "b"})


def test_both_tests_name_the_candidate_that_moved():
    moved = tally(SHARES | {"2.14": 0.38, "unnamed": 0.32}, name="b")
    for result in (
        identity_test(design(2), moved, [0.4, 0.2, 0], candidates=NAMED),
        two_sample_test(design(2), moved, tally(), candidates=NAMED),
    ):
        driver = result.drivers[0]
        assert (result.reject, driver.value) == (True, {"text": "2.14"})
        assert (driver.observed, driver.expected) == pytest.approx((0.38, 0.4), abs=0.006)


def test_a_change_among_unnamed_strings_is_no_difference_between_candidates():
    rng = setups.generator("swap")
    before, _ = Population.colliding(30, rng)
    buckets = np.vstack([before.buckets[:-1], FEATURE.buckets_of("another")])
    after = Population(before.candidates, before.shares, buckets)
    a, b = (population.tally(2, 10**6, rng) for population in (before, after))
    # Had the 30% leaked into the candidates, the statistic would be in the thousands.
    assert two_sample_test(design(2), a, b, candidates=before.candidates).p_value > 1e-4


def test_the_study_finds_a_figure_that_is_out_of_bounds():
    rows = text.measure(text.Scenario("sparse", 10, 4, 300, runs=20))
    assert text.faults(rows, 300) == []
    rows[:10, 0] = 1
    assert text.faults(rows, 300) == ["identity alarms"]


@pytest.mark.parametrize(
    ("figure", "inside", "outside"), [(0, 129, 130), (1, 71, 70), (2, 129, 130), (5, 1880, 1879)]
)
def test_the_studys_bounds_for_2000_runs(figure, inside, outside):
    counts = np.array([100] * 3 + [1_900] * 3)
    for count, expected in ((inside, []), (outside, [text.FIGURES[figure]])):
        counts[figure] = count
        assert text.faults(np.arange(2_000)[:, None] < counts, 1_000) == expected
