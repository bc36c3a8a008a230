"""What analyses read: tallies always, and the reports themselves for two exact MLEs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Seeds = NDArray[np.uint64]

# Gives the reports, as chunks of (seeds, signals) of any length. It is called at most once.
ReportSource = Callable[[], Iterable[tuple[Seeds, Integers]]]


@dataclass(frozen=True, eq=False)
class Tally:
    """The additive summary of some reports. The scheme says what `counts` counts."""

    reports: int
    counts: Integers

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.reports + other.reports, self.counts + other.counts)

    @property
    def rates(self) -> Floats:
        """The counts for each report. Their mean is affine in the distribution."""
        return self.counts / self.reports
