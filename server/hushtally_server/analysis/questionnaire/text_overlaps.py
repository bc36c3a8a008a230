"""Weighted least squares for strings that share buckets.

A bucket's value is the sum of its strings' shares, plus a level for each hash, plus noise. Each
string has one bucket under each hash, so the system is sparse, and no strings × strings array is
ever made.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import linalg

from hushtally_server.analysis.tally import Floats, Integers

# This fraction of a typical bucket's weight pulls each share to 0. It keeps the system regular
# where strings cannot be told apart, and elsewhere moves a share by about a billionth.
_RIDGE = 1e-9
_MAX_ITERATIONS = 300
_MAX_SWEEPS = 40
# A string whose overlaps raise its variance by more than this factor counts as unidentified.
_MAX_INFLATION = 8


class Overlaps:
    """Which buckets some strings lie in.

    `buckets` has a row for each hash and a column for each string. `width` counts a hash's buckets.
    """

    def __init__(self, buckets: Integers, width: int) -> None:
        self.shape = len(buckets), width
        self._places = buckets + width * np.arange(len(buckets))[:, None]

    @property
    def strings(self) -> int:
        return int(self._places.shape[1])

    def gather(self, values: Floats) -> Floats:
        """From a value for each hash and bucket to one for each hash and string."""
        return values.take(self._places)

    def scatter(self, values: Floats) -> Floats:
        """From a value for each string, or each hash and string, to the total of each bucket."""
        each = np.broadcast_to(values, self._places.shape).ravel()
        totals = np.bincount(self._places.ravel(), each, self.shape[0] * self.shape[1])
        return totals.astype(np.float64, copy=False).reshape(self.shape)


class LeastSquares:
    """The normal equations for given weights, which are the buckets' inverse variances.

    A bucket of weight 0 is left out.
    """

    def __init__(self, overlaps: Overlaps, weights: Floats) -> None:
        self.overlaps, self.weights = overlaps, weights
        self._totals = weights.sum(axis=1, keepdims=True)
        self._own = overlaps.gather(weights)
        self._diagonal = self._own.sum(axis=0)
        self._ridge = _RIDGE * np.where(self._diagonal > 0, self._diagonal, weights.max())

    def levels(self, values: Floats) -> Floats:
        """The weighted mean of each hash's buckets, as a column."""
        levels: Floats = np.vecdot(self.weights, values)[:, None] / self._totals
        return levels

    def fit(self, values: Floats, start: Floats | None = None) -> Floats:
        """The shares that best explain the buckets' values."""
        scores = self._scores(self.overlaps.gather(values), self.levels(values))
        return self.times_covariance(scores, start)

    def times_precision(self, shares: Floats) -> Floats:
        """The product with the inverse of the fitted shares' covariance."""
        totals = self.overlaps.gather(self.overlaps.scatter(shares))
        levels = (self._own @ shares)[:, None] / self._totals
        product: Floats = self._scores(totals, levels) + self._ridge * shares
        return product

    def times_covariance(self, vector: Floats, start: Floats | None = None) -> Floats:
        """The product with the fitted shares' covariance, by conjugate gradients."""
        scale = 1 / np.sqrt(self._diagonal + self._ridge)
        scaled = linalg.LinearOperator(
            (len(scale), len(scale)), lambda x: scale * self.times_precision(scale * x), dtype=float
        )
        # After the scaling, residuals are in units of a standard error.
        solution, _ = linalg.cg(
            scaled,
            scale * vector,
            None if start is None else start / scale,
            rtol=1e-10,
            atol=1e-4 * min(1, float(np.linalg.norm(scale * vector))),
            maxiter=_MAX_ITERATIONS,
        )
        result: Floats = scale * solution
        return result

    def _scores(self, own_values: Floats, levels: Floats) -> Floats:
        scores: Floats = (self._own * (own_values - levels)).sum(axis=0)
        return scores

    @cached_property
    def evidence(self) -> Floats:
        """The precision that each string gets from each of its buckets, given its neighbours there.

        This is Gaussian belief propagation. It is exact where the overlaps form no cycle, and those
        of random hashes form few short ones.

        References
        ----------
        Y. Weiss and W. Freeman, "Correctness of belief propagation in Gaussian graphical models of
        arbitrary topology", Neural Computation 13, 2001.
        """
        evidence = self._own
        for _ in range(_MAX_SWEEPS):
            doubts = self._variances_without(evidence)
            neighbours = np.maximum(self.overlaps.gather(self.overlaps.scatter(doubts)) - doubts, 0)
            before, evidence = evidence, self._own / (1 + self._own * neighbours)
            if (before - evidence <= 1e-3 * before).all():
                break
        return evidence

    def _variances_without(self, evidence: Floats) -> Floats:
        """For each hash and string, the string's variance from the other hashes alone."""
        variances: Floats = 1 / (np.maximum(evidence.sum(axis=0) - evidence, 0) + self._ridge)
        return variances

    @property
    def variances(self) -> Floats:
        """The diagonal of the fitted shares' covariance."""
        variances: Floats = 1 / (self.evidence.sum(axis=0) + self._ridge)
        return variances

    @property
    def identified(self) -> NDArray[np.bool_]:
        """Which strings the buckets tell apart from the others."""
        inflation = self._diagonal * self.variances
        known: NDArray[np.bool_] = (inflation > 0) & (inflation < _MAX_INFLATION)
        return known

    def prediction_variances(self) -> Floats:
        """The variance of each bucket's value as the other buckets predict it."""
        return self.overlaps.scatter(self._variances_without(self.evidence))
