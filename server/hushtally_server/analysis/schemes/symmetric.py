"""Schemes that treat all types alike. Their covariance is diagonal plus low rank."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hushtally_server.analysis.numerics.simplex import project
from hushtally_server.analysis.schemes.base import Gauge, Reading, Scheme, View, blend
from hushtally_server.analysis.table import Table
from hushtally_server.analysis.tally import Floats


@dataclass(frozen=True)
class Noise:
    """The covariance of the unbiased estimate from one report, where the distribution is p:

    diag(floor + slope·p) − ppᵀ + common·11ᵀ + cross·(p1ᵀ + 1pᵀ).

    Summing k types into a cell keeps that form, with k·floor, k²·common and k·cross. Centering
    the estimate, so that it sums to 1, removes the last two terms.
    """

    floor: float
    slope: float
    common: float
    cross: float


class SymmetricScheme(Scheme):
    noise: Noise

    @abstractmethod
    def step(self, depth: int) -> float:
        """The unit in which one report moves the estimate of a cell of `depth` types, times n."""

    def events(self, variances: Floats, depth: int) -> Floats:
        """Each cell's count from one report, measured by its variance as a Poisson count is."""
        return variances / self.step(depth) ** 2

    def uniform_variance(self) -> float:
        """One report's variance in any direction of change, at the uniform distribution."""
        return self.noise.floor + self.noise.slope / self.types

    def view(self, table: Table) -> "SymmetricView":
        return SymmetricView(self, table)


class SupportScheme(SymmetricScheme):
    """A scheme whose tally counts the reports that support each type.

    A report supports the true type with probability `hit`, and any given other type with
    probability `miss` = hit − lift. It supports a given pair with probability `pair_hit` if the
    true type is one of the two, else `pair_miss`.
    """

    def __init__(
        self, types: int, miss: float, lift: float, pair_hit: float, pair_miss: float
    ) -> None:
        self.types = self.tally_size = types
        self.hit, self.miss, self.lift = miss + lift, miss, lift
        pair_lift = pair_hit - pair_miss
        self.noise = Noise(
            floor=(miss - pair_miss) / lift**2,
            slope=(lift - 2 * pair_lift) / lift**2,
            common=(pair_miss - miss**2) / lift**2,
            cross=pair_lift / lift**2 - miss / lift,
        )

    def unbiased(self, rates: Floats) -> Floats:
        return (rates - self.miss) / self.lift

    def step(self, depth: int) -> float:
        return 1 / self.lift


class SymmetricView(View):
    def __init__(self, scheme: SymmetricScheme, table: Table) -> None:
        self.scheme, self.table, self.dimension = scheme, table, table.cells - 1

    def centered(self, rates: Floats) -> Floats:
        shares = self.table.sum(self.scheme.unbiased(rates))
        centered: Floats = shares + (1 - shares.sum(axis=-1, keepdims=True)) / self.table.cells
        return centered

    def variance_terms(self, *, centered: bool) -> tuple[float, float]:
        """The constant and the slope of one cell's variance, as `Reading` has them."""
        noise, depth, cells = self.scheme.noise, self.table.depth, self.table.cells
        if not centered:
            constant = depth * noise.floor + depth**2 * noise.common
            return constant, noise.slope + 2 * depth * noise.cross
        constant = depth * noise.floor * (1 - 1 / cells) + (noise.slope - 1) / cells**2
        return constant, noise.slope * (1 - 2 / cells) + 2 / cells

    def reading(self, rates: Floats, *, centered: bool) -> Reading:
        return Reading(
            self.centered(rates) if centered else self.table.sum(self.scheme.unbiased(rates)),
            *self.variance_terms(centered=centered),
            step=self.steps(),
            identified=np.ones(self.table.cells, dtype=bool),
        )

    def gauge(self, cells: Floats, rates: Floats) -> Gauge:
        return SymmetricGauge(self, self._diagonal(cells), cells)

    def pair_gauge(self, a: Floats, b: Floats, reports: tuple[int, int]) -> Gauge:
        # The diagonal follows the pooled counts themselves, as in Pearson's test of homogeneity.
        # Taken from the projected estimate it would be too large on average, and the test timid.
        shares = self.centered(blend(a, b, reports))
        # The floor keeps an empty cell from seeming free of noise.
        least = self._diagonal(np.array([0.0, 1.0])).min() / 4
        return SymmetricGauge(self, np.maximum(self._diagonal(shares), least), project(shares))

    def steps(self) -> float:
        return self.scheme.step(self.table.depth)

    def _diagonal(self, cells: Floats) -> Floats:
        return self.table.depth * self.scheme.noise.floor + self.scheme.noise.slope * cells


