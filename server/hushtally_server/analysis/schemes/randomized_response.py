"""Randomized response: the tally counts each signal."""

import math

import numpy as np

from hushtally_server.analysis import mle
from hushtally_server.analysis.schemes.base import draw_multinomial
from hushtally_server.analysis.schemes.symmetric import SupportScheme
from hushtally_server.analysis.tally import Floats, Integers, ReportSource, Seeds, Tally


class RandomizedResponseScheme(SupportScheme):
    """Signals follow φ(p) = ρ + γp. Here ρ is `miss` and γ is `gain`."""

    kind = "randomized_response"

    def __init__(self, types: int, epsilon: float) -> None:
        miss = 1 / (types + math.expm1(epsilon))
        super().__init__(types, miss, math.expm1(epsilon) * miss, pair_hit=0, pair_miss=0)
        self.epsilon, self.signals = epsilon, types

    def _count(self, seeds: Seeds, signals: Integers) -> Integers:
        return np.bincount(signals, minlength=self.types)

    def likelihood(self, tally: Tally, reports: ReportSource) -> mle.Likelihood:
        return mle.response_likelihood(tally.counts, self.epsilon)

    def draw(self, shares: Floats, reports: int, size: int, rng: np.random.Generator) -> Integers:
        return draw_multinomial(self.miss + self.gain * shares, reports, size, rng)
