"""Whether a plan keeps its promise on skewed and sparse populations, and on a part of a table.

The changes tried here are built from the shares alone, and owe nothing to the planner's search.
"""

import math
from dataclasses import dataclass

import numpy as np

from hushtally_server import analysis
from hushtally_server.analysis.cell_layout import CellLayout, product
from hushtally_server.analysis.tally import Floats, Tally
from hushtally_shared.questions import Goal, PlanRequest
from studies import setups


@dataclass(frozen=True)
class Case:
    """A question to plan. `size` is a test's distance, or an estimate's margin."""

    goal: Goal
    sizes: tuple[int, ...]
    epsilon: float
    size: float
    #: The shape of every feature, as `setups.marginal` names it.
    shape: str
    #: The features that the question keeps, or None for all.
    kept: tuple[int, ...] | None = None
    #: The mechanism, or None for the server's choice.
    kind: str | None = None

    @property
    def layout(self) -> CellLayout:
        return CellLayout(self.sizes, self.kept or tuple(range(len(self.sizes))))

    @property
    def marginals(self) -> list[Floats]:
        return [setups.marginal(self.shape, labels) for labels in self.layout.shape]

    @property
    def features(self) -> list[str]:
        return [f"f{index}" for index in self.layout.kept]

    def design(self) -> analysis.Design:
        return setups.design(self.kind, self.sizes, self.epsilon)

    def planned_users(self, *, with_shares: bool = True) -> int:
        request = {
            "sizes": list(self.sizes),
            "epsilon": self.epsilon,
            "goal": self.goal,
            "margin" if self.goal == "estimate" else "distance": self.size,
            "features": list(self.layout.kept),
            "shares": [shares.tolist() for shares in self.marginals] if with_shares else None,
            "mechanism": setups.define(self.kind, self.sizes, self.epsilon).mechanism,
        }
        return analysis.plan(PlanRequest.model_validate(request)).options[0].reports

    def tallies(self, design: analysis.Design, cells: Floats, users: int, runs: int) -> list[Tally]:
        """Tallies of a population with these cells. The features left out are skewed too."""
        layout, everyone = self.layout, setups.population("zipf", self.sizes)
        shares = everyone * layout.repeat(cells / layout.sum(everyone))
        rng = setups.generator(self, users, cells.round(9).tolist())
        return setups.tallies(design, shares, users, runs, rng)


TESTS = [
    Case("independence", (2, 2), 1, 0.1, "tenth"),
    Case("independence", (2, 2), 4, 0.05, "tenth"),
    Case("independence", (2, 2), 2, 0.01, "rare"),
    Case("independence", (3, 4), 1, 0.1, "zipf"),
    Case("independence", (3, 3), 1, 0.1, "zipf", kind="matrix"),
    Case("independence", (2, 2, 2), 2, 0.05, "tenth", kind="hadamard"),
    Case("independence", (2, 5, 2), 2, 0.1, "tenth", kept=(0, 2)),
    Case("independence", (10, 10), 1, 0.1, "zipf"),
    Case("independence", (6, 6), 6, 0.15, "zipf"),
    Case("identity", (2,), 4, 0.05, "rare"),
    Case("identity", (10,), 1, 0.1, "tenth", kind="randomized_response"),
    Case("identity", (10,), 4, 0.1, "zipf"),
    Case("identity", (6,), 1, 0.1, "zipf", kind="matrix"),
    Case("identity", (4, 6), 1, 0.1, "uniform", kept=(0,)),
    Case("identity", (100,), 8, 0.2, "zipf"),
    Case("identity", (1000,), 6, 0.2, "zipf"),
    Case("two-sample", (2,), 4, 0.05, "rare"),
    Case("two-sample", (10,), 2, 0.1, "zipf", kind="one_bit"),
    Case("two-sample", (2, 2, 2, 2), 2, 0.05, "tenth", kept=(1,)),
    Case("two-sample", (100,), 8, 0.2, "zipf"),
]
ESTIMATES = [
    Case("estimate", (2,), 1, 0.05, "uniform"),
    Case("estimate", (2,), 4, 0.02, "tenth"),
    Case("estimate", (10,), 1, 0.05, "zipf"),
    Case("estimate", (10,), 1, 0.05, "tenth", kind="randomized_response"),
    Case("estimate", (3, 4), 2, 0.02, "zipf", kind="one_bit"),
    Case("estimate", (2, 3), 1, 0.05, "zipf", kept=(1,), kind="matrix"),
    Case("estimate", (2, 10, 30), 4, 0.02, "rare", kept=(0,)),
    Case("estimate", (1000,), 8, 0.02, "zipf"),
    Case("estimate", (2,) * 16, 1, 0.05, "tenth", kept=(3,)),
]


