"""Projected gradient ascent on the simplex: a few passes where L is nearly quadratic."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from hushtally_server.analysis.mle.likelihood import Likelihood, water_fill
from hushtally_server.analysis.tally import Floats

# A distribution, with L and its gradient there.
Point = tuple[Floats, float, Floats]


def ascend(likelihood: Likelihood, start: Floats) -> Iterator[Point]:
    """Every point tried, without end, by Birgin, Martínez and Raydan's spectral method.

    Steps are scaled by the expected curvature, so the first is one of Fisher scoring.
    """
    information = likelihood.information(start)
    if information is None:
        return
    here = start
    value, gradient = likelihood.evaluate(here)
    yield here, value, gradient
    recent, step_size = deque([value], maxlen=8), 1.0
    while True:
        slopes = gradient - gradient @ here
        there = water_fill(here + step_size * slopes / information, 1 / information)
        while True:
            value, reached = likelihood.evaluate(there)
            yield there, value, reached
            # The last steps gain less than the rounding of L, so a loss that small is accepted.
            if value >= min(recent) - 1e-13 * abs(value):
                break
            there = here + (there - here) / 4
        step, change = there - here, gradient - reached
        curvature = float(step @ (change - change @ there))
        if curvature > 0:
            step_size = float(np.clip(step @ (information * step) / curvature, 1e-9, 1e6))
        here, gradient = there, reached
        recent.append(value)
