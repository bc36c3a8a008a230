"""Reports with two likelihoods: the product's, and a dense one read off `mechanism.channel`."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from hushtally_server.analysis import mle, scheme_for
from hushtally_server.analysis.schemes.registry import MECHANISMS
from hushtally_shared.questions import Constraint


@dataclass
class Case:
    likelihood: mle.Likelihood
    rows: np.ndarray  # The probability of each outcome under each type.
    weights: np.ndarray

    @property
    def uniform(self):
        return np.full(self.rows.shape[1], 1 / self.rows.shape[1])

    def value(self, p):
        return self.weights @ np.log(np.maximum(self.rows @ p, 1e-300))

    def gradient(self, p):
        return self.weights / np.maximum(self.rows @ p, 1e-30) @ self.rows


def bound(coefficients, low=None, high=None):
    limits = {"min": low, "max": high}
    limits = {side: float(limit) for side, limit in limits.items() if limit is not None}
    return Constraint(coefficients=[float(c) for c in coefficients], **limits)


def simulate(kind, truth, reports, epsilon, random):
    types = len(truth)
    matrices = np.exp(epsilon / 2 * random.random((3, 4, types)))
    matrices /= matrices.sum(axis=1, keepdims=True)
    parameters = {
        "subset": {"size": int(random.integers(1, types))},
        "matrix": {"matrices": matrices.tolist()},
    }
    mechanism = MECHANISMS[kind].complete(parameters.get(kind, {}), types, epsilon)
    seeds = random.integers(2**64, size=reports, dtype=np.uint64)
    signals, rows = np.zeros(reports, np.int64), np.zeros((reports, types))
    for index, x in enumerate(random.choice(types, reports, p=truth)):
        channel = np.array(mechanism.channel(int(seeds[index]), types, epsilon))
        signals[index] = random.choice(len(channel), p=channel[:, x])
        rows[index] = channel[signals[index]]
    scheme = scheme_for(mechanism, types, epsilon)
    likelihood = scheme.likelihood(scheme.tally(seeds, signals), lambda: [(seeds, signals)])
    return Case(likelihood, rows, np.ones(reports))


def from_matrices(matrices, counts):
    matrices, counts = np.array(matrices, float), np.array(counts)
    rows = matrices.reshape(len(counts), -1)
    return Case(mle.matrix_likelihood(matrices, counts), rows[counts > 0], counts[counts > 0])


def linear(constraints, types):
    """The constraints and Σp = 1, each scaled to a largest coefficient of 1."""
    rows, lows, highs = [np.ones(types)], [1], [1]
    for one in constraints:
        scale = np.abs(one.coefficients).max() or 1
        rows.append(np.array(one.coefficients) / scale)
        lows.append(-np.inf if one.min is None else one.min / scale)
        highs.append(np.inf if one.max is None else one.max / scale)
    return np.array(rows), np.array(lows), np.array(highs)


def generic_maximum(case, constraints=()):
    """By SciPy's SLSQP."""
    parts = zip(*linear(constraints, len(case.uniform)), strict=True)
    total = case.weights.sum()
    result = optimize.minimize(
        lambda p: (-case.value(p) / total, -case.gradient(p) / total),
        case.uniform,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(0, 1),
        constraints=[optimize.LinearConstraint(*part) for part in parts],
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return case.value(result.x)


def assert_certified(case, fit, constraints=()):
    """Check every claim of the fit, its gap by a linear program of SciPy's."""
    p = fit.distribution
    rows, lows, highs = linear(constraints, len(p))
    assert p.min() >= 0
    assert (lows - 1e-8 <= rows @ p).all()
    assert (rows @ p <= highs + 1e-8).all()
    assert np.isclose(fit.log_likelihood, case.value(p), rtol=1e-10, atol=1e-8)
    slopes = case.gradient(p) - case.gradient(p) @ p
    best = optimize.milp(-slopes, constraints=optimize.LinearConstraint(rows, lows, highs))
    assert 0 <= fit.gap <= 0.01
    # HiGHS may break a constraint by 1e-7, and gains that share of the steepest slope.
    assert -best.fun <= fit.gap + 1e-6 + (1e-7 * np.abs(slopes).max() if constraints else 0)
