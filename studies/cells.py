"""One cell of the calibration study: a setting in which the hypothesis is true."""

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass

import numpy as np

from hushtally_server import analysis
from hushtally_server.analysis import Design, Tally
from hushtally_server.analysis.cell_layout import CellLayout
from hushtally_server.analysis.estimation import intervals
from hushtally_server.analysis.numerics.simplex import project
from hushtally_server.analysis.tally import Floats
from studies import setups

LEVEL = 0.05
LEAST_RATE = 0.035
LEAST_COVERAGE = 0.935
MANY_REPORTS = 1_000
_RUNS_AT_ONCE = 500


@dataclass(frozen=True)
class Cell:
    test: str  # identity, independence, two-sample, or intervals
    kind: str
    sizes: tuple[int, ...]
    epsilon: float
    reports: int
    shape: str
    kept: int | None = None  # how many of the first features are kept
    ratio: int = 1  # slice b has this many times the reports of slice a


@dataclass(frozen=True)
class Outcome:
    cell: Cell
    runs: int
    #: False alarms. For intervals, the least coverage among the methods and the cells watched.
    rate: float

    @property
    def miss(self) -> str | None:
        """The target that this outcome misses."""
        cell, many = self.cell, self.cell.reports >= MANY_REPORTS
        if cell.test == "intervals":
            return "low coverage" if many and self.rate < LEAST_COVERAGE else None
        if self.rate > LEVEL + 3 * math.sqrt(LEVEL * (1 - LEVEL) / self.runs):
            return "too many alarms"
        bound = many and cell.test != "independence" and cell.kept is None
        return "timid" if bound and self.rate < LEAST_RATE else None


def settle(cell: Cell, runs: int = 2_000) -> Outcome:
    """Run a cell. If it misses a target, run it afresh with ten times the runs, and keep that."""
    outcome = run(cell, runs)
    return run(cell, 10 * runs) if outcome.miss else outcome


def run(cell: Cell, runs: int) -> Outcome:
    design = setups.design(cell.kind, cell.sizes, cell.epsilon)
    layout = CellLayout(cell.sizes, tuple(range(cell.kept or len(cell.sizes))))
    features, rng = design.names(layout), setups.generator(*astuple(cell), runs)
    truth = setups.population(cell.shape, layout.shape)

    def draws(reports: int, mean_vote: int) -> Iterator[Tally]:
        for done in range(0, runs, _RUNS_AT_ONCE):
            size = min(_RUNS_AT_ONCE, runs - done)
            yield from setups.tallies(design, _extend(truth, layout, mean_vote), reports, size, rng)

    first = draws(cell.reports, +1)
    if cell.test == "intervals":
        return Outcome(cell, runs, _coverage(design, first, features, truth))
    if cell.test == "identity":
        results = (analysis.identity_test(design, t, truth, features=features) for t in first)
    elif cell.test == "independence":
        results = (analysis.independence_test(design, t, features=features) for t in first)
    else:
        pairs = zip(first, draws(cell.reports * cell.ratio, -1), strict=True)
        results = (analysis.two_sample_test(design, a, b, features=features) for a, b in pairs)
    return Outcome(cell, runs, sum(result.reject for result in results) / runs)


def _extend(truth: Floats, layout: CellLayout, mean_vote: int) -> Floats:
    """Add the features that are summed over, so that the hypothesis is false on whole types.

    They depend on the kept features, and differ between the two slices.
    """
    within = setups.marginal("zipf", layout.types_per_cell)[::mean_vote]
    return np.concatenate([share * np.roll(within, cell) for cell, share in enumerate(truth)])


def _coverage(
    design: Design, tallies: Iterator[Tally], features: list[str], truth: Floats
) -> float:
    """The least of six rates: all cells, the largest and the smallest, under two methods.

    The MLE's interval is that of `projected`, stretched to hold another estimate.
    """
    view, covered = design.view(features), []
    for tally in tallies:
        # The steps of `estimate`, without the slow building of an object for each cell.
        plain, centered = (view.linear_estimate(tally.rates, centered=c) for c in (False, True))
        both = (
            intervals.score_interval(plain, plain.shares, tally.reports),
            intervals.share_interval(centered, project(centered.shares), tally.reports),
        )
        covered.append([(low <= truth) & (truth <= high) for low, high in both])
    rates = np.mean(covered, axis=0)
    return float(min(rates.mean(axis=1).min(), rates[:, [truth.argmax(), truth.argmin()]].min()))
