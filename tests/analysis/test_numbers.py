import json
import math

import numpy as np
import pytest
from scipy import optimize, stats

from hushtally_client._core.sampler import value_randomizer
from hushtally_server import analysis
from hushtally_server.analysis import Design, Tally
from hushtally_server.analysis.errors import BadQuestion, NoReports, Unsupported
from hushtally_shared.definition import CollectionSpec
from studies import numbers, setups
from studies.numbers import Population, Setting

BELL = Population.of("bell")


def define(epsilon, tables=None, **fields):
    feature = {"name": "x", "kind": "number", "low": 0, "high": 1} | fields
    spec = CollectionSpec(name="n", features=[feature], epsilon=epsilon, tables=tables)
    return Design.of(analysis.complete(spec))


def expected_tally(design, shares, reports):
    """The tally without noise, from the channel that devices use."""
    channel = design.tables[0].mechanism.channel(0, len(shares), design.definition.epsilon)
    counts = np.rint(reports * np.array(channel) @ shares).astype(np.int64)
    return design.scheme.join({0: Tally(int(counts.sum()), counts)})


def bell(center=0.45, deviation=0.15, missing=0.1):
    weights = stats.norm.pdf(BELL.values, center, deviation)
    return Population(BELL.values, weights / weights.sum(), missing).shares(32)


def assert_well_formed(result):
    json.dumps(result.model_dump(), allow_nan=False)
    parts = [result.missing, result.mean, *result.cells]
    for part in filter(None, parts + (result.quantiles or []) + (result.cumulative or [])):
        assert part.low <= part.estimate <= part.high
    if result.mean is None:
        assert (result.quantiles, result.cumulative) == (None, None)
        assert any("no mean" in warning for warning in result.warnings)
    else:
        lines = np.array([(at.low, at.estimate, at.high) for at in result.cumulative])
        assert (np.diff(lines, axis=0) >= 0).all()


def test_values_sent_through_the_sdks_sampler_are_recovered():
    design, rng = define(2, low=10, high=10_000, scale="log"), setups.generator("sampler")
    values = rng.lognormal(math.log(400), 1.3, 30_000)
    values[:6_000] = np.nan
    feature, randomize = design.features[0], value_randomizer(design.definition)
    seeds = rng.integers(2**64, size=len(values), dtype=np.uint64)
    pairs = zip(seeds.tolist(), values.tolist(), strict=True)
    signals = [randomize(seed, [[feature.bin_of(value)]]) for seed, value in pairs]
    result = analysis.estimate(design, design.scheme.tally(seeds, signals))
    clamped = values[6_000:].clip(10, 10_000)
    assert (result.kind, result.scale, result.method) == ("number", "log", "mle")
    assert [cell.value["x"] for cell in result.cells] == feature.labels
    assert any("geometric" in warning for warning in result.warnings)
    # The SDK's coins can't be seeded, so each tolerance is at least six standard errors.
    assert math.log(result.mean.estimate) == pytest.approx(np.log(clamped).mean(), abs=0.17)
    assert result.missing.estimate == pytest.approx(0.2, abs=0.03)
    assert [at.q for at in result.quantiles] == [0.25, 0.5, 0.75, 0.9]
    for at in result.quantiles:
        assert (clamped < at.estimate).mean() == pytest.approx(at.q, abs=0.12)


def test_without_noise_the_answers_are_those_of_the_bins():
    design = define(1, low=100, high=180, bins=4)
    tally = expected_tally(design, np.array([0.2, 0, 0.4, 0.2, 0.2]), 10**9)
    result = analysis.estimate(design, tally, quantiles=[0.125, 0.5])
    assert result.missing.estimate == pytest.approx(0.2, abs=1e-5)
    # The centres 110, 150 and 170 have a quarter, a half and a quarter. Half a bin is 10.
    mean = result.mean
    assert (mean.low, mean.estimate, mean.high) == pytest.approx((135, 145, 155), abs=0.02)
    found = [(at.low, at.estimate, at.high) for at in result.quantiles]
    np.testing.assert_allclose(found, [(100, 110, 120), (140, 150, 160)], atol=0.01)
    found = [(at.value, at.estimate) for at in result.cumulative]
    curve = [(100, 0), (120, 0.25), (140, 0.25), (160, 0.75), (180, 1)]
    np.testing.assert_allclose(found, curve, atol=1e-5)


