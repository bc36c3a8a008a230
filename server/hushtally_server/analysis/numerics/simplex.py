"""From a noisy vector to a distribution."""

import numpy as np
from scipy import optimize

from hushtally_server.analysis.tally import Floats


def project(points: Floats) -> Floats:
    """The Euclidean projection onto the probability simplex, along the last axis."""
    points = points - points.max(axis=-1, keepdims=True)
    ordered = -np.sort(-points, axis=-1)
    # The shift that leaves a sum of 1 is the largest of those that do so for the top k alone.
    shifts = (ordered.cumsum(axis=-1) - 1) / np.arange(1, points.shape[-1] + 1)
    projected: Floats = np.maximum(points - shifts.max(axis=-1, keepdims=True), 0)
    return projected


def least_squares_distribution(matrix: Floats, target: Floats) -> Floats:
    """The distribution p for which `matrix` @ p is nearest to `target`."""
    # Where p sums to 1, the residual is this matrix times p. Scaling p then changes nothing but
    # the residual's length, so one more row can ask for a sum near 1 without biasing the answer.
    residuals = matrix - target[:, None]
    residuals /= max(float(np.abs(residuals).max()), 1e-300)
    rows = np.vstack([residuals, np.ones(matrix.shape[1])])
    weights, _ = optimize.nnls(rows, np.append(np.zeros(len(target)), 1), maxiter=100 * len(rows))
    distribution: Floats = weights / weights.sum()
    return distribution


def shrink_toward_uniform(estimate: Floats, noise: float) -> Floats:
    """A distribution about as uneven as the true one, where `noise` is the total variance.

    Noise adds its variance to an estimate's squared distance from uniform, so that much is removed.
    """
    deviation = estimate - estimate.mean()
    signal = 1 - noise / max(float((deviation**2).sum()), 1e-300)
    return project(np.sqrt(max(signal, 0)) * deviation)
