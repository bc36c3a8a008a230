"""Which cells drive a rejection."""

import itertools

import numpy as np
from scipy import special

from hushtally_server.analysis.cell_layout import CellLayout, product
from hushtally_server.analysis.design import Design
from hushtally_server.analysis.hypotheses.finding import Comparison
from hushtally_server.analysis.numerics.simplex import project
from hushtally_server.analysis.tally import Floats
from hushtally_shared.results import Driver, TestName

DRIVERS_IN_SUMMARY = 3


def find_drivers(
    design: Design, test: TestName, comparison: Comparison, significance: float
) -> list[Driver]:
    """The cells that stand out after Bonferroni's correction, else the few largest."""
    layout, observed = comparison.view.layout, comparison.observed[0]
    expected, variances = comparison.expected[0], comparison.covariance.variances()[0]
    if test == "independence":
        # The test's own fit bends the marginals toward the large cells. A reader expects the
        # comparison with the marginals as they are.
        marginals = [project(marginal) for marginal in layout.marginals(observed)]
        expected, variances = product(marginals), residual_variances(layout, marginals, variances)
    variances = np.maximum(variances, 1e-100)
    scores = _deviance_z_scores(
        (observed - expected) * np.sqrt(comparison.reports / variances),
        counts=comparison.reports * variances / comparison.view.steps() ** 2,
    )
    clear = np.count_nonzero(np.abs(scores) > -special.ndtri(significance / 2 / layout.cells))
    order = np.argsort(-np.abs(scores), kind="stable")[: clear or DRIVERS_IN_SUMMARY].tolist()
    values, observed, expected = design.values(layout), observed.clip(0, 1), expected.clip(0, 1)
    return [
        Driver(
            value=values[cell],
            observed=observed[cell],
            expected=expected[cell],
            z=scores[cell],
            significant=bool(clear),
        )
        for cell in order
    ]


def _deviance_z_scores(scores: Floats, counts: Floats) -> Floats:
    """The normal scores that are as rare as these are for Poisson counts, by the deviance.

    Six reports where 0.5 are expected are 8 standard errors off, but only as rare as 4.3.
    """
    excess = np.abs(scores) / np.sqrt(counts)
    deviance = 2 * counts * ((1 + excess) * np.log1p(excess) - excess)
    z_scores: Floats = np.sign(scores) * np.sqrt(np.maximum(deviance, 0))
    return z_scores


def residual_variances(layout: CellLayout, marginals: list[Floats], variances: Floats) -> Floats:
    """The variance of each cell less the product of its marginals, by the delta method.

    It takes the cells' errors as uncorrelated but for their fixed sum.
    """
    axes = range(len(marginals))
    # The residual's gradient is a sum of terms: a coefficient, on the cells that share some labels.
    terms = [(np.ones(layout.shape), set(axes))]
    for axis in axes:
        others = [np.ones_like(m) if j == axis else m for j, m in enumerate(marginals)]
        terms.append((-product(others).reshape(layout.shape), {axis}))
    mean = np.sum([c / np.prod([layout.shape[j] for j in shared]) for c, shared in terms], axis=0)
    terms.append((-mean, set()))

    noise = variances.reshape(layout.shape) * layout.cells / (layout.cells - 1)
    total = np.zeros(layout.shape)
    for i, j in itertools.combinations_with_replacement(range(len(terms)), 2):
        (first, these), (second, those) = terms[i], terms[j]
        overlap = noise.sum(axis=tuple(set(axes) - these - those), keepdims=True)
        total += (1 if i == j else 2) * first * second * overlap
    return total.ravel()
