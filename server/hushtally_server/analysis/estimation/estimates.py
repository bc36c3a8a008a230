"""Estimates of the population's distribution."""

from collections.abc import Iterator, Sequence
from typing import get_args

import numpy as np

from hushtally_server.analysis import mle
from hushtally_server.analysis.cell_layout import CellLayout
from hushtally_server.analysis.design import Design
from hushtally_server.analysis.errors import BadQuestion, Unsupported
from hushtally_server.analysis.estimation import intervals
from hushtally_server.analysis.numerics.simplex import project
from hushtally_server.analysis.tally import Floats, Integers, ReportSource, Seeds, Tally
from hushtally_shared.limits import MAX_COEFFICIENTS
from hushtally_shared.questions import Constraint, EstimateMethod
from hushtally_shared.results import Cell, Estimate


def estimate(
    design: Design,
    tally: Tally,
    *,
    method: EstimateMethod = "mle",
    features: Sequence[str] | None = None,
    constraints: Sequence[Constraint] | None = None,
    reports: ReportSource | None = None,
) -> Estimate:
    """Estimate the share of each cell, with a 95% interval.

    `unbiased` is the linear inverse of the tally, and `projected` the nearest distribution to it.
    `mle` maximizes the likelihood of the reports, within `constraints`. For `one_bit` and `subset`
    it needs `reports`, which yields the reports that `tally` counts.
    """
    design.require_estimates("an estimate")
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

    linear = view.linear_estimate(tally.rates, centered=method != "unbiased")
    fit = _maximize(design, tally, bounds, reports) if method == "mle" else None
    if method == "unbiased":
        shares = linear.shares
        low, high = intervals.score_interval(linear, shares, tally.reports)
    else:
        shares = view.layout.sum(fit.distribution) if fit else project(linear.shares)
        low, high = intervals.share_interval(linear, shares, tally.reports)
    known = linear.identified
    low = np.where(known, low, np.minimum(shares, 0))
    high = np.where(known, high, np.maximum(shares, 1))
    errors = intervals.standard_errors(linear, tally.reports)
    warnings = _warnings(errors, known, constrained=bool(bounds))
    if fit and not bounds and view.layout.types_per_cell > 1:
        shift = np.abs(shares - linear.shares.clip(0, 1))
        if (known & (shift > 2 * errors + 1 / tally.reports)).any():
            warnings.append(
                "Summing the MLE over many sparse types has biased some cells by more than their "
                "noise. For these features the method projected is more accurate."
            )

    if not np.isfinite([shares, errors, low, high]).all():
        raise ArithmeticError("the estimate is not finite")
    stated = [
        error if k else None for error, k in zip(errors.tolist(), known.tolist(), strict=True)
    ]
    values = design.values(view.layout)
    return Estimate(
        reports=tally.reports,
        method=method,
        features=design.names(view.layout),
        cells=list(map(Cell, values, shares.tolist(), stated, low.tolist(), high.tolist())),
        warnings=warnings,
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


def _warnings(errors: Floats, identified: np.ndarray, *, constrained: bool) -> list[str]:
    warnings = []
    if not identified.all():
        warnings.append(
            f"The matrices cannot identify {np.count_nonzero(~identified):,} of the "
            f"{len(errors):,} cells: different distributions give the same signals. Those "
            "estimates are one choice among many, and their intervals span every share."
        )
    if identified.any() and np.median(errors[identified]) * len(errors) > 1:
        warnings.append(
            "The noise in a typical cell is larger than the average share, so only large cells "
            "can be told from zero. Collect more reports, or keep fewer features."
        )
    if constrained:
        warnings.append("The intervals come from the reports alone, without the constraints.")
    return warnings
