"""The two-sample test: the Wald statistic of the difference, with the pooled covariance."""

import numpy as np

from hushtally_server.analysis.hypotheses import p_values
from hushtally_server.analysis.hypotheses.finding import Comparison, Finding
from hushtally_server.analysis.numerics.simplex import project
from hushtally_server.analysis.schemes.base import Scheme, View, weighted_mean
from hushtally_server.analysis.tally import Floats, Tally

# Dividing by pooled counts shrinks the statistic's variance by the fraction mean(1/count).
_MAX_POOLED_SPARSITY = 0.1
_MAX_PERMUTED = 10**9 - 1  # NumPy's limit for hypergeometric draws


def test(scheme: Scheme, view: View, a: Tally, b: Tally, significance: float) -> Finding:
    pooled, sizes = a + b, (a.reports, b.reports)
    covariance = view.difference_covariance(a.rates[None], b.rates[None], sizes)
    estimates = covariance.estimate_cells(np.stack([a.rates, b.rates]))
    weight = a.reports * b.reports / pooled.reports
    comparison = Comparison(view, covariance, estimates[:1], estimates[1:], weight, view.dimension)

    effective_counts = covariance.effective_counts()
    few = p_values.needs_simulation(min(sizes) * effective_counts, comparison.df)
    sparse = bool(
        (1 / np.maximum(pooled.reports * effective_counts, 1e-9)).mean() > _MAX_POOLED_SPARSITY
    )
    if not (few or sparse):
        p = p_values.chi_square(comparison.statistic, comparison.df)
        return Finding.wald(comparison, p, significance)

    observed = weighted_mean(estimates[0], estimates[1], sizes)
    if (
        scheme.can_permute(sparse=sparse)
        and view.cells_determine_noise
        and pooled.counts.sum() <= _MAX_PERMUTED
    ):
        simulate = _permutation_simulator(scheme, comparison, pooled, observed, min(sizes))
    else:
        cells = _shrunk(observed, covariance.variances()[0] / pooled.reports)
        simulate = _bootstrap_simulator(scheme, view, cells, a, b)
    p = p_values.from_tallies(comparison.statistic, simulate, significance, view, [a, b])
    return Finding.wald(comparison, p, significance)


def _permutation_simulator(
    scheme: Scheme, comparison: Comparison, pooled: Tally, observed: Floats, smaller: int
) -> p_values.Simulator:
    """Deal the pooled reports into two slices anew. No distribution has to be fitted."""
    covariance, scale = comparison.covariance, pooled.reports / (pooled.reports - smaller)

    def simulate(size: int, rng: np.random.Generator) -> Floats:
        rates = scheme.permute(pooled, smaller, size, rng) / smaller
        return comparison.reports * covariance.quadratic_form(
            scale * (covariance.estimate_cells(rates) - observed)
        )

    return simulate


def _bootstrap_simulator(
    scheme: Scheme, view: View, cells: Floats, a: Tally, b: Tally
) -> p_values.Simulator:
    """Draw both slices anew, from distributions with the same cells."""
    sources = [(view.type_shares(cells, tally.rates), tally.reports) for tally in (a, b)]
    weight = a.reports * b.reports / (a.reports + b.reports)

    def simulate(size: int, rng: np.random.Generator) -> Floats:
        first, second = (scheme.draw(shares, n, size, rng) / n for shares, n in sources)
        covariance = view.difference_covariance(first, second, (a.reports, b.reports))
        return weight * covariance.quadratic_form(
            covariance.estimate_cells(first) - covariance.estimate_cells(second)
        )

    return simulate


def _shrunk(observed: Floats, variances: Floats) -> Floats:
    """A distribution about as uneven as the true one.

    The projected estimate alone takes noise for peaks. Simulating from those leaves more cells
    empty than the truth would, and the statistic too small.
    """
    deviation = observed - observed.mean()
    signal = 1 - variances.sum() / max(float(deviation @ deviation), 1e-300)
    return project(np.sqrt(max(signal, 0)) * deviation)
