"""95% intervals for the share of each cell."""

import numpy as np

from hushtally_server.analysis.schemes.base import Reading
from hushtally_server.analysis.tally import Floats

_Z = 1.959963984540054


def standard_errors(reading: Reading, reports: int) -> Floats:
    shares = reading.shares.clip(0, 1)
    variances = reading.constant + reading.slope * shares - shares**2
    errors: Floats = np.sqrt(np.maximum(variances, 0) / reports)
    return errors


def score_interval(reading: Reading, center: Floats, reports: int) -> tuple[Floats, Floats]:
    """The shares p from which `center` is within 1.96 of p's own standard errors.

    This is Wilson's interval, with a continuity correction of half a step. The plain Wald
    interval covers too seldom where a cell's count is small.
    """
    pull = _Z**2 / reports

    def end(side: int) -> Floats:
        start = center + side * reading.step / (2 * reports)
        # The roots of (start − p)² = pull·(constant + slope·p − p²), as offsets from `start`.
        variance = np.maximum(reading.constant + reading.slope * start - start**2, 0)
        drift = pull * (reading.slope / 2 - start)
        root = np.sqrt(drift**2 + (1 + pull) * pull * variance)
        end: Floats = start + (drift + side * root) / (1 + pull)
        return end

    return end(-1), end(+1)


def share_interval(reading: Reading, estimate: Floats, reports: int) -> tuple[Floats, Floats]:
    """The interval of an estimate that is a distribution. It lies in [0, 1].

    Such an estimate is biased near zero, so its interval is that of the linear reading, stretched
    to hold the estimate. A reading below zero counts as zero, or the interval could be empty.
    """
    low, high = score_interval(reading, reading.shares.clip(0, 1), reports)
    return np.minimum(low, estimate).clip(0, 1), np.maximum(high, estimate).clip(0, 1)
