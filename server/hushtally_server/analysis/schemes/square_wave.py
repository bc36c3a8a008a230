"""The square wave: one channel for ordered bins, whose tally counts each signal."""

import math
from functools import lru_cache

import numpy as np

from hushtally_server.analysis import mle
from hushtally_server.analysis.schemes.matrix import MatrixScheme
from hushtally_server.analysis.tally import Floats, Integers, ReportSource, Seeds, Tally

# With more bins than this, the best window covers nearly the same part of the range.
_BINS_SEARCHED = 64
# The variance of the mean is flat near its least value, and narrower windows give better quantiles.
_NEARLY_BEST = 1.01


class SquareWaveScheme(MatrixScheme):
    """Each bin's window starts one signal after the last one's, and "missing" has its own.

    Each window holds a signal that no earlier window holds, so the channel has full rank at
    every size, and any two distributions can be told apart.

    Parameters
    ----------
    types : int
        The number of bins, and one more for "missing".
    epsilon : float
        The privacy parameter of one report.
    size : int
        How many signals a type favours.

    References
    ----------
    Z. Li, T. Wang, M. Lopuhaä-Zwakenberg, N. Li and B. Škorić, "Estimating numerical distributions
    under local differential privacy", SIGMOD 2020.

    Examples
    --------
    >>> SquareWaveScheme(3, math.log(2), 2).stacked.T * 7
    array([[2., 2., 1., 1., 1.],
           [1., 2., 2., 1., 1.],
           [1., 1., 1., 2., 2.]])
    """

    kind = "square_wave"

    def __init__(self, types: int, epsilon: float, size: int) -> None:
        super().__init__(_channel(types - 1, epsilon, size)[None])
        self.epsilon, self.size = epsilon, size

    def _count(self, seeds: Seeds, signals: Integers) -> Integers:
        return np.bincount(signals, minlength=self.signals)

    def likelihood(self, tally: Tally, reports: ReportSource) -> mle.Likelihood:
        return mle.square_wave_likelihood(self.stacked, tally.counts)


def _channel(bins: int, epsilon: float, size: int) -> Floats:
    starts = np.append(np.arange(bins), bins + size - 1)
    signals = np.arange(bins + 2 * size - 1)[:, None]
    odds = np.where((starts <= signals) & (signals < starts + size), math.exp(epsilon), 1.0)
    channel: Floats = odds / odds.sum(axis=0)
    return channel


@lru_cache(maxsize=4096)
def mean_variance(bins: int, epsilon: float, size: int) -> float:
    """n times the variance of the estimated mean, on a range of 0 to 1.

    It is the Cramér-Rao bound where the values are spread evenly and none is missing. It includes
    the sampling of users, which alone gives about 1/12.

    Parameters
    ----------
    bins : int
        The number of bins, without "missing".
    epsilon : float
        The privacy parameter of one report.
    size : int
        How many signals a bin favours.

    Returns
    -------
    float
        Divided by the number of reports, it is the variance.

    Examples
    --------
    >>> round(mean_variance(32, 1.0, 16), 2)
    1.29
    """
    channel = _channel(bins, epsilon, size)
    information = channel.T @ (channel / channel[:, :bins].mean(axis=1, keepdims=True))
    slopes = np.append((np.arange(bins) + 0.5) / bins - 0.5, 0)
    return float(slopes @ np.linalg.solve(information, slopes))


def best_size(bins: int, epsilon: float) -> int:
    """The narrowest window whose variance of the mean is within 1% of the least.

    Examples
    --------
    >>> [best_size(32, epsilon) for epsilon in (0.5, 1, 2, 4, 8)]
    [31, 16, 14, 7, 1]
    """
    if bins > _BINS_SEARCHED:
        stretch = (bins - 2) / (_BINS_SEARCHED - 2)
        return 1 + round((best_size(_BINS_SEARCHED, epsilon) - 1) * stretch)
    variances = np.array([mean_variance(bins, epsilon, size) for size in range(1, bins + 1)])
    return 1 + int(np.argmax(variances <= _NEARLY_BEST * variances.min()))
