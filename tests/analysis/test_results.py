"""What the tests say to an analyst, at the edges as well."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hushtally_server import analysis
from hushtally_server.analysis import (
    BadQuestion,
    Design,
    MatrixScheme,
    NoReports,
    OutOfTime,
    Tally,
    Unsupported,
    identity_test,
    independence_test,
    two_sample_test,
)
from hushtally_server.analysis.hypotheses import p_values
from studies import setups

COIN = setups.design("randomized_response", (2,), 1)
DIE = setups.design("randomized_response", (3,), 1)
ROLLS = Tally(900, np.array([310, 290, 300]))


def draw(design, shares, reports):
    rng = setups.generator(design.scheme.kind, list(shares), reports)
    return setups.tallies(design, np.asarray(shares), reports, 1, rng)[0]


def test_a_rejection_names_the_cells_that_drive_it():
    design, shares = setups.design("subset", (2, 5), 1), np.full(10, 0.1)
    shares[[2, 8]] = 0.2, 0.0
    result = identity_test(design, draw(design, shares, 100_000), "uniform")
    signs = {tuple(driver.value.values()): driver.z > 0 for driver in result.drivers}
    assert signs == {("0", "2"): True, ("1", "3"): False}
    assert "f0 = 0, f1 = 2 (about" in result.summary
    assert "against 10% expected" in result.summary


@pytest.mark.parametrize(("significance", "significant"), [(0.05, True), (0.001, False)])
def test_a_driver_is_significant_by_bonferroni_at_the_tests_own_level(significance, significant):
    # Every count is 3.3 standard errors off. Among 10 cells the bar is 2.81 at 5%, 3.89 at 0.1%.
    design = setups.design("randomized_response", (10,), 1)
    tally = Tally(10**6, 10**5 + np.tile([990, -990], 5))
    result = identity_test(design, tally, "uniform", significance=significance)
    assert [d.significant for d in result.drivers] == [significant] * (10 if significant else 3)
    assert ("No one cell accounts for it" in result.summary) != significant


def test_independence_drivers_are_set_against_the_observed_marginals():
    design, shares = setups.design("one_bit", (2, 2), 2), np.array([0.5, 0.2, 0.1, 0.2])
    result = independence_test(design, draw(design, shares, 10**6))
    expected = {tuple(driver.value.values()): driver.expected for driver in result.drivers}
    exact = {("0", "0"): 0.42, ("0", "1"): 0.28, ("1", "0"): 0.18, ("1", "1"): 0.12}
    assert expected == pytest.approx(exact, abs=0.005)  # Four standard errors.


@pytest.mark.parametrize("kind", ["subset", "hadamard", "randomized_response"])
def test_a_non_rejection_states_a_distance_that_is_found_four_times_in_five(kind):
    design, reports = setups.design(kind, (10,), 1), 20_000
    quiet = Tally(
        reports, design.scheme.draw(np.full(10, 0.1), reports, 400, setups.generator())[0]
    )
    result = identity_test(design, quiet, "uniform", significance=0.001)
    assert "a smaller one may be there" in result.summary
    far = setups.paired(10, result.detectable_distance)
    tallies = setups.tallies(design, far, reports, 1_000, setups.generator(kind))
    found = [identity_test(design, t, "uniform", significance=0.001).reject for t in tallies]
    assert np.mean(found) == pytest.approx(0.8, abs=0.04)  # Three standard errors.


def test_too_few_reports_are_said_to_show_little():
    design = setups.design("one_bit", (100,), 0.25)
    result = identity_test(design, Tally(10, np.full(100, 5)), "uniform")
    assert result.detectable_distance is None
    assert "too few" in result.summary


@pytest.mark.parametrize("weights", [[33.3] * 3, [1, 1, 1], [1e308] * 3, [1e-320] * 3])
def test_expected_weights_are_normalized(weights):
    assert identity_test(DIE, ROLLS, weights) == identity_test(DIE, ROLLS, "uniform")


def test_named_weights_may_come_in_any_order_and_be_zero():
    named = [{"value": {"f0": label}, "weight": w} for label, w in [("2", 0), ("0", 3), ("1", 1)]]
    assert identity_test(DIE, ROLLS, named) == identity_test(DIE, ROLLS, [75, 25, 0])


@pytest.mark.parametrize(
    "expected",
    [
        {"2": 60, "0": 10, "1": 30},
        pd.Series(["0"] * 10 + ["1"] * 30 + ["2"] * 60).value_counts(),
        pd.Series([0] * 10 + [1] * 30 + [2] * 60).value_counts(),
        pd.DataFrame({"f0": ["2", "0", "1"], "users": [60, 10, 30]}),
    ],
    ids=["dict", "series", "series of numbers", "data frame"],
)
def test_weights_that_carry_labels_are_matched_by_label(expected):
    tally = draw(DIE, [0.1, 0.3, 0.6], 20_000)
    assert identity_test(DIE, tally, expected) == identity_test(DIE, tally, [10, 30, 60])
    assert identity_test(DIE, tally, [60, 30, 10]).reject


def test_labelled_weights_choose_their_features_and_name_the_labels_left_out():
    design = setups.design("subset", (2, 3), 1)
    tally = draw(design, setups.population("zipf", (2, 3)), 20_000)
    result = identity_test(design, tally, pd.Series(["1", "0", "1"], name="f1").value_counts())
    assert result.statistic == identity_test(design, tally, [1, 2, 0], features="f1").statistic
    assert result.features == ["f1"]
    assert "No weight was given for '2'" in result.warnings[0]
    transposed = pd.DataFrame([[1, 4], [2, 5], [3, 6]]).rename_axis(index="f1", columns="f0")
    result = identity_test(design, tally, transposed, features=["f1", "f0"])
    assert result == identity_test(design, tally, [1, 2, 3, 4, 5, 6])


def test_one_feature_name_stands_for_a_list():
    design = setups.design("subset", (2, 3), 1)
    a, b = (draw(design, np.full(6, 1 / 6), reports) for reports in (9_000, 10_000))
    for ask in (
        partial(analysis.estimate, design, a),
        partial(identity_test, design, a, [1, 2, 3]),
        partial(two_sample_test, design, a, b),
    ):
        assert ask(features="f1") == ask(features=["f1"])


@pytest.mark.parametrize(
    ("expected", "cause"),
    [
        ([0, 0, 0], "all zero"),
        ([1, math.nan, 1], "finite"),
        ([1, -1, 1], "zero or more"),
        ([1, 1], "has 2 weights, and needs 3"),
        ([], "has 0 weights"),
        ("zipf", "uniform"),
        ({"0": 1, "9": 1}, "'9' is not a label"),
        ([{"value": {"f0": "0"}, "weight": 1}], "leaves out 2 of the cells"),
        ([{"value": {"f0": "0"}, "weight": 1}] * 2, "twice"),
        ([{"value": {"f0": "9"}, "weight": 1}], "'9' is not a label"),
        ([{"value": {"g": "0"}, "weight": 1}], "must name exactly"),
    ],
)
def test_bad_weights_name_their_cause(expected, cause):
    with pytest.raises(BadQuestion, match=cause):
        identity_test(DIE, ROLLS, expected)


def test_weights_for_reordered_features_come_with_a_warning():
    design = setups.design("one_bit", (2, 2), 1)
    result = identity_test(design, Tally(10, np.full(4, 5)), [1, 2, 3, 4], features=["f1", "f0"])
    assert result.features == ["f0", "f1"]
    assert "collection's order" in result.warnings[0]


def test_questions_that_do_not_fit_name_their_cause():
    with pytest.raises(BadQuestion, match="at least 2 features"):
        independence_test(DIE, ROLLS)
    with pytest.raises(BadQuestion, match="no feature 'age'"):
        identity_test(DIE, ROLLS, "uniform", features=["age"])
    with pytest.raises(NoReports, match="slice b"):
        two_sample_test(DIE, ROLLS, DIE.scheme.tally([], []))


@pytest.mark.parametrize("epsilon", [1, 16])
@pytest.mark.parametrize("kind", setups.ESTIMATING_KINDS)
def test_a_label_that_nobody_has_leaves_a_relation_to_be_found(kind, epsilon):
    design = setups.design(kind, (3, 2), epsilon)
    # So strong a relation, in so many reports, is missed far less than once in a million.
    tally = draw(design, np.array([0.5, 0, 0, 0.5, 0, 0]), 20_000)
    result = independence_test(design, tally)
    assert result.reject
    assert 0 <= result.p_value < 0.01


def test_split_serves_only_identity_and_two_samples_on_whole_types():
    design = setups.design("split", (10, 10), 1)
    tally = draw(design, setups.population("zipf", (10, 10)), 50_000)
    for question in (analysis.estimate, independence_test):
        with pytest.raises(Unsupported, match="identity and two-sample tests only"):
            question(design, tally)
    with pytest.raises(Unsupported, match="all the features together"):
        identity_test(design, tally, "uniform", features=["f0"])
    result = identity_test(design, tally, "uniform")
    assert (result.reject, result.drivers) == (True, [])
    assert "cannot tell in which cells" in result.summary


def test_a_matrix_that_sees_some_features_tests_those():
    features = setups.define(None, (2, 2, 2), 1).features
    design = Design(features, MatrixScheme([np.repeat(np.eye(4) * 0.4 + 0.15, 2, axis=1)]))
    tally = draw(design, np.repeat([0.2, 0.05, 0.05, 0.2], 2), 20_000)
    whole = independence_test(design, tally)
    assert (whole.df, whole.reject) == (1, True)
    assert "sees 3 of the 7 directions" in whole.warnings[0]
    assert independence_test(design, tally, features=["f0", "f1"]).warnings == []
    with pytest.raises(Unsupported, match="cannot test independence"):
        independence_test(design, tally, features=["f0", "f2"])


@pytest.mark.parametrize("kind", setups.KINDS)
def test_two_identical_constant_samples_do_not_differ(kind):
    design = setups.design(kind, (3,), 16)
    tally = design.scheme.tally([7] * 40, [0] * 40)
    assert two_sample_test(design, tally, tally).p_value == 1


def test_a_simulated_p_value_is_near_the_exact_one_and_never_zero():
    result = identity_test(COIN, Tally(50, np.array([32, 18])), "uniform")
    exact = stats.binomtest(32, 50).pvalue  # 0.065. Leaving out ties would give 0.033.
    assert result.p_value == pytest.approx(exact, rel=0.4)  # Three times its 14% error.
    extreme = identity_test(COIN, Tally(50, np.array([50, 0])), "uniform")
    assert (extreme.p_value, extreme.simulations) == (0.001, 999)
    strict = identity_test(COIN, Tally(50, np.array([50, 0])), "uniform", significance=1e-6)
    assert "cannot go as low" in strict.summary


def test_stopping_early_keeps_a_simulated_p_value_valid():
    rng = setups.generator("stopping")
    values = np.array(
        [
            p_values.simulated(u, lambda n, g: g.random(n), 0.05, rng).value
            for u in rng.random(8_000)
        ]
    )
    for level in (0.01, 0.05, 0.25, 0.5):
        error = math.sqrt(level * (1 - level) / len(values))
        assert (values <= level).mean() == pytest.approx(level, abs=3 * error)


def test_a_simulation_stops_at_the_time_limit():
    with analysis.time_limit(0), pytest.raises(OutOfTime, match="simulated p-value"):
        identity_test(DIE, ROLLS, "uniform")


@given(
    kind=st.sampled_from(setups.KINDS),
    sizes=st.sampled_from([(2, 2), (2, 3), (2, 2, 2)]),
    epsilon=st.sampled_from([0.01, 1, 16]),
    reports=st.sampled_from([1, 2, 30, 10**7]),
    shape=st.sampled_from(["uniform", "rare", "empty"]),
)
def test_every_test_gives_one_finite_answer(kind, sizes, epsilon, reports, shape):
    design, truth = setups.design(kind, sizes, epsilon), setups.population(shape, sizes)
    a, b = draw(design, truth, reports), draw(design, truth[::-1], 3)
    questions = [lambda: identity_test(design, a, truth), lambda: two_sample_test(design, a, b)]
    if design.scheme.can_estimate:
        questions.append(lambda: independence_test(design, a))
    for question in questions:
        result = question()  # The result's model refuses NaN and infinity.
        assert 0 <= result.p_value <= 1
        assert result.statistic >= 0
        assert question() == result


def test_sparse_noise_is_not_named_as_a_driver():
    design, shares = setups.design(None, (4096,), 8), np.full(4096, 0.95 / 4096)
    shares[0] += 0.05
    result = identity_test(design, draw(design, shares, 2_000), "uniform")
    assert [driver.value for driver in result.drivers] == [{"f0": "0"}]


def test_two_samples_may_differ_in_a_feature_that_changes_the_noise():
    # f0 is randomized lightly where f1 = 0 and heavily where f1 = 1, and the signal also tells f1.
    light, heavy = [[0.95, 0.05], [0.05, 0.95]], [[0.62, 0.38], [0.38, 0.62]]
    matrix = np.kron(light, np.diag([1, 0])) + np.kron(heavy, np.diag([0, 1]))
    design = Design(setups.define(None, (2, 2), 1).features, MatrixScheme([matrix]))
    rng = setups.generator("noise")
    a = setups.tallies(design, np.array([0.1, 0.4, 0.1, 0.4]), 10**5, 500, rng)
    b = setups.tallies(design, np.array([0.4, 0.1, 0.4, 0.1]), 10**6, 500, rng)
    alarms = [two_sample_test(design, *ab, features=["f0"]).reject for ab in zip(a, b, strict=True)]
    # Three standard errors. The pooled covariance would give about 20%.
    assert np.mean(alarms) == pytest.approx(0.05, abs=0.03)


def power_at_the_stated_distance(design, null, change, reports, test):
    rng = setups.generator(null.tolist(), reports)
    results = [test(tally) for tally in setups.tallies(design, null, reports, 15, rng)]
    distance = np.median([result.detectable_distance for result in results if not result.reject])
    far = setups.tallies(
        design, null + change * 2 * distance / np.abs(change).sum(), reports, 60, rng
    )
    return np.mean([test(tally).reject for tally in far])


# With 60 runs, 0.65 is three standard errors below the 0.8 that a summary promises.
def test_the_stated_distance_holds_in_a_matrixs_noisiest_direction():
    bit = np.array([[0.62, 0.38], [0.38, 0.62]])
    scheme = MatrixScheme([np.kron(np.kron(bit, bit), bit)])
    design = Design(setups.define(None, (2, 2, 2), 1).features, scheme)
    null, change = np.full(8, 1 / 8), setups.checkerboard((2, 2, 2), 0.5) - 1 / 8
    test = partial(identity_test, design, expected=null)
    assert power_at_the_stated_distance(design, null, change, 10**7, test) > 0.65


def test_the_stated_distance_allows_for_what_the_independence_fit_absorbs():
    design, null = setups.design(None, (2, 2), 1), np.outer([0.9, 0.1], [0.85, 0.15]).ravel()
    test = partial(independence_test, design)
    assert power_at_the_stated_distance(design, null, np.array([1, -1, -1, 1]), 10**6, test) > 0.65


def test_the_stated_distance_allows_for_a_heavy_simulated_tail():
    design, null = setups.design(None, (100,), 10), np.pad(np.full(10, 0.1), (0, 90))
    change, test = (
        np.pad(np.tile([1, -1], 5), (0, 90)),
        partial(identity_test, design, expected=null),
    )
    assert power_at_the_stated_distance(design, null, change, 1_000, test) > 0.65


def test_no_distance_is_stated_that_a_population_cannot_have():
    result = independence_test(setups.design(None, (2, 2), 1), Tally(60, np.full(4, 15)))
    assert result.detectable_distance is None
    assert "even a difference that moves 50%" in result.summary