def test_the_means_interval_is_fiellers_as_a_root_finder_gives_it():
    design, shares, reports = define(1, bins=8), Population.of("skewed").shares(8), 100_000
    shares = np.append(shares[:-1] / shares[:-1].sum() / 4, 0.75)
    channel = np.array(design.tables[0].mechanism.channel(0, 9, 1))
    inverse_information = np.linalg.inv(channel.T @ (channel / (channel @ shares)[:, None]))
    covariance = (inverse_information - np.outer(shares, shares)) / reports

    def z(mean):
        scores = np.append((np.arange(8) + 0.5) / 8 - mean, 0)
        return scores @ shares / math.sqrt(scores @ covariance @ scores)

    low, high = (optimize.brentq(lambda m, at=at: z(m) - at, -1, 1) for at in (1.96, -1.96))
    found = analysis.estimate(design, expected_tally(design, shares, reports)).mean
    assert (found.low, found.high) == pytest.approx((low - 1 / 16, high + 1 / 16), abs=2e-4)


@pytest.mark.parametrize(
    "setting",
    [Setting("spiky", 1, 10**6), Setting("spiky", 2, 20_000, 8, "alone and with os")],
    ids=["alone", "two tables"],
)
def test_intervals_cover_values_on_the_edges_of_bins(setting):
    # Three standard errors of 200 runs are 4.6 points.
    assert min(numbers.coverage(setting, runs=200).values()) >= 0.904


def test_two_tables_are_more_precise_than_either():
    design, rng = numbers.design(2, 8, "alone and with os"), setups.generator("tables")
    tally = numbers.draw(design, BELL.shares(8), 100_000, rng)
    each = [design.scheme.join({index: design.scheme.of_table(tally, index)}) for index in (0, 1)]
    both, *alone = (analysis.estimate(design, t, features="x") for t in (tally, *each))
    assert [result.method for result in (both, *alone)] == ["projected", "mle", "projected"]
    assert both.reports == 100_000
    assert both.mean.high - both.mean.low < min(r.mean.high - r.mean.low for r in alone)


@pytest.mark.parametrize("method", [None, "projected", "unbiased"])
@pytest.mark.parametrize("kind", ["square_wave", "subset", "hadamard", "one_bit"])
def test_any_mechanism_and_method_finds_the_mean(kind, method):
    design = define(2, [{"features": ["x"], "mechanism": {"kind": kind}}], bins=8)
    tally = numbers.draw(design, BELL.shares(8), 10**6, setups.generator(kind))
    result = analysis.estimate(design, tally, method=method)
    assert_well_formed(result)
    # The noisiest of these has a standard error of 0.002.
    assert result.mean.estimate == pytest.approx(BELL.mean, abs=0.008)


@pytest.mark.parametrize("epsilon", [0.01, 1, 16])
@pytest.mark.parametrize("bins", [2, 3, 32])
@pytest.mark.parametrize("everyone", [0, -2, -1], ids=["lowest", "highest", "missing"])
def test_degenerate_data_gives_finite_answers(epsilon, bins, everyone):
    design, rng = define(epsilon, bins=bins), setups.generator(epsilon, bins, everyone)
    tallies = [numbers.draw(design, np.eye(bins + 1)[everyone], n, rng) for n in (1, 20, 10**7)]
    for tally in tallies:
        for method in (None, "projected", "unbiased"):
            assert_well_formed(analysis.estimate(design, tally, method=method))
        result = analysis.two_sample_test(design, tallies[1], tally)
        json.dumps(result.model_dump(), allow_nan=False)
        assert 0 < result.p_value <= 1


def test_a_number_that_nobody_has_gives_no_mean():
    design = define(1)
    result = analysis.estimate(design, expected_tally(design, np.eye(33)[-1], 10**5))
    assert result.mean is None
    assert result.missing.low > 0.98


def test_a_crowded_end_of_the_range_is_pointed_out():
    design = define(2, high=500)
    crowded = expected_tally(design, 0.6 * bell(missing=0) + 0.4 * np.eye(33)[-2], 10**5)
    assert "above 500 count as 500" in analysis.estimate(design, crowded).warnings[0]
    assert analysis.estimate(design, expected_tally(design, bell(), 10**5)).warnings == []


