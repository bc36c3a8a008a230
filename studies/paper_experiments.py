"""The paper's four experiments, on exact draws of `one_bit` tallies."""

import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hushtally_server.analysis.cell_layout import CellLayout
from hushtally_server.analysis.hypotheses.paper_statistics import PaperStatistics
from hushtally_server.analysis.schemes.one_bit import OneBitScheme
from hushtally_server.analysis.tally import Floats
from studies.setups import checkerboard, generator, paired

PROMISED_RATE = 2 / 3


@dataclass(frozen=True)
class Setting:
    """The defaults are the paper's. The hypothesis is uniform, and the users `distance` from it."""

    types: int = 10
    distance: float = 0.2
    epsilon: float = 0.25
    reports: int = 1_000
    runs: int = 10_000


@dataclass(frozen=True)
class TableSetting:
    """The marginals are uniform, and the users `distance` from their product."""

    sizes: tuple[int, ...]
    distance: float
    epsilon: float = 0.25
    reports: int = 25_000
    runs: int = 10_000


def draw_p(setting: Setting) -> Floats:
    """The statistic P of each run."""
    types, reports = setting.types, setting.reports
    scheme = OneBitScheme(types, setting.epsilon)
    counts = scheme.draw(paired(types, setting.distance), reports, setting.runs, generator(setting))
    return PaperStatistics(scheme, CellLayout.whole(types), reports).chi2(counts, paired(types, 0))


def draw_q(setting: TableSetting) -> Floats:
    """The statistic Q of each run."""
    layout, shares = CellLayout.whole(*setting.sizes), checkerboard(setting.sizes, setting.distance)
    scheme = OneBitScheme(layout.cells, setting.epsilon)
    counts = scheme.draw(shares, setting.reports, setting.runs, generator(setting))
    return PaperStatistics(scheme, layout, setting.reports).q(counts)


def standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / math.sqrt(len(values)))


def rejection_rate(values: Floats, types: int) -> float:
    """The paper rejects above the 2/3 quantile of χ², so a third of true hypotheses too."""
    return float((values > special.chdtri(types, 1 / 3)).mean())


def reports_needed(setting: Setting) -> int:
    """The n at which P rejects 2/3 of the time.

    A bisection with few runs comes near it. A line through the rates at five n around that point
    then crosses 2/3, which is less noisy than taking the nearest of them.
    """

    def rate(log_reports: float, runs: int) -> float:
        trial = replace(setting, reports=round(math.exp(log_reports)), runs=runs)
        return rejection_rate(draw_p(trial), setting.types)

    low, high = math.log(10), math.log(10**9)
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if rate(middle, setting.runs // 10) < PROMISED_RATE else (low, middle)
        )
    grid = (low + high) / 2 + np.linspace(-0.3, 0.3, 5)
    slope, intercept = np.polyfit(grid, [rate(point, setting.runs // 2) for point in grid], 1)
    return round(math.exp((PROMISED_RATE - intercept) / slope))


def exponent(values: Sequence[float], reports: Sequence[int]) -> float:
    """The paper's estimate of c in n ∝ valueᶜ: the median of the slopes between all pairs."""
    pairs = itertools.combinations(zip(values, reports, strict=True), 2)
    return statistics.median(math.log(n / m) / math.log(x / y) for (x, n), (y, m) in pairs)
