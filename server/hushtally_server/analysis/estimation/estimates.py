"""Estimates of the population's distribution."""

from collections.abc import Iterator, Sequence
from typing import get_args

import numpy as np

from hushtally_server.analysis import mle
from hushtally_server.analysis.cell_layout import CellLayout
from hushtally_server.analysis.design import Design
from hushtally_server.analysis.errors import BadQuestion, Unsupported
from hushtally_server.analysis.estimation import intervals
from hushtally_server.analysis.estimation.discoveries import above_noise
from hushtally_server.analysis.estimation.warnings import bias_warnings, noise_warnings
from hushtally_server.analysis.numerics.simplex import project
from hushtally_server.analysis.tally import Integers, ReportSource, Seeds, Tally
from hushtally_shared.arguments import feature_list
from hushtally_shared.limits import MAX_COEFFICIENTS
from hushtally_shared.questions import Constraint, EstimateMethod, default_method
from hushtally_shared.results import Cell, Estimate


def estimate(
    design: Design,
    tally: Tally,
    *,
    method: EstimateMethod | None = None,
    features: Sequence[str] | None = None,
    constraints: Sequence[Constraint] | None = None,
    reports: ReportSource | None = None,
) -> Estimate:
    """Estimate the share of each cell, with a 95% interval.

    Parameters
    ----------
    design : Design
        The collection's features and scheme.
    tally : Tally
        The reports, as `design.scheme.tally` counts them.
    method : {"mle", "projected", "unbiased"}, optional
        `unbiased` is the linear inverse of the tally, and `projected` the nearest distribution to
        it. `mle` maximizes the likelihood of the reports. The default is `projected` where there
        are `features` and no `constraints`, and otherwise `mle`.
    features : str or sequence of str, optional
        The features to keep. The others are summed over. By default all are kept.
    constraints : sequence of Constraint, optional
        Linear bounds on the distribution, for `mle`. Each has a coefficient for every type, or for
        every cell.
    reports : ReportSource, optional
        Gives the reports that `tally` counts. The `mle` of `one_bit` and `subset` needs them.

    Returns
    -------
    Estimate
        Its `cells` are in type order. Each has an `estimate`, an interval from `low` to `high`, and
        `above_noise`: whether it is told from zero, with false discoveries held to 5% by [1]_.

    References
    ----------
    .. [1] Y. Benjamini and Y. Hochberg, "Controlling the False Discovery Rate", JRSS B 57, 1995.

    Examples
    --------
    >>> from hushtally_server.analysis import complete
    >>> from hushtally_shared.definition import CollectionSpec
    >>> theme = {"name": "theme", "labels": ["light", "dark", "else"]}
    >>> design = Design.of(complete(CollectionSpec(name="usage", features=[theme], epsilon=2.0)))
    >>> tally = design.scheme.tally(range(1000), signals=[0] * 580 + [1] * 310 + [2] * 110)
    >>> for cell in estimate(design, tally).cells:
    ...     print(cell.value["theme"], round(cell.estimate, 2), cell.above_noise)
    light 0.7 True
    dark 0.3 True
    else 0.01 False
    """
    design.require_estimates("an estimate")
    features = feature_list(features)
    if method is None:
        method = default_method(features, constraints)
    if method not in get_args(EstimateMethod):
        raise Unsupported(f"there is no method {method!r}: use mle, unbiased or projected")
    if constraints and method != "mle":
        raise Unsupported(f"the {method} estimate takes no constraints: use the method mle")
    view = design.view(features)
    if (size := len(constraints or []) * design.scheme.types) > MAX_COEFFICIENTS:
        raise BadQuestion(
            f"the constraints come to {size:,} coefficients, one for each type in each, and the "
            f"limit is {MAX_COEFFICIENTS:,}: use fewer"
        )
    bounds = [_on_types(constraint, view.layout) for constraint in constraints or []]
    design.require_reports(tally)

    centered = view.linear_estimate(tally.rates, centered=True)
    fit = _maximize(design, tally, bounds, reports) if method == "mle" else None
    if method == "unbiased":
        linear = view.linear_estimate(tally.rates, centered=False)
        shares, warnings = linear.shares, []
        low, high = intervals.score_interval(linear, shares, tally.reports)
    else:
        linear = centered
        shares = view.layout.sum(fit.distribution).clip(0, 1) if fit else project(linear.shares)
        warnings = bias_warnings(method, shares, linear, tally.reports, constrained=bool(bounds))
        low, high = intervals.share_interval(linear, tally.reports)
    # An interval always holds its estimate, and `bias_warnings` says where that widens it.
    known = linear.identified
    low = np.minimum(shares, np.where(known, low, 0))
    high = np.maximum(shares, np.where(known, high, 1))
    errors = intervals.standard_errors(linear, tally.reports)
    if not np.isfinite([shares, errors, low, high]).all():
        raise ArithmeticError("the estimate is not finite")

    stated_errors = [
        error if k else None for error, k in zip(errors.tolist(), known.tolist(), strict=True)
    ]
    values, discovered = design.values(view.layout), above_noise(centered, tally.reports).tolist()
    columns = values, shares.tolist(), stated_errors, low.tolist(), high.tolist(), discovered
    return Estimate(
        reports=tally.reports,
        method=method,
        features=design.names(view.layout),
        cells=list(map(Cell, *columns)),
        warnings=noise_warnings(linear, tally.reports, features=len(view.layout.kept)) + warnings,
        log_likelihood=fit.log_likelihood if fit else None,
        gap=fit.gap if fit else None,
    )


def _maximize(
    design: Design, tally: Tally, bounds: list[Constraint], reports: ReportSource | None
) -> mle.Fit:
    scheme = design.scheme
    if scheme.needs_reports and reports is None:
        raise Unsupported(
            f"the exact MLE of {scheme.kind} reads the reports: pass them, or use projected"
        )

    def as_arrays() -> Iterator[tuple[Seeds, Integers]]:
        for seeds, signals in reports() if reports else ():
            yield np.asarray(seeds, dtype=np.uint64), np.asarray(signals, dtype=np.int64)

    likelihood = scheme.likelihood(tally, as_arrays)
    return mle.maximize(likelihood, project(scheme.unbiased(tally.rates)), bounds)


def _on_types(constraint: Constraint, layout: CellLayout) -> Constraint:
    """The constraint with a coefficient for each type. It may come with one for each cell."""
    count, types = len(constraint.coefficients), layout.cells * layout.types_per_cell
    if count == types:
        return constraint
    if count != layout.cells:
        raise BadQuestion(
            f"a constraint has {count:,} coefficients, and needs {types:,}: one for each type"
        )
    coefficients = layout.repeat(np.array(constraint.coefficients)).tolist()
    return constraint.model_copy(update={"coefficients": coefficients})
