"""The paper's testers. It gives no law for most of them, so their p-values are simulated."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import special

from hushtally_server.analysis.errors import BadQuestion
from hushtally_server.analysis.hypotheses import identity, independence, p_values
from hushtally_server.analysis.hypotheses.finding import Comparison, Finding, Reach
from hushtally_server.analysis.hypotheses.paper_statistics import PaperStatistics
from hushtally_server.analysis.planning import power
from hushtally_server.analysis.schemes.base import View
from hushtally_server.analysis.schemes.symmetric import SupportScheme
from hushtally_server.analysis.table import Table, product
from hushtally_server.analysis.tally import Counts, Floats, Tally

#: The methods of each (test, mechanism).
METHODS = {
    ("identity", "one_bit"): ("tv", "chi2"),
    ("independence", "one_bit"): ("tv", "q"),
    ("identity", "randomized_response"): ("valiant",),
    ("independence", "randomized_response"): ("adk",),
}
DEFAULT_ADK_DISTANCE = 0.2
# The null is drawn until about 20 statistics lie beyond its critical value, if the work allows.
_TAIL_DRAWS, _MIN_NULL_DRAWS, _MAX_NULL_COUNTS = 20, 400, 2**21
_POWER_DRAWS, _HALVINGS = 100, 8
# With fewer expected reports than this against one type, P is too lumpy for the χ² law.
_FEW_REPORTS = 10

# From a strength in (0, 1] to a change of the cells. At 1 it is the largest of its kind.
Departure = Callable[[float], Floats]


@dataclass(frozen=True)
class PaperTester:
    scheme: SupportScheme
    view: View
    tally: Tally
    method: str
    significance: float
    distance: float | None

    def __post_init__(self) -> None:
        if self.distance is None and self.method == "tv":
            raise BadQuestion("the method tv rejects above distance/2, so it needs a distance")
        if self.distance is not None and not 0 < self.distance <= 1:
            raise BadQuestion(f"distance must be above 0 and at most 1, not {self.distance!r}")

    def identity(self, null: Floats) -> Finding:
        comparison, formulas = identity.compare(self.view, self.tally, null), self._formulas()
        if self.method == "chi2":
            return self._chi2(comparison, null)
        formula = formulas.tv_identity if self.method == "tv" else formulas.valiant
        return self._simulate(comparison, partial(formula, null=null), null, _spread(null))

    def independence(self) -> Finding:
        (comparison, null), formulas = independence.compare(self.view, self.tally), self._formulas()
        statistics: dict[str, Callable[[Counts], Floats]] = {
            "tv": formulas.tv_independence,
            "q": formulas.q,
            "adk": partial(formulas.adk, distance=self.distance or DEFAULT_ADK_DISTANCE),
        }
        departure = _checkerboard(self.view.table, null)
        return self._simulate(comparison, statistics[self.method], null, departure)

    def _formulas(self) -> PaperStatistics:
        return PaperStatistics(self.scheme, self.view.table, self.tally.reports)

    def _chi2(self, comparison: Comparison, null: Floats) -> Finding:
        value, df = float(self._formulas().chi2(self.tally.counts, null)), len(null)
        p, warnings = p_values.chi_square(value, df), []
        depth = self.view.table.depth
        if self.tally.reports * (depth / 2 - self.scheme.lift * null.max()) < _FEW_REPORTS:
            warnings.append(
                "There are too few reports for P to follow the χ² law closely, so the p-value is "
                "rough. Use auto, which simulates it."
            )
        reach = partial(comparison.reach, self.significance, df)
        return Finding(comparison, value, df, p, p.value <= self.significance, reach, warnings)

    def _simulate(
        self,
        comparison: Comparison,
        statistic: Callable[[Counts], Floats],
        null: Floats,
        departure: Departure,
    ) -> Finding:
        tally, rng, significance = self.tally, p_values.generator(self.tally), self.significance

        def under(cells: Floats) -> p_values.Simulator:
            shares = self.view.lift(np.maximum(cells, 0), tally.rates)
            draw = partial(self.scheme.draw, shares, tally.reports)
            return p_values.in_batches(lambda size, g: statistic(draw(size, g)), self.view, tally)

        @cache
        def noise() -> Floats:
            draws = min(_TAIL_DRAWS / significance, _MAX_NULL_COUNTS / len(tally.counts))
            return under(null)(max(math.ceil(draws), _MIN_NULL_DRAWS), rng)

        value = float(statistic(tally.counts))
        p = p_values.simulated(value, under(null), significance, rng)
        reject, threshold, warnings = p.value <= significance, -math.inf, []
        if self.method == "tv" and self.distance is not None:
            threshold = self.distance / 2
            reject, alarms = value > threshold, float((noise() > threshold).mean())
            if alarms > significance:
                warnings.append(
                    f"There are too few reports for the paper's threshold of {threshold:g}: noise "
                    f"alone passes it {100 * alarms:.3g}% of the time. "
                    f"Go by the p-value, or use auto."
                )

        def reach() -> Reach:
            # To pass a threshold that noise passes too is not to find anything.
            critical = max(threshold, _critical_value(noise(), significance))

            def found(change: Floats) -> bool:
                statistics = under(null + change)(_POWER_DRAWS, rng)
                return bool((statistics > critical).mean() >= power.USUAL_POWER)

            return _least_found(departure, found)

        return Finding(comparison, value, None, p, reject, reach, warnings)


def _critical_value(noise: Floats, significance: float) -> float:
    """Where the draws are too few to show so thin a tail, it is taken to be at least Gaussian."""
    quantile = float(np.quantile(noise, 1 - significance, method="higher"))
    if len(noise) * significance >= 1:
        return quantile
    return max(quantile, float(noise.mean() - special.ndtri(significance) * noise.std()))


def _least_found(departure: Departure, found: Callable[[Floats], bool]) -> Reach:
    """Bisect the strength of the departure, on a log scale."""
    low, high = 1e-5, 1.0
    attained = found(departure(high))
    for _ in range(_HALVINGS if attained else 0):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if found(departure(middle)) else (middle, high)
    return Reach(float(np.abs(departure(high)).sum() / 2), attained)


def _spread(null: Floats) -> Departure:
    """The heavier half of the cells lose to the others, each as near the same amount as it can.

    An even change is the hardest to find. From uniform, it is the paper's alternative.
    """
    losing = np.zeros(len(null), dtype=bool)
    losing[np.argsort(-null, kind="stable")[: len(null) // 2]] = True

    def change(strength: float) -> Floats:
        lost = np.where(losing, np.minimum(null, strength * null.max()), 0)
        return np.where(losing, -lost, lost.sum() / np.count_nonzero(~losing))

    return change


def _checkerboard(table: Table, null: Floats) -> Departure:
    """Tie the first two features together, and keep every marginal as it is."""
    factors = table.marginals(null)
    for axis in (0, 1):
        marginal = factors[axis]
        # Every other label from the heaviest down, so these hold at least half of the users.
        heavier = np.zeros(len(marginal), dtype=bool)
        heavier[np.argsort(-marginal, kind="stable")[::2]] = True
        ratio = marginal[~heavier].sum() / marginal[heavier].sum()
        factors[axis] = np.where(heavier, -ratio * marginal, marginal)
    largest = product(factors)
    return lambda strength: strength * largest
