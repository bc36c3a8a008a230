"""How often the paper's six testers decide rightly."""

import math
from dataclasses import dataclass

from hushtally_server.analysis import identity_test, independence_test
from hushtally_server.analysis.hypotheses.independence import compare
from hushtally_server.analysis.hypotheses.paper import PaperTester
from hushtally_server.analysis.tally import Floats
from studies.setups import checkerboard, design, generator, paired, population, tallies

EPSILON, DISTANCE, SIGNIFICANCE = 0.25, 0.2, 0.05
# The product nearest to a checkerboard is not that of its marginals. At 0.25 from the latter, it
# is 0.22 from the former, and so further than DISTANCE from every product.
CHECKERBOARD = 0.25


@dataclass(frozen=True)
class Promise:
    """The n at which a tester is to be right 2/3 of the time. One feature means identity."""

    method: str
    kind: str
    sizes: tuple[int, ...]
    reports: int
    runs: int = 500

    @property
    def test(self) -> str:
        return "identity" if len(self.sizes) == 1 else "independence"


PROMISES = (
    Promise("tv", "one_bit", (10,), 160_000),
    Promise("chi2", "one_bit", (10,), 75_000),
    Promise("valiant", "randomized_response", (10,), 160_000),
    Promise("tv", "one_bit", (4, 4), 300_000),
    Promise("q", "one_bit", (4, 4), 140_000),
    Promise("adk", "randomized_response", (4, 4), 250_000),
)


def right_decisions(promise: Promise) -> tuple[float, float]:
    """How often the public test accepts a true hypothesis, and how often it rejects a far one."""
    setup, rng = design(promise.kind, promise.sizes, EPSILON), generator(promise)
    options = {"method": promise.method, "distance": DISTANCE, "significance": SIGNIFICANCE}

    def rejections(shares: Floats) -> float:
        results = (
            identity_test(setup, tally, "uniform", **options)
            if promise.test == "identity"
            else independence_test(setup, tally, **options)
            for tally in tallies(setup, shares, promise.reports, promise.runs, rng)
        )
        return sum(result.reject for result in results) / promise.runs

    if promise.test == "identity":
        far = paired(promise.sizes[0], DISTANCE)
    else:
        far = checkerboard(promise.sizes, CHECKERBOARD)
    return 1 - rejections(population("uniform", promise.sizes)), rejections(far)


def margin(rate: float, runs: int) -> float:
    """Three standard errors of a rate."""
    return 3 * math.sqrt(rate * (1 - rate) / runs)


@dataclass(frozen=True)
class Product:
    """Independent features, put to one of the independence testers."""

    method: str
    kind: str
    shape: str
    sizes: tuple[int, ...]
    epsilon: float
    reports: int
    runs: int = 2_000


def false_alarms(case: Product) -> float:
    """How often the p-value is at most the significance.

    This skips the public function's search for the detectable distance, which would double the
    time and has no bearing on the p-value.
    """
    setup, shares = design(case.kind, case.sizes, case.epsilon), population(case.shape, case.sizes)
    view = setup.view(None)
    alarms = 0
    for tally in tallies(setup, shares, case.reports, case.runs, generator(case)):
        comparison, null = compare(view, tally)
        tester = PaperTester(setup.scheme, comparison, tally, case.method, SIGNIFICANCE, DISTANCE)
        alarms += tester.independence(null).p.value <= SIGNIFICANCE
    return alarms / case.runs
