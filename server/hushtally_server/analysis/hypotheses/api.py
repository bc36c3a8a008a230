"""The three tests, as plain functions."""

from collections.abc import Sequence
from typing import Any

from hushtally_server.analysis.design import Design
from hushtally_server.analysis.errors import BadQuestion, Unsupported
from hushtally_server.analysis.hypotheses import identity, independence, paper, two_sample
from hushtally_server.analysis.hypotheses.expected import expected_shares, is_named
from hushtally_server.analysis.hypotheses.verdict import verdict
from hushtally_server.analysis.schemes.base import View
from hushtally_server.analysis.schemes.registry import paper_testers
from hushtally_server.analysis.schemes.symmetric import SupportScheme
from hushtally_server.analysis.tally import Floats, Tally
from hushtally_shared.results import TestName, TestResult


def identity_test(
    design: Design,
    tally: Tally,
    expected: str | Sequence[Any] | Floats,
    *,
    features: Sequence[str] | None = None,
    method: str = "auto",
    significance: float = 0.05,
    distance: float | None = None,
) -> TestResult:
    """Test whether the population follows `expected`.

    That is "uniform", or a weight for each cell in type order, or a list of
    `{"value": {feature: label}, "weight": w}`. `method` is `auto`, the Wald test, or one of the
    paper's: `tv` (which needs `distance`), `chi2` or `valiant`.
    """
    view = _view(design, "identity", features, method, significance)
    null = expected_shares(design, view.layout, expected)
    design.require_reports(tally)
    if method == "auto":
        finding = identity.test(design.scheme, view, tally, null, significance)
    else:
        finding = _paper(design, view, tally, method, significance, distance).identity(null)
    names = design.names(view.layout)
    if (
        features
        and list(features) != names
        and not (isinstance(expected, str) or is_named(expected))
    ):
        finding.warnings.append(f"The weights were read in the collection's order: {names}.")
    return verdict(design, "identity", method, tally.reports, significance, finding)


def independence_test(
    design: Design,
    tally: Tally,
    *,
    features: Sequence[str] | None = None,
    method: str = "auto",
    significance: float = 0.05,
    distance: float | None = None,
) -> TestResult:
    """Test whether the features are mutually independent.

    `method` is `auto`, the minimum-χ² test, or one of the paper's: `tv` (which needs `distance`),
    `q` or `adk`.
    """
    design.require_estimates("an independence test")
    view = _view(design, "independence", features, method, significance)
    if len(view.layout.shape) < 2:
        raise BadQuestion(
            f"independence needs at least 2 features, and has only {design.names(view.layout)[0]!r}"
        )
    design.require_reports(tally)
    if method == "auto":
        finding = independence.test(design.scheme, view, tally, significance)
    else:
        finding = _paper(design, view, tally, method, significance, distance).independence()
    return verdict(design, "independence", method, tally.reports, significance, finding)


def two_sample_test(
    design: Design,
    a: Tally,
    b: Tally,
    *,
    features: Sequence[str] | None = None,
    significance: float = 0.05,
) -> TestResult:
    """Test whether two separate sets of users follow the same distribution."""
    view = _view(design, "two-sample", features, "auto", significance)
    design.require_reports(a, "in slice a")
    design.require_reports(b, "in slice b")
    finding = two_sample.test(design.scheme, view, a, b, significance)
    return verdict(design, "two-sample", "auto", a.reports + b.reports, significance, finding)


def _view(
    design: Design, test: TestName, features: Sequence[str] | None, method: str, significance: float
) -> View:
    """Check what all tests ask alike, and give the view to test."""
    kind = design.scheme.kind
    methods = ("auto", *paper_testers(kind, test))
    if method not in methods:
        raise Unsupported(
            f"the method {method!r} does not fit an {test} test under {kind}: "
            f"the methods that do are {', '.join(methods)}"
        )
    if not 0 < significance < 1:
        raise BadQuestion(f"significance must lie between 0 and 1, not {significance!r}")
    view = design.view(features)
    if view.dimension == 0:
        remedy = (
            "test all the features together" if view.layout.types_per_cell > 1 else "use another"
        )
        raise Unsupported(
            f"this {kind} mechanism cannot see any change in "
            f"{' × '.join(design.names(view.layout))} alone: {remedy}"
        )
    return view


def _paper(
    design: Design,
    view: View,
    tally: Tally,
    method: str,
    significance: float,
    distance: float | None,
) -> paper.PaperTester:
    assert isinstance(design.scheme, SupportScheme)  # The registry gives no other a tester.
    return paper.PaperTester(design.scheme, view, tally, method, significance, distance)
