"""A primal-dual interior-point method: slower than ascent, but for any curvature and polytope.

The unknowns x are the free types' shares p, then a slack for each constraint row. With u = A p, the
maximum is where, for some v, z ≥ 0 and Lagrange multipliers λ,

    E x = (1, 0, …),    Aᵀ v + z = Eᵀ λ,    u v = weights,    x z = 0.

E sums p, and adds each row's product with p to its slack. Mehrotra's predictor and corrector take
Newton steps on these equations while x z shrinks.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hushtally_server.analysis.mle.likelihood import Likelihood, require_time
from hushtally_server.analysis.mle.newton import NewtonSystem
from hushtally_server.analysis.mle.polytope import ROUNDING, Polytope
from hushtally_server.analysis.tally import Floats

_FEWEST_STEPS = 5
_MAX_STEPS = 150
_CHEAP_REFINEMENTS = 24


class Iterate(NamedTuple):
    distribution: Floats
    value: float
    gradient: Floats
    multipliers: Floats  # One for each constraint row.


def follow_path(likelihood: Likelihood, polytope: Polytope) -> Iterator[Iterate]:
    """Points that approach the maximum. They meet the constraints only in the limit."""
    free_types, weights = polytope.free_types, likelihood.weights
    size = len(free_types)
    x = np.concatenate([np.full(size, 1 / size), np.abs(polytope.constraint_rows).mean(axis=1)])
    v = weights / likelihood.forward(polytope.embed(x[:size]))
    gradient = likelihood.adjoint(v)[free_types]
    z = (np.ptp(gradient) + 1e-3 * gradient.max()) / size / x
    multipliers = np.concatenate([[gradient.max()], z[size:]])
    # Below this, x z is lost in the rounding of the gradient.
    least = 4 * ROUNDING * float(weights.sum())
    began, thorough = time.thread_time(), False
    for step in range(_MAX_STEPS):
        x[:size] /= x[:size].sum()
        distribution = polytope.embed(x[:size].copy())
        u = likelihood.forward(distribution)
        gradient = likelihood.adjoint(weights / u)
        value = float((weights * np.log(u)).sum())
        yield Iterate(distribution, value, gradient, np.maximum(multipliers[1:], 0))

        require_time((time.thread_time() - began) / (step + 1) * max(0, _FEWEST_STEPS - step))
        newton = NewtonSystem(likelihood, polytope, v / u, x / z, thorough)
        primal_residual = -polytope.forward(x)
        primal_residual[0] += 1
        dual_residual = -polytope.adjoint(multipliers)
        dual_residual[:size] += gradient[free_types]
        tolerance = 0.1 * z + least / 4
        tolerance[:size] += ROUNDING * gradient[free_types]

        dx, _ = newton.solve(dual_residual, primal_residual, tolerance)
        dz = -z - z / x * dx
        step_length = min(1, _max_step(x, dx), _max_step(z, dz))
        centering = max(float((x + step_length * dx) @ (z + step_length * dz) / (x @ z)) ** 2, 1e-3)
        centering = min(centering, 0.9)

        # Meeting the constraints no faster than x z shrinks keeps the multipliers bounded even
        # where the polytope has no interior.
        barrier = (max(centering * (x @ z), least) / len(x) - step_length * dx * dz) / x
        dx, d_multipliers = newton.solve(
            dual_residual + barrier, (1 - centering) * primal_residual, tolerance
        )
        dz = barrier - z - z / x * dx
        dv = likelihood.forward(polytope.embed(dx[:size]))
        dv += u
        dv *= -v
        dv += weights
        dv /= u
        step_length = min(1, 0.99 * min(_max_step(x, dx), _max_step(z, dz), _max_step(v, dv)))
        x, z = x + step_length * dx, z + step_length * dz
        multipliers = multipliers + step_length * d_multipliers
        dv *= step_length
        v += dv
        thorough = thorough or newton.refinements > _CHEAP_REFINEMENTS
        del newton, dv


def _max_step(values: Floats, change: Floats) -> float:
    """The longest step that keeps positive values positive."""
    return 1 / max(-float((change / values).min()), 1e-9)
