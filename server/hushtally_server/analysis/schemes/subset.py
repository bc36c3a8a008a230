"""Subset selection: the tally counts, for each type, the reports that name it."""

import math

import numpy as np

from hushtally_server.analysis import mle
from hushtally_server.analysis.numerics import kernels
from hushtally_server.analysis.schemes.base import count_rows
from hushtally_server.analysis.schemes.symmetric import SupportScheme
from hushtally_server.analysis.tally import Floats, Integers, ReportSource, Seeds, Tally

_PICKS_AT_ONCE = 2**21


class SubsetScheme(SupportScheme):
    """A report names the true type with probability `hit`. The rest of its subset is uniform."""

    kind = "subset"
    needs_reports = True

    def __init__(self, types: int, epsilon: float, size: int) -> None:
        if not 1 <= size < types:
            raise ValueError(f"a subset's size must be from 1 to {types - 1}, not {size}")
        odds, others = math.exp(epsilon), types - 1
        hit = size * odds / (size * odds + types - size)
        miss = (size - hit) / others
        pair_miss = (size - 1) * (size - 2 * hit) / (others * (others - 1)) if size > 1 else 0
        super().__init__(types, miss, hit - miss, hit * (size - 1) / others, pair_miss)
        self.epsilon, self.size, self.signals = epsilon, size, types

    def _count(self, seeds: Seeds, signals: Integers) -> Integers:
        return kernels.count_subset_support(seeds, signals, self.types, self.size)

    def likelihood(self, tally: Tally, reports: ReportSource) -> mle.Likelihood:
        return mle.subset_likelihood(reports, tally.reports, self.types, self.size, self.epsilon)

    def draw(self, shares: Floats, reports: int, size: int, rng: np.random.Generator) -> Integers:
        # What a subset leaves out is a subset too, so only the smaller of the two is drawn.
        flipped = 2 * self.size > self.types
        width, hit = (self.types - self.size, 1 - self.hit) if flipped else (self.size, self.hit)
        if reports <= 2 * self.types:
            batch = max(1, _PICKS_AT_ONCE // (reports * width))
            sizes = np.diff([*range(0, size, batch), size])
            counts = np.vstack([_draw_by_user(shares, reports, k, width, hit, rng) for k in sizes])
        else:
            counts = _draw_by_type(shares, reports, size, width, hit, rng)
        return reports - counts if flipped else counts

    def can_permute(self, *, sparse: bool) -> bool:
        # A fitted distribution gives nothing to the types that nobody named, and sparse tallies
        # drawn from it fill too few cells. An approximate permutation is far better then.
        return self.size == 1 or sparse

    def permute(self, pooled: Tally, reports: int, size: int, rng: np.random.Generator) -> Floats:
        # Which types shared a report is not in the tally, so each (report, type) pair is
        # assigned to a slice separately: a multivariate hypergeometric draw. A report cannot name a
        # type twice, and the scaling gives each count the variance that follows from that. With a
        # size of 1 it changes nothing, and the permutation is exact.
        flipped = 2 * self.size > self.types
        width = self.types - self.size if flipped else self.size
        total, inclusions = pooled.reports, pooled.reports * width
        counts = total - pooled.counts if flipped else pooled.counts
        permuted = super().permute(Tally(inclusions, counts), reports * width, size, rng)
        ratio = (
            (total - counts) * (inclusions - 1) / (np.maximum(inclusions - counts, 1) * (total - 1))
        )
        errors = (permuted - counts * reports / total) * np.sqrt(ratio)
        tallies: Floats = reports * pooled.rates + (-errors if flipped else errors)
        return tallies


def best_size(types: int, epsilon: float) -> int:
    """The size with the least variance. It lies next to T/(e^ε + 1) (Ye and Barg)."""
    near = types / (math.exp(epsilon) + 1)
    sizes = sorted({max(1, math.floor(near)), max(1, math.ceil(near))})
    return min(sizes, key=lambda size: SubsetScheme(types, epsilon, size).uniform_variance())


def _draw_by_user(
    shares: Floats, reports: int, size: int, width: int, hit: float, rng: np.random.Generator
) -> Integers:
    """Draw every user's subset."""
    types, users = len(shares), size * reports
    picks = rng.integers(types - 1, size=(users, width), dtype=np.int16)
    # Redrawing repeats favours no type, so each row ends as a uniform subset of the other types.
    rows = np.arange(users)
    while len(rows):
        ordered = np.sort(picks[rows], axis=1)
        row, column = np.nonzero(ordered[:, 1:] == ordered[:, :-1])
        ordered[row, column] = rng.integers(types - 1, size=len(row))
        picks[rows] = ordered
        rows = rows[np.unique(row)]
    own = rng.choice(types, users, p=shares / shares.sum())
    picks += picks >= own[:, None]
    truthful = np.flatnonzero(rng.random(users) < hit)
    picks[truthful, rng.integers(width, size=len(truthful))] = own[truthful]
    return count_rows(picks.reshape(size, -1).astype(np.int64), types)


def _draw_by_type(
    shares: Floats, reports: int, size: int, width: int, hit: float, rng: np.random.Generator
) -> Integers:
    """Decide type after type how many users name it, in time that does not grow with the users.

    Users differ only in how many other types they have yet to name, and in whether their own type
    is behind them, or ahead and to be named, or ahead and not to be. `waiting[0]` and `waiting[1]`
    hold the last two kinds, and `waiting[2]` the first, by the number left to name.
    """
    types = len(shares)
    waiting = np.zeros((3, width + 1, size), dtype=np.int64)
    waiting[0, width - 1] = rng.binomial(reports, hit, size)
    waiting[1, width] = reports - waiting[0, width - 1]
    ahead = shares[::-1].cumsum()[::-1]
    counts = np.empty((size, types), dtype=np.int64)
    for x in range(types):
        occupied = np.flatnonzero(waiting.any(axis=(0, 2)))
        low, high = max(occupied[0] - 1, 0), occupied[-1] + 1
        users = waiting[:, low:high]
        own = rng.binomial(users[:2], min(shares[x] / ahead[x], 1) if ahead[x] > 0 else 0)
        users[:2] -= own
        choices = np.maximum(np.array([types - x - 1, types - x - 1, types - x]), 1)
        chance = np.minimum(np.arange(low, high) / choices[:, None], 1)
        naming = rng.binomial(users, chance[..., None])
        users -= naming
        users[:, :-1] += naming[:, 1:]
        users[2] += own.sum(axis=0)
        counts[:, x] = naming.sum(axis=(0, 1)) + own[0].sum(axis=0)
    return counts
