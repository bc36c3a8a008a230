"""Hadamard with several bits, against the mechanism's own `anchor` and `channel`."""

import math

import numpy as np
import pytest

from hushtally_server.analysis import Tally, estimate, plan
from hushtally_server.analysis.mle import maximize
from hushtally_server.analysis.planning.choice import candidates
from hushtally_server.analysis.schemes import MultibitHadamardScheme
from hushtally_shared.mechanisms import MultibitHadamard
from hushtally_shared.questions import PlanRequest
from studies import setups
from tests.analysis.mle.cases import assert_certified, bound, simulate


@pytest.mark.parametrize(("types", "bits"), [(2, 8), (5, 1), (100, 3), (300, 8)])
def test_the_tally_counts_the_signals_that_equal_each_types_bits(types, bits):
    rng, mechanism = setups.generator(types, bits), MultibitHadamard(bits=bits)
    seeds, signals = rng.integers(2**64, size=30, dtype=np.uint64), rng.integers(2**bits, size=30)
    anchors = [[mechanism.anchor(seed, x, types) for seed in seeds.tolist()] for x in range(types)]
    counts = MultibitHadamardScheme(types, 1, bits).tally(seeds, signals).counts
    assert counts.tolist() == (anchors == signals).sum(axis=1).tolist()


@pytest.mark.parametrize(("epsilon", "bits"), [(1, 2), (2, 3), (3, 4), (4, 6)])
def test_the_variance_is_within_5_percent_of_the_optimum(epsilon, bits):
    scheme = setups.design("multibit_hadamard", (256, 256), epsilon).scheme
    optimum = 4 * math.exp(epsilon) / math.expm1(epsilon) ** 2
    assert scheme.bits == bits
    assert optimum <= scheme.uniform_variance() <= 1.05 * optimum


@pytest.mark.parametrize("reports", [50, 5_000])
def test_both_ways_of_drawing_have_the_stated_variance(reports):
    scheme, truth = MultibitHadamardScheme(200, 2, 3), setups.marginal("zipf", 200)
    rates = scheme.draw(truth, reports, 200, setups.generator(reports)) / reports
    # The mean of 40,000 squares has a standard error of 0.7%.
    found = reports * np.mean((scheme.unbiased(rates) - truth) ** 2)
    assert found == pytest.approx(scheme.uniform_variance(), rel=0.03)


@pytest.mark.parametrize("constraints", [[], [bound(np.eye(100)[0], high=0.05)]])
def test_the_mle_through_the_transform_is_that_of_the_dense_channel(constraints):
    case = simulate("multibit_hadamard", setups.marginal("zipf", 100), 150, 2, setups.generator())
    assert_certified(case, maximize(case.likelihood, case.uniform, constraints), constraints)


def test_the_default_estimate_of_very_many_reports_needs_only_the_tally():
    design, reports = setups.design("multibit_hadamard", (1_000,), 4), 10**8
    counts = design.scheme.draw(setups.marginal("empty", 1_000), reports, 1, setups.generator())
    result = estimate(design, Tally(reports, counts[0]))
    assert (result.method, result.cells[0].estimate) == ("projected", pytest.approx(1, abs=0.01))


def test_it_is_chosen_only_where_release_0_1_cannot_read_the_definition():
    assert candidates(65_536, 4, release_0_1_only=False)[0].kind == "multibit_hadamard"
    assert setups.define(None, (256, 256), 4).mechanism.kind == "hadamard"
    options = plan(PlanRequest(sizes=[256, 256], epsilon=4, goal="identity", distance=0.1)).options
    assert "multibit_hadamard" not in [option.mechanism.kind for option in options]
