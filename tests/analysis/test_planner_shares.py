"""Plans with a margin, expected shares, a part of the features, or a given mechanism."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import linalg, optimize, stats

from hushtally_server.analysis import Unsupported, estimate, plan
from hushtally_shared.limits import MANY_USERS
from hushtally_shared.questions import PlanRequest
from studies import plans, setups
from studies.plans import Case


def planned(sizes, epsilon, goal, **fields):
    return plan(PlanRequest(sizes=sizes, epsilon=epsilon, goal=goal, **fields))


def test_a_margin_of_five_points_is_not_a_distance_of_five_percent():
    by_distance = planned([2], 1, "estimate", distance=0.05)
    assert by_distance.options[0].reports == 299
    assert by_distance.options[0].margin == pytest.approx(0.125, abs=0.002)
    assert "±12.5 points" in by_distance.summary

    by_margin = planned([2], 1, "estimate", margin=0.05)
    # Warner's variance is 1/(4·tanh²(ε/2)). The continuity correction adds about 2% to the users.
    warner = (1.96 / 0.05 / (2 * np.tanh(0.5))) ** 2
    assert warner < by_margin.options[0].reports < 1.03 * warner
    assert "±5 points" in by_margin.summary


@pytest.mark.parametrize("kind", setups.ESTIMATING_KINDS)
@pytest.mark.parametrize("kept", [(1,), (0, 1)])
def test_the_planned_users_give_intervals_of_the_planned_margin(kind, kept):
    _, margin = plans.check_estimate(Case("estimate", (2, 3), 2, 0.02, "zipf", kept, kind), 20)
    # The width follows the estimated share, which moves it by about 1% in a run.
    assert margin == pytest.approx(0.02, rel=0.02)


def test_no_fewer_users_give_the_margin():
    asked = {"shares": [[8, 1, 1]], "mechanism": {"kind": "hadamard"}}
    users = planned([3], 1, "estimate", margin=0.03, **asked).options[0].reports
    enough, too_few = (
        planned([3], 1, "estimate", reports=n, **asked).options[0] for n in (users, users - 1)
    )
    assert enough.margin <= 0.03 < too_few.margin


def test_a_plan_without_shares_says_how_wide_a_common_answers_margin_can_be():
    result = planned([10], 4, "estimate", margin=0.02)
    assert "can have a margin of ±3.3 points" in result.summary
    design, shares = setups.design(None, (10,), 4), np.array([0.6] + [0.4 / 9] * 9)
    [tally] = setups.tallies(design, shares, result.options[0].reports, 1, setups.generator("wide"))
    cell = estimate(design, tally).cells[0]
    # The variance is flat around its peak, so the estimate's own noise hardly moves the width.
    assert (cell.high - cell.low) / 2 == pytest.approx(0.033, abs=0.001)


def test_one_of_sixteen_yes_no_features_is_beyond_reach():
    case = Case("estimate", (2,) * 16, 1, 0.05, "uniform", kept=(3,))
    users, margin = plans.check_estimate(case, 1)
    # A Hadamard report has the variance 1/tanh²(ε/2) in each of the 2¹⁶ types.
    assert users == pytest.approx(2**16 / 4 / np.tanh(0.5) ** 2 * (1.96 / 0.05) ** 2, rel=0.03)
    assert users > MANY_USERS
    assert margin == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize(
    "case",
    [
        Case("independence", (2, 2), 1, 0.1, "tenth"),
        Case("independence", (2, 5, 2), 2, 0.1, "tenth", kept=(0, 2)),
        Case("identity", (2,), 4, 0.05, "rare"),
        Case("identity", (4, 6), 1, 0.1, "uniform", kept=(0,)),
        Case("two-sample", (2, 2, 2, 2), 2, 0.05, "tenth", kept=(1,)),
    ],
    ids=str,
)
def test_the_planned_power_holds_on_skewed_features(case):
    _, powers = plans.check_test(case, runs=400)
    # With 400 runs the standard error is 2 points, so 74% is three below the aim. Each of these
    # cases tries the hardest change, so far more power would mean wasted users.
    assert 0.74 <= min(powers) <= 0.9


@pytest.mark.parametrize("kind", ["randomized_response", "matrix"])
@pytest.mark.parametrize("goal", ["identity", "independence"])
def test_a_small_change_is_planned_as_the_hardest_of_all(goal, kind):
    """The oracle takes the Fisher information from the channel, and tries every set of cells."""
    a, b = np.array([0.7, 0.2, 0.1]), np.array([0.1, 0.6, 0.3])
    mechanism = setups.define(kind, (3, 3), 2).mechanism
    channels = np.array(getattr(mechanism, "matrices", None) or [mechanism.channel(0, 9, 2)])
    signals = channels.reshape(-1, 9) / len(channels)
    information = signals.T @ (signals / (signals @ np.kron(a, b))[:, None])
    basis = linalg.null_space(np.ones((1, 9)))
    covariance = basis @ np.linalg.inv(basis.T @ information @ basis) @ basis.T
    df = 8
    if goal == "independence":
        # This is the derivative of a table minus the product of its marginals.
        residual = np.kron(*(np.eye(3) - np.outer(shares, np.ones(3)) for shares in (a, b)))
        covariance, df = residual @ covariance @ residual.T, 4
    variance = max(s @ covariance @ s for s in np.array(list(itertools.product([0, 1], repeat=9))))
    shift = optimize.brentq(lambda x: stats.ncx2.sf(stats.chi2.isf(0.05, df), df, x) - 0.8, 1, 50)

    shares = [a.tolist(), b.tolist()]
    best = planned([3, 3], 2, goal, distance=1e-5, shares=shares, mechanism=mechanism).options[0]
    # The planner's corrections for a large change are of the order of the distance.
    assert best.reports == pytest.approx(shift * variance / 1e-10, rel=1e-3)


@given(
    weights=st.lists(st.sampled_from([0, 1e-300, 1, 9, 1e308]), min_size=3, max_size=3).filter(any),
    epsilon=st.sampled_from([0.01, 1, 16]),
    goal=st.sampled_from(["estimate", "identity", "independence", "two-sample"]),
)
def test_with_any_shares_the_planned_users_reach_the_distance(weights, epsilon, goal):
    asked = {"shares": [weights, None], "mechanism": {"kind": "randomized_response"}}
    users = planned([3, 2], epsilon, goal, distance=0.01, **asked).options[0].reports
    again = planned([3, 2], epsilon, goal, reports=users, **asked).options[0]
    # Users are rounded up, to an even number for two samples.
    assert 0.01 * (1 - 2 / users) <= again.distance <= 0.01 * (1 + 1e-9)


def test_shares_follow_the_order_of_features():
    asked = {"sizes": [2, 5, 3], "epsilon": 3, "goal": "independence", "distance": 0.05}
    forward = planned(**asked, features=[0, 2], shares=[[9, 1], [5, 3, 2]])
    assert planned(**asked, features=[2, 0], shares=[[0.5, 0.3, 0.2], [90, 10]]).options == (
        forward.options
    )


def test_the_summary_says_what_is_assumed():
    asked = {"sizes": [2, 2], "epsilon": 1, "goal": "independence", "distance": 0.2}
    plain, equal = planned(**asked), planned(**asked, shares=[[3, 3], None])
    assert plain.options == equal.options
    assert "assumes that each feature's labels are equally common" in plain.summary
    assert "the shares that you gave, and equal shares for the other" in equal.summary
    # Two features that 10% of users have are at most 0.18 from independence.
    assert "No population with those shares" in planned(**asked, shares=[[9, 1]] * 2).summary


def test_the_summary_owns_up_to_fewer_users_than_cells():
    assert "fewer users than cells" in planned([1000], 12, "identity", distance=0.3).summary
    assert "fewer users than cells" not in planned([1000], 12, "identity", distance=0.1).summary


def test_a_named_mechanism_is_the_only_option_and_gets_its_defaults():
    [option] = planned([100], 1, "identity", distance=0.1, mechanism={"kind": "subset"}).options
    assert option in planned([100], 1, "identity", distance=0.1).options
    assert (option.mechanism.size, option.margin) == (27, None)


def test_split_is_not_offered_for_a_part_of_the_features():
    options = planned([30, 30], 1, "identity", distance=0.1, features=[0]).options
    assert "split" not in [option.mechanism.kind for option in options]


def test_a_drawn_split_is_planned_for_a_typical_change():
    drawn = setups.define("split", (200,), 1).mechanism
    given, average = (
        planned([200], 1, "identity", distance=0.2, mechanism=m) for m in (drawn, {"kind": "split"})
    )
    # One takes the projection of a change as Gaussian, and the other samples it.
    assert given.options[0].reports == pytest.approx(average.options[0].reports, rel=0.05)
    assert "blind to some" in given.summary


FIRST_FEATURE_ONLY = {"kind": "matrix", "matrices": [[[0.6, 0.6, 0.4, 0.4], [0.4, 0.4, 0.6, 0.6]]]}


def test_a_matrix_is_planned_for_the_feature_that_it_identifies():
    asked = {"margin": 0.05, "features": [0], "mechanism": FIRST_FEATURE_ONLY}
    users = planned([2, 2], 1, "estimate", **asked).options[0].reports
    assert users == pytest.approx((1.96 / 0.05) ** 2 * 0.25 / 0.2**2, rel=0.02)


@pytest.mark.parametrize(
    ("goal", "features", "mechanism"),
    [
        ("estimate", [1], FIRST_FEATURE_ONLY),
        ("identity", [1], FIRST_FEATURE_ONLY),
        ("independence", None, FIRST_FEATURE_ONLY),
        ("estimate", None, {"kind": "split"}),
        ("two-sample", [0], {"kind": "split"}),
    ],
)
def test_a_mechanism_that_cannot_serve_is_refused(goal, features, mechanism):
    with pytest.raises(Unsupported, match="such as subset"):
        planned([2, 2], 1, goal, distance=0.1, features=features, mechanism=mechanism)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"distance": None}, "exactly one"),
        ({"margin": 0.05}, "exactly one"),
        ({"distance": None, "margin": 0.05, "goal": "identity"}, "only an estimate has a margin"),
        ({"features": [2]}, "from 0 to 1"),
        ({"features": [-1]}, "from 0 to 1"),
        ({"features": [0, 0]}, "different indices"),
        ({"features": [0], "goal": "independence"}, "at least 2 features"),
        ({"shares": [[1, 1]]}, "has 1 entries and needs 2"),
        ({"shares": [[1, 1], [1, 1]]}, "feature 1 have 2 weights and need 3"),
        ({"shares": [[0, 0], None]}, "all 0"),
        ({"shares": [[-1, 2], None]}, "greater than or equal to 0"),
        ({"mechanism": {"kind": "subset", "size": 6}}, "below the 6 types"),
    ],
)
def test_a_bad_request_names_its_fault(fields, message):
    with pytest.raises(ValidationError, match=message):
        PlanRequest(**{"sizes": [2, 3], "epsilon": 1, "goal": "estimate", "distance": 0.1} | fields)
