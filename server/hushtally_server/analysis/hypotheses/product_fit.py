"""The product of marginals that is nearest to a reading, by alternating least squares.

Each factor sums to 1 but may dip below zero. Held to the simplex, the fit would meet a boundary
wherever a label is rare, and its statistic would exceed the χ² law there. The signed fit has no
boundary, is the same wherever the other is interior, and is never further from the reading.
"""

from dataclasses import dataclass

import numpy as np

from hushtally_server.analysis.clock import check_time
from hushtally_server.analysis.numerics.simplex import project
from hushtally_server.analysis.schemes.base import Gauge, View
from hushtally_server.analysis.table import Table, product
from hushtally_server.analysis.tally import Floats

# A sweep that lowers the statistic by less than this ends the search.
_ROUGH, _FINE = 5e-4, 1e-5


@dataclass(frozen=True)
class ProductFit:
    """One fit for each member of a batch of tallies."""

    gauge: Gauge
    reading: Floats
    factors: list[Floats]

    @property
    def cells(self) -> Floats:
        return product(self.factors)


def nearest_distribution(factors: list[Floats]) -> Floats:
    return product([project(factor) for factor in factors])


def fit_product(view: View, rates: Floats, reports: int, rounds: int = 60) -> ProductFit:
    """Fit under the covariance at a first guess, and again under the covariance at that fit."""
    table = view.table
    uniform = np.full((1, table.cells), 1 / table.cells)
    reading = view.gauge(uniform, rates).read(rates)
    plain = [project(marginal) for marginal in table.marginals(reading)]
    # A marginal sums the noise of many cells, and can drown a peak that the cells show clearly.
    # Projecting the cells first keeps that peak, so it gives a second place to start.
    peaked = table.marginals(project(reading))

    gauge = view.gauge(product(plain), rates)
    search = _Search(table, gauge, gauge.read(rates), reports)
    starts = [np.hstack(plain), np.hstack(peaked)]
    point, misfit = search.descend(starts[0], _ROUGH, rounds)
    if np.abs(starts[0] - starts[1]).max() > 1e-9:
        other, other_misfit = search.descend(starts[1], _ROUGH, rounds)
        point = np.where((other_misfit < misfit)[:, None], other, point)

    gauge = view.gauge(nearest_distribution(search.split(point)), rates)
    search = _Search(table, gauge, gauge.read(rates), reports)
    point, _ = search.descend(point, _FINE, rounds)
    return ProductFit(gauge, search.reading, search.split(point))


class _Search:
    """A point holds the factors of all the features, side by side."""

    def __init__(self, table: Table, gauge: Gauge, reading: Floats, reports: int) -> None:
        self.gauge, self.reading, self.reports = gauge, reading, reports
        self.solvers = [gauge.factor_solver(reading, axis) for axis in range(len(table.shape))]
        ends = np.cumsum(table.shape).tolist()
        self.slices = [slice(end - size, end) for end, size in zip(ends, table.shape, strict=True)]

    def split(self, point: Floats) -> list[Floats]:
        return [point[:, part] for part in self.slices]

    def misfit(self, point: Floats) -> Floats:
        return self.reports * self.gauge.norm(self.reading - product(self.split(point)))

    def sweep(self, point: Floats) -> Floats:
        factors = self.split(point)
        for axis, solve in enumerate(self.solvers):
            factors[axis] = solve(product(factors[:axis] + factors[axis + 1 :]))
        return np.concatenate(factors, axis=1)

    def descend(self, point: Floats, tolerance: float, rounds: int) -> tuple[Floats, Floats]:
        """Sweep until the misfit settles.

        With peaked marginals the sweeps creep along one direction, so each round extrapolates
        from two of them (Varadhan and Roland's SQUAREM), and keeps the leap if it helps.
        """
        for _ in range(rounds):
            check_time("the fit of independent features", "keep fewer features")
            first = self.sweep(point)
            second = self.sweep(first)
            misfit = self.misfit(second)
            if (self.misfit(first) - misfit <= tolerance * (1 + 1e-3 * misfit)).all():
                return second, misfit
            move, bend = first - point, second - 2 * first + point
            length = np.sqrt(np.vecdot(move, move) / (np.vecdot(bend, bend) + 1e-300))
            length = length.clip(1, 1e3)[:, None]
            leap = self.sweep(point + 2 * length * move + length**2 * bend)
            point = np.where((self.misfit(leap) < misfit)[:, None], leap, second)
        return point, self.misfit(point)
