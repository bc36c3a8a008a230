"""The nearest distribution to a vector."""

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
