import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from hushtally_server.analysis import (
    BadQuestion,
    Design,
    MatrixScheme,
    Tally,
    Unsupported,
    estimate,
)
from hushtally_server.analysis.cell_layout import CellLayout
from hushtally_server.analysis.numerics.simplex import project
from hushtally_shared.questions import Constraint
from studies import setups
from tests.analysis import oracle

KINDS = setups.ESTIMATING_KINDS
SKEWED = np.array([0.3, 0.2, 0.1, 0.05, 0.15, 0.2])


def column(result, name):
    return np.array([getattr(cell, name) for cell in result.cells])


def reports_of(definition, types):
    """A design, a tally and a source, for seeded reports of these users."""
    rng, mechanism = setups.generator(definition.fingerprint), definition.mechanism
    seeds = rng.integers(2**64, size=len(types), dtype=np.uint64)
    channels = (mechanism.channel(s, definition.types, definition.epsilon) for s in seeds.tolist())
    columns = [np.array(channel)[:, x] for channel, x in zip(channels, types, strict=True)]
    signals = np.array([rng.choice(len(chances), p=chances) for chances in columns])
    design = Design.of(definition)
    return design, design.scheme.tally(seeds, signals), lambda: [(seeds, signals)]


@given(st.lists(st.floats(-3, 3), min_size=2, max_size=6))
def test_projection_matches_a_generic_solver(point):
    nearest = optimize.minimize(
        lambda p: ((p - point) ** 2).sum(),
        np.full(len(point), 1 / len(point)),
        bounds=[(0, 1)] * len(point),
        constraints={"type": "eq", "fun": lambda p: p.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(project(np.array(point)), nearest.x, atol=1e-5)


def test_the_unbiased_one_bit_estimate_is_theta_over_c():
    counts = np.array([70, 40, 52])
    result = estimate(setups.design("one_bit", (3,), 1), Tally(100, counts), method="unbiased")
    np.testing.assert_allclose(column(result, "estimate"), (counts / 50 - 1) / math.tanh(0.5))
    assert [cell.value for cell in result.cells] == [{"f0": "0"}, {"f0": "1"}, {"f0": "2"}]


@pytest.mark.parametrize("kept", [(0, 1), (0,)])
@pytest.mark.parametrize("method", ["unbiased", "projected"])
@pytest.mark.parametrize("kind", KINDS)
def test_standard_errors_match_the_enumerated_covariance(kind, method, kept):
    definition, layout, reports = setups.define(kind, (2, 3), 0.7), CellLayout((2, 3), kept), 10**12
    design, (mean, covariance) = Design.of(definition), oracle.moments(definition, SKEWED)
    scheme = design.scheme
    linear = layout.sum(scheme.unbiased(np.eye(len(mean))) - scheme.unbiased(0 * mean))
    if method == "projected" and kind != "matrix":
        linear -= linear.mean(axis=1, keepdims=True)
    tally = Tally(reports, np.rint(mean * reports).astype(np.int64))
    result = estimate(design, tally, method=method, features=design.names(layout))
    np.testing.assert_allclose(column(result, "estimate"), layout.sum(SKEWED), atol=1e-9)
    # A matrix's variance is taken at the estimate, mixed with 0.1% of uniform.
    exact = np.sqrt(np.diag(linear.T @ covariance @ linear) / reports)
    np.testing.assert_allclose(column(result, "stderr"), exact, rtol=1e-3)


def test_the_interval_is_wilsons_with_the_continuity_correction():
    design = setups.design("randomized_response", (4,), 2)
    cell = estimate(design, Tally(60, np.array([9, 30, 11, 10])), method="unbiased").cells[0]
    signal = [design.scheme.miss + design.scheme.gain * end for end in (cell.low, cell.high)]
    assert signal == pytest.approx(stats.binomtest(9, 60).proportion_ci(method="wilsoncc"))


@pytest.mark.parametrize("epsilon", [0.01, 1, 16])
@pytest.mark.parametrize("users", [1, 300])
@pytest.mark.parametrize("kind", KINDS)
def test_users_of_one_type_give_a_distribution_and_wide_enough_intervals(kind, users, epsilon):
    design, tally, reports = reports_of(setups.define(kind, (2, 2), epsilon), [3] * users)
    for method in ("mle", "projected"):
        result = estimate(design, tally, method=method, reports=reports)
        shares, low, high = (column(result, name) for name in ("estimate", "low", "high"))
        assert shares.sum() == pytest.approx(1)
        assert ((low >= 0) & (low <= shares) & (shares <= high) & (high <= 1 + 1e-12)).all()
        # Even n answers in the clear leave a share of about 3/n open.
        assert (high - low >= min(3 / users, 0.5)).all()


def test_the_mle_keeps_to_constraints_on_types_or_on_kept_cells():
    design, tally, reports = reports_of(setups.define("subset", (2, 3), 1), [0, 1, 2] * 100)
    for coefficients in ([1, 0], [1, 1, 1, 0, 0, 0]):
        bound = [Constraint(coefficients=coefficients, max=0.4)]
        result = estimate(design, tally, features=["f0"], constraints=bound, reports=reports)
        assert result.cells[0].estimate == pytest.approx(0.4, abs=1e-3)
        assert result.gap <= 0.01
    with pytest.raises(BadQuestion, match="has 2 coefficients, and needs 6"):
        estimate(design, tally, constraints=[Constraint(coefficients=[1, 0], max=1)])
    with pytest.raises(Unsupported, match="use the method mle"):
        estimate(design, tally, method="projected", constraints=bound)
    with pytest.raises(Unsupported, match="reads the reports"):
        estimate(design, tally)


@pytest.mark.parametrize("method", ["mle", "unbiased", "projected"])
def test_cells_that_the_matrices_confuse_get_no_interval(method):
    scheme = MatrixScheme([[[0.7, 0.3, 0.3], [0.3, 0.7, 0.7]]])
    design = Design(setups.define(None, (3,), 1).features, scheme)
    result = estimate(design, Tally(10_000, np.array([5_000, 5_000])), method=method)
    assert "cannot identify 2 of the 3 cells" in result.warnings[0]
    assert [(c.stderr, c.low, c.high) for c in result.cells[1:]] == [(None, 0, 1)] * 2
    assert result.cells[0].estimate == pytest.approx(0.5, abs=1e-3)
    assert result.cells[0].stderr == pytest.approx(0.005 / 0.4)


@pytest.mark.parametrize("signals", [[-1], [3], [1.5], [True], ["1"], [0, 1]])
def test_a_tally_refuses_bad_signals(signals):
    with pytest.raises(ValueError, match="signals must"):
        setups.design("randomized_response", (3,), 1).scheme.tally([0], signals)


def test_constraints_on_a_few_cells_cannot_expand_without_bound():
    design, bound = setups.design("hadamard", (2, 32768), 1), Constraint(coefficients=[1, 0], max=1)
    with pytest.raises(BadQuestion, match="limit is 2,097,152"):
        estimate(design, design.scheme.tally([0], [0]), features=["f0"], constraints=[bound] * 33)