def test_bad_questions_are_refused():
    design = define(1)
    tally = expected_tally(design, bell(), 1_000)
    with pytest.raises(BadQuestion, match="between 0 and 1, not 50"):
        analysis.estimate(design, tally, quantiles=[50])
    with pytest.raises(BadQuestion, match="significance"):
        analysis.two_sample_test(design, tally, tally, significance=5)
    with pytest.raises(NoReports):
        analysis.two_sample_test(design, tally, design.scheme.tally([], []))


def test_a_mechanism_that_cannot_estimate_still_compares():
    design = define(2, [{"features": ["x"], "mechanism": {"kind": "split"}}])
    a, b = (numbers.draw(design, bell(c), 10**5, setups.generator(c)) for c in (0.3, 0.7))
    assert analysis.two_sample_test(design, a, b).reject
    with pytest.raises(Unsupported, match="split"):
        analysis.estimate(design, a)


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        (bell(center=0.5), "Values tend to be higher in B."),
        (bell(center=0.4), "Values tend to be lower in B."),
        (bell(deviation=0.1), "Values are less spread out in B."),
        (bell(missing=0.3), "The number is missing more often in B (about 10% in A against 30%"),
        # A third difference keeps the total, the mean and the variance.
        (bell() + np.bincount([8, 12, 16, 20], [0.02, -0.06, 0.06, -0.02], 33), "It is no clear"),
    ],
    ids=["higher", "lower", "spread", "missing", "shape"],
)
def test_the_summary_names_the_change_and_no_other(changed, said):
    design = define(2)
    a, b = expected_tally(design, bell(), 10**5), expected_tally(design, changed, 3 * 10**5)
    result = analysis.two_sample_test(design, a, b)
    assert result.reject
    assert f"reports). {said}" in result.summary
    changes = ["tend to be", "spread out", "is missing", "no clear change"]
    assert sum(change in result.summary for change in changes) == 1


@pytest.mark.parametrize(
    ("scale", "truth", "said"),
    [("linear", 99 / 8, "minus A's is about 12.4"), ("log", 100 ** (1 / 8), "1.78 times A's")],
)
def test_the_mean_difference_is_b_against_a(scale, truth, said):
    design = define(2, low=1, high=100, scale=scale)
    a, b = (expected_tally(design, np.eye(33)[index], 10**7) for index in (10, 14))
    result = analysis.two_sample_test(design, a, b)
    difference = result.mean_difference
    assert (result.scale, difference.estimate) == (scale, pytest.approx(truth, rel=1e-3))
    assert said in result.summary
    # The two values may be anywhere from 3 to 5 bins apart.
    ends = [99 * k / 32 if scale == "linear" else 100 ** (k / 32) for k in (3, 5)]
    assert difference.low < ends[0] < ends[1] < difference.high
    assert [difference.low, difference.high] == pytest.approx(ends, rel=0.01)


def test_the_shift_said_to_be_detectable_is_found_four_times_in_five():
    design, rng = define(1), setups.generator("detectable")
    same = expected_tally(design, bell(), 50_000)
    summary = analysis.two_sample_test(design, same, same).summary
    shifted = bell(0.45 + float(summary.split("mean by ")[1].split(";")[0]))
    pairs = ([numbers.draw(design, p, 50_000, rng) for p in (bell(), shifted)] for _ in range(100))
    # Three standard errors of 100 runs are 12 points. The test's other parts only add power.
    assert 0.68 <= np.mean([analysis.two_sample_test(design, *p).reject for p in pairs]) <= 0.97


@pytest.mark.parametrize("reports", [60, 50_000], ids=["simulated", "from the law"])
def test_p_values_of_a_true_hypothesis_are_uniform(reports):
    design, shares, rng = Setting("skewed", 3, reports, bins=8).start("uniform")
    pairs = ([numbers.draw(design, shares, k * reports, rng) for k in (1, 3)] for _ in range(150))
    results = [analysis.two_sample_test(design, *pair) for pair in pairs]
    assert {result.simulations is None for result in results} == {reports > 60}
    assert stats.kstest([result.p_value for result in results], "uniform").pvalue > 0.001
