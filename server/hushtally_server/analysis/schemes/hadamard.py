"""The Hadamard scheme: the tally counts each (row, signal), and the fast transform decodes it."""

import math

import numpy as np

from hushtally_server.analysis import mle
from hushtally_server.analysis.compatibility import renamed_arguments
from hushtally_server.analysis.numerics import kernels
from hushtally_server.analysis.schemes.base import draw_multinomial
from hushtally_server.analysis.schemes.symmetric import Noise, SymmetricScheme
from hushtally_server.analysis.tally import Floats, Integers, ReportSource, Seeds, Tally
from hushtally_shared.mechanisms.hadamard import code_length


class HadamardScheme(SymmetricScheme):
    """A report votes +1 for each type whose bit equals the signal, and −1 for the others.

    Over the K − 1 rows, a type's vote has mean c(Kp − 1)/(K − 1), and the product of two types'
    votes has mean −1/(K − 1). That gives the estimate and its covariance.
    """

    kind = "hadamard"
    signals = 2

    def __init__(self, types: int, epsilon: float) -> None:
        self.types, self.epsilon = types, epsilon
        self.length = code_length(types)
        self.rows = self.length - 1
        self.tally_size = 2 * self.rows
        self.contrast = math.tanh(epsilon / 2)
        self.gain = self.contrast * self.length / self.rows
        floor, share = 1 / (self.gain * self.contrast), 1 / self.length
        self.noise = Noise(floor, slope=0, common=-share * (floor + share), cross=share)

    def _count(self, seeds: Seeds, signals: Integers) -> Integers:
        return kernels.count_channel_signals(seeds, signals, self.rows, 2)

    def unbiased(self, rates: Floats) -> Floats:
        votes = np.zeros((*rates.shape[:-1], self.length))
        votes[..., 1:] = rates[..., 0::2] - rates[..., 1::2]
        return kernels.hadamard_transform(votes)[..., : self.types] / self.gain + 1 / self.length

    @renamed_arguments(depth="types_per_cell")
    def step(self, types_per_cell: int) -> float:
        return 2 * types_per_cell / self.gain

    def effective_counts(self, variances: Floats, types_per_cell: int) -> Floats:
        # A direction may rest on one row alone, and one signal of it may be rare.
        return variances / (types_per_cell * self.noise.floor * self.rows)

    def likelihood(self, tally: Tally, reports: ReportSource) -> mle.Likelihood:
        return mle.hadamard_likelihood(tally.counts, self.types, self.epsilon)

    def draw(self, shares: Floats, reports: int, size: int, rng: np.random.Generator) -> Integers:
        padded = np.pad(shares, (0, self.length - self.types))
        mean_vote = self.contrast * kernels.hadamard_transform(padded)[1:]
        return draw_multinomial(
            np.stack([1 + mean_vote, 1 - mean_vote], axis=1).ravel(), reports, size, rng
        )
