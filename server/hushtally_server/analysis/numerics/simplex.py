"""From a noisy vector to a distribution."""

import numpy as np

from hushtally_server.analysis.tally import Floats


def project(points: Floats) -> Floats:
    """The Euclidean projection onto the probability simplex, along the last axis."""
    points = points - points.max(axis=-1, keepdims=True)
    ordered = -np.sort(-points, axis=-1)
    # The shift that leaves a sum of 1 is the largest of those that do so for the top k alone.
    shifts = (ordered.cumsum(axis=-1) - 1) / np.arange(1, points.shape[-1] + 1)
    projected: Floats = np.maximum(points - shifts.max(axis=-1, keepdims=True), 0)
    return projected


def shrink_toward_uniform(estimate: Floats, noise: float) -> Floats:
    """A distribution about as uneven as the true one, where `noise` is the total variance.

    Noise adds its variance to an estimate's squared distance from uniform, so that much is removed.
    """
    deviation = estimate - estimate.mean()
    signal = 1 - noise / max(float((deviation**2).sum()), 1e-300)
    return project(np.sqrt(max(signal, 0)) * deviation)
