"""The likelihood of `multibit_hadamard`, whose sums over the types go through the transform."""

import numpy as np
from numpy.typing import NDArray

from hushtally_server.analysis.mle.likelihood import Likelihood
from hushtally_server.analysis.mle.supports import Block, SupportLikelihood
from hushtally_server.analysis.numerics import parities
from hushtally_server.analysis.numerics.kernels import Packed
from hushtally_server.analysis.tally import Floats, Integers, ReportSource, Seeds
from hushtally_shared.mechanisms.hadamard import code_length


def multibit_hadamard_likelihood(
    reports: ReportSource, count: int, types: int, bits: int, epsilon: float
) -> Likelihood:
    """The likelihood of `multibit_hadamard` reports.

    Parameters
    ----------
    reports : ReportSource
        Gives the reports as chunks of (seeds, signals). It is called once.
    count : int
        The number of reports that it gives.
    types : int
        The number of types.
    bits : int
        The number of bits in a signal.
    epsilon : float
        The mechanism's ε.

    Returns
    -------
    Likelihood
        For `maximize`.

    Examples
    --------
    >>> reports = [(np.array([7], dtype=np.uint64), np.array([0]))]
    >>> likelihood = multibit_hadamard_likelihood(lambda: reports, 1, 100, 2, np.log(3))
    >>> likelihood.forward(np.eye(100)[0]).round(2)  # Type 0 has the bits 00 under every seed.
    array([0.5])
    """
    length, signals = code_length(types), 1 << bits

    def checks(seeds: Seeds, sent: Integers) -> parities.Checks:
        return parities.checks_of(seeds, sent, bits, length).T

    def pack(seeds: Seeds, sent: Integers) -> Packed:
        supported = parities.passes(checks(seeds, sent).T, np.arange(types), length)
        return np.packbits(supported, axis=0, bitorder="little").T

    # A packed row costs a look-up for every 8 types, and the transform one for every signal.
    if types <= 8 * signals:
        return SupportLikelihood(
            reports, count, types, pack, epsilon, likely_signals=1, signals=signals
        )
    return _Transformed(reports, count, types, checks, epsilon, likely_signals=1, signals=signals)


class _Transformed(SupportLikelihood):
    """A block holds each report's parity checks, in place of the types that it supports."""

    @property
    def bits(self) -> int:
        return self.signals.bit_length() - 1

    @property
    def length(self) -> int:
        return code_length(self.types)

    @property
    def row_bytes(self) -> int:
        return 4 * self.bits

    @property
    def cost_of_a_pass(self) -> int:
        return len(self.weights) * (2 * self.signals + 4) + 32 * self.length

    def _tables(self, vector: Floats) -> Floats:
        values = self.gain * parities.vote_values(vector, self.bits, self.length)
        # Every report sums one entry for each signal, so each entry takes a part of the baseline.
        return values + self.baseline * float(vector.sum()) / self.signals

    def _gather(self, block: Block, tables: Floats) -> Floats:
        return parities.sum_votes(tables, block)

    def _empty_sums(self) -> Floats:
        return np.zeros(2 * self.length)

    def _scatter(self, sums: Floats, block: Block, values: Floats) -> None:
        parities.add_votes(sums, block, values)

    def _by_type(self, sums: Floats) -> Floats:
        supported = parities.support_from_votes(sums, self.bits)[: self.types]
        return self.baseline * float(sums.sum()) / self.signals + self.gain * supported

    def _supported(self, block: Block, chosen: Integers) -> NDArray[np.uint8]:
        return parities.passes(block, chosen, self.length).view(np.uint8)