class SymmetricGauge(Gauge):
    """Σ = P(D − ppᵀ)P, where P centers a vector and D is diagonal.

    With w = 1/D, the pseudo-inverse of PDP is H = diag(w) − wwᵀ/Σw. Sherman and Morrison then give
    Σ⁺ = H + hhᵀ/(1 − pᵀh), with h = Hp. So no array of cells × cells is ever made.
    """

    def __init__(self, view: SymmetricView, diagonal: Floats, cells: Floats) -> None:
        self.view, self.diagonal, self.cells = view, diagonal, cells
        self.weights = 1 / diagonal
        self.total = self.weights.sum(axis=-1)
        self.pull = self.weights * self._level(cells)
        self.slack = np.maximum(1 - np.vecdot(cells, self.pull), 1e-12)

    def _level(self, values: Floats) -> Floats:
        leveled: Floats = values - (np.vecdot(self.weights, values) / self.total)[:, None]
        return leveled

    def read(self, rates: Floats) -> Floats:
        return self.view.centered(rates)

    def norm(self, difference: Floats) -> Floats:
        norm: Floats = (
            np.vecdot(self.weights, self._level(difference) ** 2)
            + np.vecdot(self.pull, difference) ** 2 / self.slack
        )
        return norm

    def factor_solver(self, reading: Floats, axis: int) -> Callable[[Floats], Floats]:
        # The normal equations are diagonal but for three directions: w, h and the constraint on
        # the sum. One multiplier for each, from a 3×3 system, solves them.
        terms = np.broadcast_arrays(self.weights, self.pull, self.weights * reading)
        unfolded = self.view.table.unfold(np.stack(terms, axis=1), axis)
        corner = np.zeros((len(reading), 3, 3))
        corner[:, 0, 0], corner[:, 1, 1] = -self.total, self.slack
        targets = np.ones((len(reading), 3))
        targets[:, 0] = np.vecdot(self.weights, reading)
        targets[:, 1] = np.vecdot(self.pull, reading)

        def solve(others: Floats) -> Floats:
            diagonal = np.vecdot(unfolded[:, 0], (others**2)[:, None])
            directions = np.vecdot(unfolded, others[:, None, None])
            free = directions[:, 2] / diagonal
            directions[:, 2] = 1
            scaled = directions / diagonal[:, None]
            unmet = targets[..., None] - directions @ free[..., None]
            multipliers = np.linalg.solve(corner + scaled @ directions.mT, unmet)
            factor: Floats = free + (multipliers.mT @ scaled)[:, 0]
            return factor

        return solve

    def variances(self) -> Floats:
        cells = self.view.table.cells
        shared = self.diagonal.sum(axis=-1, keepdims=True) / cells**2
        variances: Floats = self.diagonal * (1 - 2 / cells) + shared - (self.cells - 1 / cells) ** 2
        return variances

    def sensitivity(self) -> Floats:
        # For a given total variation, the hardest change is largest where the noise is.
        sensitivity: Floats = 1 / self.diagonal.mean(axis=-1)
        return sensitivity

    def events(self) -> Floats:
        return self.view.scheme.events(self.variances(), self.view.table.depth)
