"""The share of users that each table gets, so that the intervals are about equally wide."""

import math
from collections.abc import Sequence

import numpy as np

from hushtally_server.analysis.planning.table_noise import (
    USUAL_MARGIN,
    Quantity,
    TableNoise,
    half_bin,
)
from hushtally_server.analysis.tally import Floats
from hushtally_shared import limits
from hushtally_shared.tables import Axis, Table

_STEPS = 100
# The author wants a table for its joint answers, even if other tables serve its features well. So
# it keeps this part of the share that it would get if no feature stood in two tables.
_LEAST_PART = 0.1
_MIN_DECIMALS, _MAX_DECIMALS = 3, round(-math.log10(limits.MIN_SHARE))
# Rounding moves a share of this many units by at most 2%, and so a margin by 1%.
_ENOUGH_UNITS = 50


def fill_shares(tables: Sequence[tuple[Table, list[Axis]]], noise: TableNoise) -> list[Table]:
    """The tables, which have their mechanisms, with a share for each that lacks one."""
    filled = [table for table, _ in tables]
    given = np.array([table.share or 0.0 for table in filled])
    if given.all():
        return filled
    left, lacking = 1 - math.fsum(given), np.flatnonzero(given == 0)
    # A number's bins take up a part of the usual margin, and leave less of it for noise. No number
    # of users makes up for wide bins, so that part counts up to one half.
    rooms = [max(1 - half_bin(feature) / USUAL_MARGIN, 0.5) for feature in noise.features]
    variances = [
        {q: its.variance / rooms[q[0]] ** 2 for q, its in noise.of(*table).items()}
        for table in tables
    ]
    shares = _short_decimals(_equalize(variances, given, left)[lacking], left)
    for index, share in zip(lacking, shares, strict=True):
        filled[index] = filled[index].model_copy(update={"share": share})
    return filled


def _equalize(variances: list[dict[Quantity, float]], given: Floats, left: float) -> Floats:
    """Shares at which the widest interval of each table is as wide as that of every other.

    A quantity's precision is the sum of share/variance over its tables. Each step multiplies a
    table's share by the variance of its worst quantity. Where no feature stands in two tables, the
    first step is exact.
    """
    numbers: dict[Quantity, int] = {}
    quantities = np.array([numbers.setdefault(q, len(numbers)) for its in variances for q in its])
    tables = np.repeat(np.arange(len(variances)), [len(its) for its in variances])
    starts = np.searchsorted(tables, np.arange(len(variances)))
    each = np.array([variance for its in variances for variance in its.values()])
    # A table that serves only tests has no interval, so it counts as a typical one.
    finite = np.isfinite(each)
    each[~finite] = np.median(each[finite]) if finite.any() else 1

    def with_given(weights: Floats) -> Floats:
        return np.where(given > 0, given, weights * left / weights[given == 0].sum())

    shares = with_given(np.maximum.reduceat(each / np.bincount(quantities)[quantities], starts))
    least = _LEAST_PART * shares
    for _ in range(_STEPS):
        precisions = np.bincount(quantities, shares[tables] / each)
        worst = np.minimum.reduceat(precisions[quantities], starts)
        shares = np.maximum(with_given(shares / worst), least)
    return with_given(shares)


def _short_decimals(shares: Floats, total: float) -> list[float]:
    """Round shares by the method of largest remainders, which keeps their total. None becomes 0."""
    needed = math.ceil(math.log10(_ENOUGH_UNITS / shares.min()))
    scale = 10 ** min(max(needed, _MIN_DECIMALS), _MAX_DECIMALS)
    # Each share gets one unit, and the other units go by what the shares still lack.
    spare = max(round(total * scale) - len(shares), 0)
    lacking = np.maximum(shares * scale - 1, 1e-9)
    ideal = lacking * spare / lacking.sum()
    units = np.floor(ideal).astype(int)
    units[np.argsort((units - ideal).round(6), kind="stable")[: spare - units.sum()]] += 1
    return [(int(count) + 1) / scale for count in units]
