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
    """The cells as read and as the hypothesis has them, with the noise between the two."""

    view: View
    covariance: Covariance
    observed: Floats
    expected: Floats
    #: The reports of the one sample that would be as noisy as this comparison.
    reports: float
    df: int
    #: The largest distance from the hypothesis that a population can have.
    max_distance: float = 1
    #: The part of a change's norm that the statistic sees.
    retained_fraction: float = 1

    @cached_property
    def statistic(self) -> float:
        """The Wald statistic."""
        return float(
            self.reports * self.covariance.quadratic_form(self.observed - self.expected)[0]
        )

    def detectable(self, significance: float, df: int, spread: float = 0) -> "DetectableDistance":
        """The evenly spread change that a test of this comparison finds 4 times in 5.

        A change must climb further where the simulated `spread` is wider than that of the χ² law.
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
        return cls(
            comparison,
            comparison.statistic,
            comparison.df,
            p,
            reject=p.value <= significance,
            detectable=lambda: comparison.detectable(significance, comparison.df, p.spread),
        )
