"""The default independence test: the least Wald statistic over products of marginals."""

import numpy as np

from hushtally_server.analysis.errors import Unsupported
from hushtally_server.analysis.hypotheses import p_values
from hushtally_server.analysis.hypotheses.finding import Comparison, Finding
from hushtally_server.analysis.hypotheses.product_fit import fit_product, nearest_distribution
from hushtally_server.analysis.planning.power import farthest_from_independence
from hushtally_server.analysis.schemes.base import Scheme, View
from hushtally_server.analysis.tally import Floats, Tally

# The fit smooths the steps of the statistic, so the χ² law holds with fewer counts than it does
# for the other tests.
_DISCRETENESS = 200
# A simulated fit that is cut short has too large a statistic, which can only raise the p-value.
_SIMULATED_ROUNDS = 2


def compare(view: View, tally: Tally) -> tuple[Comparison, Floats]:
    """The comparison with the best product, and the product distribution nearest to that."""
    df = view.dimension - view.product_parameters()
    if df < 1:
        raise Unsupported(
            "the matrices cannot test independence: independent features can explain any signals "
            "that they give. Use a mechanism that identifies the distribution, such as subset"
        )
    fit = fit_product(view, tally.rates[None], tally.reports)
    null = nearest_distribution(fit.factors)[0]
    max_distance, visible = (
        farthest_from_independence(view.layout.shape),
        _fraction_left_by_fit(view, null),
    )
    comparison = Comparison(
        view, fit.covariance, fit.observed, fit.cells, tally.reports, df, max_distance, visible
    )
    return comparison, null


def _fraction_left_by_fit(view: View, null: Floats) -> float:
    """What is left of a checkerboard between two features, once the fit has bent the marginals.

    The fit absorbs the part that lies along a marginal, which is none of it at uniform.
    """
    left = [
        1 - np.abs(marginal - marginal.mean()).sum() ** 2 / (len(marginal) * marginal @ marginal)
        for marginal in view.layout.marginals(null)
    ]
    return float(np.prod(sorted(left)[:2]))


def test(scheme: Scheme, view: View, tally: Tally, significance: float) -> Finding:
    (comparison, null), reports = compare(view, tally), tally.reports
    if not p_values.needs_simulation(
        reports * comparison.covariance.effective_counts(),
        comparison.df,
        discreteness=_DISCRETENESS,
    ):
        p = p_values.chi_square(comparison.statistic, comparison.df)
        return Finding.wald(comparison, p, significance)
    shares = view.type_shares(null, tally.rates)

    def simulate(size: int, rng: np.random.Generator) -> Floats:
        rates = scheme.draw(shares, reports, size, rng) / reports
        fit = fit_product(view, rates, reports, _SIMULATED_ROUNDS)
        return reports * fit.covariance.quadratic_form(fit.observed - fit.cells)

    passes = len(view.layout.shape)
    p = p_values.from_tallies(comparison.statistic, simulate, significance, view, [tally], passes)
    return Finding.wald(comparison, p, significance)
