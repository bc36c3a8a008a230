"""Many reports, many types, and what happens when time, memory or precision runs out."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import hadamard

from hushtally_server.analysis import mle
from hushtally_server.analysis.deadline import time_limit
from hushtally_server.analysis.errors import NoReports, OutOfTime
from hushtally_server.analysis.mle import supports
from tests.analysis.mle.cases import Case, assert_certified, bound, from_matrices


def uniform(types):
    return np.full(types, 1 / types)


def noise(count, signals):
    random = np.random.default_rng(0)
    return random.integers(2**64, size=count, dtype=np.uint64), random.integers(signals, size=count)


def unread():
    raise AssertionError("the reports were read")


@pytest.mark.parametrize("reports", [10**7, 10**9])
@pytest.mark.parametrize("epsilon", [0.01, 1, 16])
@pytest.mark.parametrize("kind", ["randomized_response", "hadamard", "matrix"])
def test_huge_counts_of_nearly_one_type_are_certified(kind, epsilon, reports):
    types, odds = 200, math.exp(epsilon)
    truth = np.append(1 - 1e-5, uniform(types - 1) * 1e-5)
    if kind == "randomized_response":
        rows = np.where(np.eye(types), odds, 1) / (odds + types - 1)
    else:
        code = hadamard(256)[1:, None, :types] * np.array([[1], [-1]])
        rows = np.where(code > 0, odds, 1).reshape(-1, types) / (odds + 1)
    counts = np.random.default_rng(0).multinomial(reports, rows @ truth / (rows @ truth).sum())
    likelihood = {
        "randomized_response": lambda: mle.response_likelihood(counts, epsilon),
        "hadamard": lambda: mle.hadamard_likelihood(counts, types, epsilon),
        "matrix": lambda: mle.matrix_likelihood(rows.reshape(-1, 2, types), counts),
    }[kind]()
    case = Case(likelihood, rows, counts)
    for constraints in [], [bound(np.eye(types)[0], high=0.5)]:
        assert_certified(case, mle.maximize(likelihood, uniform(types), constraints), constraints)


def test_a_cap_far_below_the_evidence_is_met_exactly():
    likelihood = mle.response_likelihood(np.array([10**7, 0]), 16)
    fit = mle.maximize(likelihood, np.array([1.0, 0]), [bound([1, 0], high=1e-9)])
    assert fit.distribution[0] == pytest.approx(1e-9, rel=1e-6)


@pytest.mark.parametrize("kind", ["randomized_response", "hadamard", "matrix", "one_bit", "subset"])
def test_the_most_types_need_no_square_array(kind):
    types = 4096 if kind in ("one_bit", "subset") else 65_536
    random = np.random.default_rng(0)
    tracemalloc.start()
    likelihood = {
        "randomized_response": lambda: mle.response_likelihood(random.poisson(20, types), 4),
        "hadamard": lambda: mle.hadamard_likelihood(random.poisson(9, 2 * types - 2), types, 1),
        "matrix": lambda: mle.matrix_likelihood(
            random.dirichlet([1, 1, 1], types).T[None], np.array([900, 50, 50])
        ),
        "one_bit": lambda: mle.one_bit_likelihood(lambda: [noise(300, 2)], 300, types, 1),
        "subset": lambda: mle.subset_likelihood(lambda: [noise(300, types)], 300, types, 99, 1),
    }[kind]()
    free = mle.maximize(likelihood, uniform(types))
    odd = np.arange(types) % 2
    held = mle.maximize(likelihood, free.distribution, [bound(odd, 0.9, 0.9)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert held.distribution @ odd == pytest.approx(0.9, abs=1e-8)
    assert held.log_likelihood <= free.log_likelihood + free.gap
    assert peak < 256 * 2**20  # A square array for 65,536 types takes 32 GiB.


@pytest.mark.parametrize("types", [10, 40])
def test_order_chunks_and_memory_leave_the_fit_unchanged_to_the_bit(types, monkeypatch):
    seeds, signals = noise(40_000, types)

    def fit(order, chunks):
        pieces = [(seeds[some], signals[some]) for some in np.array_split(order, chunks)]
        likelihood = mle.subset_likelihood(lambda: pieces, len(seeds), types, 3, 1.0)
        result = mle.maximize(likelihood, uniform(types))
        return result.distribution.tolist(), result.log_likelihood, result.gap

    order = np.arange(len(seeds))
    expected = fit(order, 1)
    assert fit(order[::-1], 37) == expected
    monkeypatch.setattr(supports, "KEPT_BYTES", 100_000)
    assert fit(order, [0, 1, 20_000]) == expected


def test_blocks_add_up_to_the_dense_likelihood():
    types, (seeds, signals) = 20, noise(40_000, 2)
    likelihood = mle.one_bit_likelihood(lambda: [(seeds, signals)], len(seeds), types, 1.0)
    bits = supports.pack_one_bit_support(seeds, signals, types)
    rows = np.where(np.unpackbits(bits, axis=1, count=types, bitorder="little"), math.e, 1)
    case = Case(likelihood, rows / (1 + math.e), np.ones(len(seeds)))
    for constraints in [], [bound(np.eye(types)[0], low=0.5)]:
        assert_certified(case, mle.maximize(likelihood, case.uniform, constraints), constraints)


@pytest.mark.parametrize("types", [4, 40])
@pytest.mark.parametrize("claimed", [9, 11])
def test_a_source_that_disagrees_with_its_count_is_refused(types, claimed):
    with pytest.raises(ValueError, match="the source gave 10"):
        mle.one_bit_likelihood(lambda: [noise(10, 2)], claimed, types, 1.0)


def test_no_reports_have_no_maximum():
    with pytest.raises(NoReports):
        mle.maximize(mle.response_likelihood(np.zeros(3, np.int64), 1.0), uniform(3))


def test_work_that_cannot_finish_is_refused_before_a_report_is_read():
    with time_limit(5), pytest.raises(OutOfTime, match=r"time limit.*projected"):
        mle.subset_likelihood(unread, 10**7, 4096, 1000, 1.0)
    with pytest.raises(OutOfTime, match=r"memory.*projected"):
        mle.one_bit_likelihood(unread, 10**9, 256, 1.0)


def test_the_search_stops_at_the_time_limit():
    likelihood = mle.one_bit_likelihood(lambda: [noise(100, 2)], 100, 40, 1.0)
    with time_limit(0), pytest.raises(OutOfTime, match="projected"):
        mle.maximize(likelihood, uniform(40))


def test_a_point_that_rounding_keeps_from_a_certificate_is_not_returned():
    case = from_matrices([[[0.7, 0.2], [0.3, 0.8]]], [10**16, 10**16])
    with pytest.raises(OutOfTime, match=r"cannot be certified.*projected"):
        mle.maximize(case.likelihood, case.uniform)
