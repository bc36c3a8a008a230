"""The words and numbers that tables and plots share."""

import math
from collections.abc import Sequence

from hushtally_shared.results import Estimate, Interval, TestResult

REST = "(all but the candidates)"
_MOST_LABELS = 12


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def percent(share: float) -> str:
    return f"{share:z.2%}"


def number(value: float, digits: int = 6) -> str:
    """The value to so many significant digits, with an exponent only at extreme sizes."""
    return f"{float(f'{value:.{digits}g}'):z,.15g}"


def interval_numbers(interval: Interval) -> tuple[str, str]:
    """An estimate and its interval, with enough digits to show the interval's width."""
    width, digits = interval.high - interval.low, 3
    if width > 0 and interval.estimate:
        size = math.floor(math.log10(abs(interval.estimate))) - math.floor(math.log10(width))
        digits = min(max(digits, size + 2), 15)
    low, high = number(interval.low, digits), number(interval.high, digits)
    return number(interval.estimate, digits), f"{low} to {high}"


def some(labels: Sequence[str]) -> list[str]:
    more = len(labels) - _MOST_LABELS
    return [*labels[:_MOST_LABELS]] + [f"and {more:,} more"] * (more > 0)


def label_text(label: str) -> str:
    """Only a text feature has the empty string, which would otherwise show as a blank."""
    return label or "(empty)"


def estimate_title(estimate: Estimate) -> str:
    return f"Estimate ({estimate.method}) from {count(estimate.reports, 'report')}"


def feature_title(estimate: Estimate) -> str:
    """The title of an estimate that stands among others."""
    return f"{' × '.join(estimate.features)}, from {count(estimate.reports, 'report')}"


def mean_name(estimate: Estimate) -> str:
    return "geometric mean" if estimate.scale == "log" else "mean"


def difference_name(result: TestResult) -> str:
    return "geometric mean of b / of a" if result.scale == "log" else "mean of b − mean of a"


def verdict(result: TestResult) -> str:
    outcome = "rejected" if result.reject else "not rejected"
    p_value = f"p = {result.p_value:.3g}" if result.p_value > 1e-300 else "p < 1e-300"
    return (
        f"{result.test.capitalize()} test: {outcome} at {100 * result.significance:g}%, {p_value}"
    )


def sides(result: TestResult) -> list[str]:
    """What a driver's `observed` and `expected` stand for."""
    return ["a", "b"] if result.test == "two-sample" else ["observed", "expected"]
