"""Which cells can be told from zero, with few false discoveries among them."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hushtally_server.analysis.schemes.base import LinearEstimate
from hushtally_server.analysis.tally import Floats

FALSE_DISCOVERY_RATE = 0.05


def above_noise(linear: LinearEstimate, reports: float | Floats) -> NDArray[np.bool_]:
    """Benjamini and Hochberg's procedure, on each cell's test of a zero share."""
    p_values = zero_share_p_values(linear, reports)
    ordered = np.sort(p_values)
    bounds = FALSE_DISCOVERY_RATE * np.arange(1, len(ordered) + 1) / len(ordered)
    return p_values <= float(bounds[ordered <= bounds].max(initial=-1))


def zero_share_p_values(linear: LinearEstimate, reports: float | Floats) -> Floats:
    """For each cell, the chance of so large an estimate if nobody were in it.

    The noise is taken as a Poisson count with the same variance, in units of the largest step that
    one report can make. That has the right skew where few reports bear on a cell, and the normal
    law would take single reports for discoveries. With many it tends to the normal law.
    """
    expected = np.maximum(reports * linear.constant / np.square(linear.step), 1e-12)
    observed = expected + reports * np.maximum(linear.shares, 0) / linear.step
    # The regularized gamma function is P(Poisson ≥ observed), and also takes fractional counts.
    return np.where(linear.identified, special.gammainc(observed, expected), 1)
