"""How the power of the default tests grows with the reports and the distance."""

from collections.abc import Sequence
from functools import lru_cache

from scipy import special

USUAL_POWER = 0.8


def squared_length(cells: int) -> float:
    """The least ‖δ‖² of a change δ at total-variation distance 1: one spread evenly."""
    return 1 / (cells // 2) + 1 / (cells - cells // 2)


def farthest_from_independence(sizes: Sequence[int]) -> float:
    """The distance from independence at which the smallest feature is a function of another."""
    return 1 - 1 / min(sizes)


def spread(df: int, significance: float) -> float:
    """From the χ² law's 20th percentile up to its critical value."""
    return float(special.chdtri(df, significance) - special.chdtri(df, USUAL_POWER))


@lru_cache(maxsize=256)
def noncentrality(df: int, significance: float, power: float) -> float:
    """The shift at which a χ² test has this power."""
    if power <= significance:
        return 0.0
    return float(special.chndtrinc(special.chdtri(df, significance), df, 1 - power))


def mean_noncentrality(df: int, significance: float, power: float) -> float:
    """The same, where the test sees only a random projection of the change.

    Signal and noise are then both about Gaussian, so the statistic is a multiple of χ².
    """
    stretch = special.chdtri(df, significance) / special.chdtri(df, power)
    return max(float(df * (stretch - 1)), 0.0)
