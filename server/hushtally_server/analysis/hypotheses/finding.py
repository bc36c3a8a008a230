"""What a test has found, before it is put into words."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from hushtally_server.analysis.hypotheses.p_values import PValue
from hushtally_server.analysis.planning import power
from hushtally_server.analysis.schemes.base import Covariance, View
from hushtally_server.analysis.tally import Floats


@dataclass(frozen=True)
class Comparison:
    """The estimated cells, those that the hypothesis expects, and the noise between them."""

    view: View
    covariance: Covariance
    observed: Floats
    expected: Floats
    #: The effective sample size: for two samples of sizes m and n, it is mn/(m + n).
    reports: float
    df: int
    #: The largest distance from the hypothesis that a population can have.
    max_distance: float = 1
    #: The fraction of a change's squared size that is left after fitting the hypothesis.
    retained_fraction: float = 1

    @cached_property
    def statistic(self) -> float:
        """The Wald statistic."""
        return float(
            self.reports * self.covariance.quadratic_form(self.observed - self.expected)[0]
        )

    def driver_baseline(self) -> tuple[Floats, Floats]:
        """The share that each cell is set against, and one report's variance of the difference."""
        return self.expected[0], self.covariance.variances()[0]

    def detectable(self, significance: float, df: int, spread: float = 0) -> "DetectableDistance":
        """The evenly spread change that a test of this comparison finds 4 times in 5.

        Where the simulated statistics have a wider `spread` than the χ² law, the change must be
        larger in proportion.
        """
        law = power.noncentrality if self.view.identified else power.mean_noncentrality
        shift = law(df, significance, power.USUAL_POWER)
        if shift > 0:
            shift *= max(1, spread / power.spread(df, significance))
        rate = self.covariance.precision()[0] * power.squared_length(self.view.layout.cells)
        distance = math.sqrt(shift / (self.reports * rate * self.retained_fraction))
        return DetectableDistance(
            min(distance, self.max_distance), attainable=distance <= self.max_distance
        )


@dataclass(frozen=True)
class DetectableDistance:
    """A distance that the test would find or, if not `attainable`, the largest possible one."""

    distance: float
    attainable: bool


@dataclass(frozen=True)
class Finding:
    """The numbers that a test has worked out."""

    comparison: Comparison
    statistic: float
    df: int | None
    p: PValue
    reject: bool
    #: Called only when needed, since it may have to simulate.
    detectable: Callable[[], DetectableDistance]
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def wald(cls, comparison: Comparison, p: PValue, significance: float) -> "Finding":
        """The finding of a test whose statistic is that of the comparison."""
        return cls(
            comparison,
            comparison.statistic,
            comparison.df,
            p,
            reject=p.value <= significance,
            detectable=lambda: comparison.detectable(significance, comparison.df, p.spread),
        )
