"""The one-bit scheme: the tally counts, for each type, the signals that equal its bit."""

import math

import numpy as np

from hushtally_server.analysis import mle
from hushtally_server.analysis.numerics import kernels
from hushtally_server.analysis.schemes.symmetric import SupportScheme
from hushtally_server.analysis.tally import Floats, Integers, ReportSource, Seeds, Tally


class OneBitScheme(SupportScheme):
    """The paper's θ is 2·rates − 1, and its η is `gain`. The unbiased estimate is θ/2η."""

    kind = "one_bit"
    needs_reports = True
    signals = 2

    def __init__(self, types: int, epsilon: float) -> None:
        gain = math.tanh(epsilon / 2) / 2
        super().__init__(types, 0.5, gain, pair_hit=(0.5 + gain) / 2, pair_miss=0.25)
        self.epsilon = epsilon

    def _count(self, seeds: Seeds, signals: Integers) -> Integers:
        return kernels.count_one_bit_support(seeds, signals, self.types)

    def likelihood(self, tally: Tally, reports: ReportSource) -> mle.Likelihood:
        return mle.one_bit_likelihood(reports, tally.reports, self.types, self.epsilon)

    def draw(self, shares: Floats, reports: int, size: int, rng: np.random.Generator) -> Integers:
        return self.draw_independently(shares, reports, size, rng)
