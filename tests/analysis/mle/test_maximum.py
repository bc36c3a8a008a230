"""The fit against SciPy's generic solvers. 0.01 nats is the product's promise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushtally_server.analysis.errors import BadQuestion, Infeasible
from hushtally_server.analysis.mle import maximize
from studies.setups import ESTIMATING_KINDS
from tests.analysis.mle.cases import (
    assert_certified,
    bound,
    from_matrices,
    generic_maximum,
    simulate,
)

SKEWED = [0.4, 0.3, 0.15, 0.1, 0.05]
POPULATIONS = {
    "inside": (SKEWED, 600, 2.0),
    "on the boundary": ([0.7, 0.3, 0, 0, 0], 300, 1.0),
    "all of one type": ([0, 0, 0, 0, 1], 200, 16.0),
    "one report": (SKEWED, 1, 1.0),
    "least epsilon": (SKEWED, 300, 0.01),
    "two types": ([0.9, 0.1], 100, 0.5),
    "fewer reports than types": ([1 / 70] * 70, 12, 4.0),
    "many types": ([0.05] * 20, 300, 3.0),
}
FIRST, SECOND = np.eye(5)[:2]
POLYTOPES = {
    "cap": [bound(FIRST, high=0.1)],
    "slack": [bound(FIRST, -1, 2), bound(np.zeros(5), 0, 0), bound(np.ones(5), 1, 1)],
    "mean": [bound(range(5), 2.5, 2.5)],
    "rising": [bound(step, low=0) for step in np.diff(np.eye(5), axis=0)],
    "type held at zero": [bound(FIRST, high=0)],
    "no interior": [bound(FIRST, low=0.5), bound(SECOND, low=0.5)],
    "thin": [bound(FIRST + SECOND, 0.3, 0.3 + 1e-9)],
    "badly scaled": [bound(1e-12 * FIRST, high=1e-13), bound(1e300 * SECOND, low=5e299)],
}


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize("kind", ESTIMATING_KINDS)
def test_the_maximum_matches_a_generic_solver(kind, population):
    case = simulate(kind, *POPULATIONS[population], np.random.default_rng(1))
    fit = maximize(case.likelihood, case.uniform)
    assert_certified(case, fit)
    assert fit.log_likelihood == pytest.approx(generic_maximum(case), abs=0.01)


@pytest.mark.parametrize("polytope", POLYTOPES)
@pytest.mark.parametrize("kind", ESTIMATING_KINDS)
def test_the_constrained_maximum_matches_a_generic_solver(kind, polytope):
    case, constraints = (
        simulate(kind, SKEWED, 200, 2.0, np.random.default_rng(2)),
        POLYTOPES[polytope],
    )
    fit = maximize(case.likelihood, case.uniform, constraints)
    assert_certified(case, fit, constraints)
    # SLSQP cannot take equalities that repeat Σp = 1, and those change nothing.
    expected = generic_maximum(case, () if polytope == "slack" else constraints)
    assert fit.log_likelihood == pytest.approx(expected, abs=0.01)


@settings(max_examples=150)
@given(
    st.sampled_from(ESTIMATING_KINDS),
    st.sampled_from([2, 3, 8, 17, 33]),
    st.sampled_from([1, 5, 60]),
    st.floats(0.01, 16),
    st.lists(st.sampled_from([(0, 0), (0, None), (None, 0), (-0.05, 0.05)]), max_size=6),
    st.integers(0, 2**32),
)
def test_every_feasible_problem_is_certified(kind, types, reports, epsilon, margins, seed):
    random = np.random.default_rng(seed)
    truth, inside, start = random.dirichlet(np.full(types, 0.3), 3)
    case = simulate(kind, truth, reports, epsilon, random)
    constraints = []
    for margin in margins:
        scale, row = 10.0 ** random.integers(-9, 9), random.integers(-2, 3, types)
        limits = [None if side is None else scale * (row @ inside + side) for side in margin]
        constraints.append(bound(scale * row, *limits))
    fit = maximize(case.likelihood, start, constraints)
    assert_certified(case, fit, constraints)
    assert fit.log_likelihood >= case.value(inside) - 0.01


def test_redundant_equalities_change_nothing():
    case = simulate("one_bit", SKEWED, 200, 1.0, np.random.default_rng(3))
    needed = [bound(FIRST, 0.1, 0.1), bound(SECOND, 0.2, 0.2)]
    repeated = [*needed, *needed, bound(FIRST + SECOND, 0.1 + 0.2, 0.1 + 0.2)]
    fit = maximize(case.likelihood, case.uniform, repeated)
    assert_certified(case, fit, repeated)
    assert fit.log_likelihood == pytest.approx(generic_maximum(case, needed), abs=0.01)


@pytest.mark.parametrize(
    "constraints",
    [
        [bound(FIRST, 0.6, 0.4)],
        [bound(FIRST, low=1.01)],
        [bound(np.zeros(5), low=1)],
        [bound(np.ones(5), high=0.9)],
        [bound(FIRST, low=0.6), bound(SECOND, low=0.6)],
        [bound(FIRST, low=0.5), bound(SECOND, low=0.5 + 1e-7)],
        [bound(row, high=0.19) for row in np.eye(5)],
        [bound(1e-15 * FIRST, low=6e-16), bound(1e15 * FIRST, high=5e14)],
    ],
)
def test_an_empty_polytope_is_refused(constraints):
    case = simulate("subset", SKEWED, 20, 1.0, np.random.default_rng(4))
    with pytest.raises(Infeasible, match="no distribution meets"):
        maximize(case.likelihood, case.uniform, constraints)


def test_a_channel_with_no_noise_gives_the_frequencies():
    case = from_matrices([np.eye(4)], [5, 0, 3, 2])
    # The start gives probability 0 to signals that were sent.
    fit = maximize(case.likelihood, np.array([0.0, 1, 0, 0]))
    assert fit.distribution == pytest.approx([0.5, 0, 0.3, 0.2], abs=1e-6)
    for start in case.uniform, np.array([0.0, 1, 0, 0]):
        with pytest.raises(Infeasible, match="rule out a signal"):
            maximize(case.likelihood, start, [bound([1, 0, 0, 0], high=0)])


def test_a_signal_that_no_type_sends_is_refused():
    with pytest.raises(BadQuestion, match="no type can send"):
        from_matrices([[[1, 1], [0, 0]]], [3, 1])


def test_the_closed_form_gives_the_signals_their_own_frequencies():
    case = from_matrices([[[0.7, 0.5, 0.2], [0.3, 0.5, 0.8]]], [55, 45])
    fit = maximize(case.likelihood, case.uniform)
    assert case.rows @ fit.distribution == pytest.approx([0.55, 0.45], abs=1e-14)


@pytest.mark.parametrize("shape", ["blurred", "repeated columns", "zeros", "wide"])
def test_awkward_matrices_match_a_generic_solver(shape):
    random, grid = np.random.default_rng(5), np.linspace(0, 1, 12)
    matrices = {
        "blurred": np.exp(-3 * (grid - grid[:, None]) ** 2)[None],  # Its condition is over 1e9.
        "repeated columns": random.random((2, 6, 4)).repeat(3, axis=2),
        "zeros": np.triu(random.random((2, 12, 12))),
        "wide": random.random((2, 3, 300)),
    }[shape]
    matrices /= matrices.sum(axis=1, keepdims=True)
    law = matrices[:, :, [0, -1]].sum(axis=2).ravel()
    case = from_matrices(matrices, random.multinomial(10_000, law / law.sum()))
    fit = maximize(case.likelihood, case.uniform)
    assert_certified(case, fit)
    assert fit.log_likelihood == pytest.approx(generic_maximum(case), abs=0.01)
