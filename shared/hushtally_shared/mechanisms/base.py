"""What every mechanism provides, and the privacy argument of those that favour a window.

A mechanism here only states its probabilities. The code that draws a signal with them, in exact
integer arithmetic, is the SDK's sampler: `client/hushtally_client/_core/sampler.py`. To audit the
privacy promise, read `WindowMechanism` below, `Matrix.check`, and then that file.
"""

import math
from abc import abstractmethod
from typing import ClassVar

from hushtally_shared.limits import MAX_TYPES
from hushtally_shared.models import Request


class BaseMechanism(Request):
    """A family of channels from types to signals. The public seed selects one.

    A type is one combination of labels, and a signal is the integer that a device sends.
    """

    kind: str
    max_types: ClassVar[int] = MAX_TYPES
    #: Clients of release 0.1 refuse any other kind.
    in_release_0_1: ClassVar[bool] = True

    @property
    def complete(self) -> bool:
        """False while a parameter is left for the server to choose."""
        return True

    def check(self, types: int, epsilon: float) -> None:
        """Raise ValueError unless the mechanism can serve `types` types at `epsilon`."""
        if types > self.max_types:
            raise ValueError(
                f"{self.kind} takes at most {self.max_types:,} types, not {types:,}: "
                "use fewer labels, or leave the mechanism for the server to choose"
            )

    @abstractmethod
    def signal_count(self, types: int) -> int:
        """The number of signals. They are the integers from 0 to this number minus 1."""

    def can_send(self, seed: int, signal: int, types: int) -> bool:
        """Whether an honest device with this seed could have sent `signal`."""
        return 0 <= signal < self.signal_count(types)

    @abstractmethod
    def channel(self, seed: int, types: int, epsilon: float) -> list[list[float]]:
        """Work out the probability of each signal for each type.

        Parameters
        ----------
        seed : int
            The public seed of the report's ticket.
        types : int
            The number of combinations of labels.
        epsilon : float
            The privacy parameter of one report.

        Returns
        -------
        list of list of float
            Entry [s][x] is the probability that type x sends signal s.

        Examples
        --------
        >>> from hushtally_shared.mechanisms import RandomizedResponse
        >>> channel = RandomizedResponse().channel(seed=0, types=2, epsilon=math.log(3))
        >>> [[round(probability, 6) for probability in row] for row in channel]
        [[0.75, 0.25], [0.25, 0.75]]
        """


class WindowMechanism(BaseMechanism):
    """A mechanism in which each type favours a cyclic window of signals.

    The window is the `width` signals that count down from `anchor`. Each of them is e^ε times as
    likely as each other signal.

    Privacy: every type's window has the same width, so all columns of the channel hold the same
    two values, whose ratio is e^ε. That is so for any anchor, and therefore for any seed.
    The SDK's sampler, `hushtally_client._core.sampler`, gives the two values integer weights whose
    ratio is at most e^ε, so the bound holds after rounding too.

    References
    ----------
    O. Sheffet, "Locally Private Hypothesis Testing", ICML 2018.
    """

    @property
    def width(self) -> int:
        """How many signals a type favours."""
        return 1

    @abstractmethod
    def anchor(self, seed: int, x: int, types: int) -> int:
        """The signal from which the window of type `x` counts down. It wraps around below 0."""

    def channel(self, seed: int, types: int, epsilon: float) -> list[list[float]]:
        signals, odds = self.signal_count(types), math.exp(epsilon)
        low = 1 / (self.width * odds + signals - self.width)
        anchors = [self.anchor(seed, x, types) for x in range(types)]
        return [
            [low * odds if (anchor - signal) % signals < self.width else low for anchor in anchors]
            for signal in range(signals)
        ]


class BitMechanism(WindowMechanism):
    """A mechanism that sends the bit `anchor`, flipped with probability 1/(1 + e^ε)."""

    def signal_count(self, types: int) -> int:
        return 2
