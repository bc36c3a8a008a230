"""The two-sample test: the Wald statistic of the difference, with the pooled covariance."""

import numpy as np

from hushtally_server.analysis.hypotheses import p_values
from hushtally_server.analysis.hypotheses.finding import Comparison, Finding
from hushtally_server.analysis.numerics.simplex import project
from hushtally_server.analysis.schemes.base import Scheme, View, blend
from hushtally_server.analysis.tally import Floats, Tally

# Dividing by pooled counts shrinks the statistic's variance by the fraction mean(1/count).
_MAX_POOLED_SPARSITY = 0.1
_MAX_DEALT = 10**9 - 1  # NumPy's limit for hypergeometric draws


def test(scheme: Scheme, view: View, a: Tally, b: Tally, significance: float) -> Finding:
    pooled, sizes = a + b, (a.reports, b.reports)
    gauge = view.pair_gauge(a.rates[None], b.rates[None], sizes)
    readings = gauge.read(np.stack([a.rates, b.rates]))
    weight = a.reports * b.reports / pooled.reports
    comparison = Comparison(view, gauge, readings[:1], readings[1:], weight, view.dimension)

    events = gauge.events()
    few = p_values.doubtful(min(sizes) * events, comparison.df)
    sparse = bool((1 / np.maximum(pooled.reports * events, 1e-9)).mean() > _MAX_POOLED_SPARSITY)
    if not (few or sparse):
        p = p_values.chi_square(comparison.statistic, comparison.df)
        return Finding.wald(comparison, p, significance)

    reading = blend(readings[0], readings[1], sizes)
    if (
        scheme.can_deal(sparse=sparse)
        and view.cells_fix_noise
        and pooled.counts.sum() <= _MAX_DEALT
    ):
        simulate = _dealer(scheme, comparison, pooled, reading, min(sizes))
    else:
        cells = _shrunk(reading, gauge.variances()[0] / pooled.reports)
        simulate = _resampler(scheme, view, cells, a, b)
    p = p_values.from_tallies(comparison.statistic, simulate, significance, view, [a, b])
    return Finding.wald(comparison, p, significance)


def _dealer(
    scheme: Scheme, comparison: Comparison, pooled: Tally, reading: Floats, smaller: int
) -> p_values.Simulator:
    """Deal the pooled reports into two slices anew. No distribution has to be fitted."""
    gauge, stretch = comparison.gauge, pooled.reports / (pooled.reports - smaller)

    def simulate(size: int, rng: np.random.Generator) -> Floats:
        rates = scheme.deal(pooled, smaller, size, rng) / smaller
        return comparison.reports * gauge.norm(stretch * (gauge.read(rates) - reading))

    return simulate


def _resampler(scheme: Scheme, view: View, cells: Floats, a: Tally, b: Tally) -> p_values.Simulator:
    """Draw both slices anew, from distributions with the same cells."""
    sources = [(view.lift(cells, tally.rates), tally.reports) for tally in (a, b)]
    weight = a.reports * b.reports / (a.reports + b.reports)

    def simulate(size: int, rng: np.random.Generator) -> Floats:
        first, second = (scheme.draw(shares, n, size, rng) / n for shares, n in sources)
        gauge = view.pair_gauge(first, second, (a.reports, b.reports))
        return weight * gauge.norm(gauge.read(first) - gauge.read(second))

    return simulate


def _shrunk(reading: Floats, variances: Floats) -> Floats:
    """A distribution about as uneven as the true one.

    The projected estimate alone takes noise for peaks. Simulating from those leaves more cells
    empty than the truth would, and the statistic too small.
    """
    departure = reading - reading.mean()
    signal = 1 - variances.sum() / max(float(departure @ departure), 1e-300)
    return project(np.sqrt(max(signal, 0)) * departure)
