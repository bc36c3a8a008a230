import numpy as np
import pytest

from hushtally_server.analysis import Tally, mle
from hushtally_server.analysis.cell_layout import CellLayout
from hushtally_server.analysis.planning.choice import candidates
from hushtally_server.analysis.schemes import SquareWaveScheme
from hushtally_server.analysis.schemes.square_wave import best_size, mean_variance
from hushtally_shared.mechanisms import SquareWave
from studies import numbers, setups


@pytest.mark.parametrize(("types", "size"), [(3, 1), (3, 5), (9, 4), (33, 16)])
def test_the_scheme_has_the_channel_that_devices_use(types, size):
    expected = SquareWave(size=size).channel(0, types, 1.5)
    np.testing.assert_allclose(SquareWaveScheme(types, 1.5, size).stacked, expected, rtol=1e-12)


@pytest.mark.parametrize("epsilon", [0.01, 1, 3, 16])
@pytest.mark.parametrize("bins", [2, 3, 32, 33, 65, 256])
def test_the_chosen_size_identifies_every_bin(bins, epsilon):
    scheme = SquareWaveScheme(bins + 1, epsilon, best_size(bins, epsilon))
    view = scheme.view(CellLayout.whole(bins + 1))
    assert view.identified
    assert view.known.all()
    shares = setups.marginal("zipf", bins + 1)
    np.testing.assert_allclose(scheme.unbiased(scheme.stacked @ shares), shares, atol=1e-8)


@pytest.mark.parametrize(("bins", "epsilon"), [(8, 0.5), (32, 1), (32, 4), (80, 1), (80, 5)])
def test_the_chosen_size_is_nearly_the_best_for_the_mean(bins, epsilon):
    least = min(mean_variance(bins, epsilon, size) for size in range(1, bins + 4))
    # The search allows 1%, and scaling its answer up from 64 bins may cost as much again.
    assert mean_variance(bins, epsilon, best_size(bins, epsilon)) <= 1.02 * least


def test_the_stated_variance_is_that_of_the_estimated_mean():
    measured = numbers.mean_error(numbers.Setting("even", 1, 10**6, bins=8), runs=400)
    # A variance from 400 runs has a relative error of √(2/400) = 7%. This allows three times that.
    assert measured == pytest.approx(mean_variance(8, 1, best_size(8, 1)), rel=0.21)


def test_it_is_never_offered_for_unordered_labels():
    assert "square_wave" not in [m.kind for m in candidates(33, 1, release_0_1_only=False)]


@pytest.mark.parametrize(("epsilon", "reports"), [(1, 30), (1, 5_000), (4, 500), (16, 200)])
def test_newtons_method_alone_reaches_the_maximum_of_plain_em(epsilon, reports):
    scheme, uniform = SquareWaveScheme(7, epsilon, best_size(6, epsilon)), np.full(7, 1 / 7)
    truth = np.array([0.5, 0, 0, 0.3, 0.1, 0, 0.1])
    counts = scheme.draw(truth, reports, 1, setups.generator(epsilon, reports))[0]
    channel, by_em = scheme.stacked, uniform
    for _ in range(20_000):
        by_em = by_em * (counts / (channel @ by_em) @ channel) / reports
    likelihood = scheme.likelihood(Tally(reports, counts), list)
    fit, proposed = mle.maximize(likelihood, uniform), likelihood.closed_form(uniform)
    np.testing.assert_array_equal(fit.distribution, proposed)
    # EM approaches the maximum slowly, and from below.
    assert -1e-9 <= fit.log_likelihood - counts @ np.log(channel @ by_em) <= 1e-3
