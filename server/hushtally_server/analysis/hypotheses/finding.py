"""What a test has found, before it is put into words."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from hushtally_server.analysis.hypotheses.p_values import PValue
from hushtally_server.analysis.planning import power
from hushtally_server.analysis.schemes.base import Gauge, View
from hushtally_server.analysis.tally import Floats


@dataclass(frozen=True)
class Comparison:
    """The cells as read and as the hypothesis has them, with the noise between the two."""

    view: View
    gauge: Gauge
    observed: Floats
    expected: Floats
    #: The reports of the one sample that would be as noisy as this comparison.
    reports: float
    df: int
    #: The largest distance from the hypothesis that a population can have.
    farthest: float = 1
    #: The part of a change's norm that the statistic sees.
    visible: float = 1

    @cached_property
    def statistic(self) -> float:
        """The Wald statistic."""
        return float(self.reports * self.gauge.norm(self.observed - self.expected)[0])

    def reach(self, significance: float, df: int, spread: float = 0) -> "Reach":
        """The evenly spread change that a test of this comparison finds 4 times in 5.

        A change must climb further where the simulated `spread` is wider than that of the χ² law.
        """
        law = power.noncentrality if self.view.identified else power.mean_noncentrality
        shift = law(df, significance, power.USUAL_POWER)
        if shift > 0:
            shift *= max(1, spread / power.spread(df, significance))
        rate = self.gauge.sensitivity()[0] * power.squared_length(self.view.table.cells)
        distance = math.sqrt(shift / (self.reports * rate * self.visible))
        return Reach(min(distance, self.farthest), attained=distance <= self.farthest)


@dataclass(frozen=True)
class Reach:
    """A distance that the test would find or, if not `attained`, the largest known to elude it."""

    distance: float
    attained: bool


@dataclass(frozen=True)
class Finding:
    comparison: Comparison
    statistic: float
    df: int | None
    p: PValue
    reject: bool
    #: Called only when needed, since it may have to simulate.
    reach: Callable[[], Reach]
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def wald(cls, comparison: Comparison, p: PValue, significance: float) -> "Finding":
        return cls(
            comparison,
            comparison.statistic,
            comparison.df,
            p,
            reject=p.value <= significance,
            reach=lambda: comparison.reach(significance, comparison.df, p.spread),
        )
