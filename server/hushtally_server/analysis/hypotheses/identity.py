"""The default identity test: the Wald statistic, with the covariance under the hypothesis."""

import numpy as np

from hushtally_server.analysis.hypotheses import p_values
from hushtally_server.analysis.hypotheses.finding import Comparison, Finding
from hushtally_server.analysis.schemes.base import Scheme, View
from hushtally_server.analysis.tally import Floats, Tally


def compare(view: View, tally: Tally, null: Floats) -> Comparison:
    rates = tally.rates[None]
    covariance = view.covariance(null[None], rates)
    observed, max_distance = covariance.estimate_cells(rates), 1 - float(null.min())
    return Comparison(
        view, covariance, observed, null[None], tally.reports, view.dimension, max_distance
    )


def test(scheme: Scheme, view: View, tally: Tally, null: Floats, significance: float) -> Finding:
    comparison, reports = compare(view, tally, null), tally.reports
    if not p_values.needs_simulation(
        reports * comparison.covariance.effective_counts(), comparison.df
    ):
        p = p_values.chi_square(comparison.statistic, comparison.df)
        return Finding.wald(comparison, p, significance)
    shares = view.type_shares(null, tally.rates)

    def simulate(size: int, rng: np.random.Generator) -> Floats:
        rates = scheme.draw(shares, reports, size, rng) / reports
        covariance = (
            comparison.covariance
            if view.cells_determine_noise
            else view.covariance(null[None], rates)
        )
        return reports * covariance.quadratic_form(covariance.estimate_cells(rates) - null)

    p = p_values.from_tallies(comparison.statistic, simulate, significance, view, [tally])
    return Finding.wald(comparison, p, significance)