def changed_populations(case: Case) -> list[Floats]:
    """Distributions over the cells at the case's distance, each on the way to some extreme."""
    cells = product(case.marginals)
    extremes = _couplings(case.marginals) if case.goal == "independence" else _subgroups(cells)
    distances = [np.abs(extreme - cells).sum() / 2 for extreme in extremes]
    populations = [
        cells + (extreme - cells) * case.size / distance
        for extreme, distance in zip(extremes, distances, strict=True)
        if distance > 0
    ]
    possible = [np.maximum(shares, 0) for shares in populations if shares.min() > -1e-12]
    return list(np.unique(np.round(possible, 15), axis=0))


def _subgroups(cells: Floats) -> list[Floats]:
    """One group of cells gains what the rest lose, evenly or in proportion to their shares.

    The groups are the commoner half of the cells, every other cell, the commonest cells that hold
    half of the users, and what each of those leaves out.
    """
    index = np.arange(len(cells))
    halves = [index < len(cells) // 2, index % 2 == 0, cells.cumsum() - cells < 0.5 - 1e-9]
    groups = [group for half in halves for group in (half, ~half)]
    even = [cells + group / group.sum() - ~group / (~group).sum() for group in groups]
    return even + [cells * group / (cells @ group) for group in groups]


def _couplings(marginals: list[Floats]) -> list[Floats]:
    """The first two features agree in rank, disagree in rank, or agree in parity."""
    first, second, *rest = marginals
    signs = [np.resize([1.0, -1.0], len(shares)) for shares in (first, second)]
    parities = [s * m - m * (s @ m) for s, m in zip(signs, (first, second), strict=True)]
    tables = [
        _by_rank(first, second),
        _by_rank(first, second[::-1])[:, ::-1],
        np.outer(first, second) + np.outer(*parities),
        np.outer(first, second) + np.outer(*(s - s.mean() for s in signs)),
    ]
    return [product([table.ravel(), *rest]) for table in tables]


def _by_rank(first: Floats, second: Floats) -> Floats:
    """The joint distribution in which a user has the same quantile in both features."""
    tops = np.minimum.outer(first.cumsum(), second.cumsum())
    bottoms = np.maximum.outer(first.cumsum() - first, second.cumsum() - second)
    overlaps: Floats = np.maximum(tops - bottoms, 0)
    return overlaps


def check_test(case: Case, runs: int) -> tuple[int, list[float]]:
    """The planned users, and how often the default test then finds each of the changes."""
    users = case.planned_users()
    design, cells, features, found = case.design(), product(case.marginals), case.features, []
    for changed in changed_populations(case):
        if case.goal == "two-sample":
            a, b = (case.tallies(design, shares, users // 2, runs) for shares in (cells, changed))
            pairs = zip(a, b, strict=True)
            results = [analysis.two_sample_test(design, *ab, features=features) for ab in pairs]
        elif case.goal == "identity":
            tallies = case.tallies(design, changed, users, runs)
            results = [analysis.identity_test(design, t, cells, features=features) for t in tallies]
        else:
            tallies = case.tallies(design, changed, users, runs)
            results = [analysis.independence_test(design, t, features=features) for t in tallies]
        found.append(sum(result.reject for result in results) / runs)
    return users, found


def check_estimate(case: Case, runs: int) -> tuple[int, float]:
    """The planned users, and the mean half-width of the widest interval that they then get."""
    design, users, widest = case.design(), case.planned_users(), []
    for tally in case.tallies(design, product(case.marginals), users, runs):
        result = analysis.estimate(design, tally, method="projected", features=case.features)
        widest.append(max(cell.high - cell.low for cell in result.cells) / 2)
    return users, math.fsum(widest) / runs
