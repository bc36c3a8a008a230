"""The noise that one report of a table leaves in each quantity that the table serves.

A quantity is what a margin is stated for: the share of one label, flag or candidate that half of
the users have, or the mean of a number that is spread evenly, as a part of its range.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushtally_server.analysis.cell_layout import CellLayout
from hushtally_server.analysis.deadline import check_time
from hushtally_server.analysis.planning.scenario import Population, Scenario
from hushtally_server.analysis.schemes import Scheme, scheme_for
from hushtally_server.analysis.schemes.square_wave import SquareWaveScheme, mean_variance
from hushtally_server.analysis.schemes.symmetric import SymmetricScheme
from hushtally_shared.features import AnyFeature
from hushtally_shared.tables import Axis, Table, type_count

#: The index of a feature, and that of its flag. All the hashes of a text serve one quantity.
Quantity = tuple[int, int]
#: The margin that a design is made for and judged by, where nobody names one.
USUAL_MARGIN = 0.05


def half_bin(feature: AnyFeature) -> float:
    """What a number's margin has beyond its noise, since values may lie anywhere in their bins."""
    return 0.5 / feature.bins if feature.kind == "number" else 0.0


class Noise(NamedTuple):
    """One report's variance, which is infinite where the mechanism cannot tell the quantity."""

    variance: float
    #: The unit in which n times the estimate moves, where the interval allows for that.
    step: float = 0.0


class TableNoise:
    """The noise of a collection's tables. Tables that are alike are worked out once."""

    def __init__(self, features: Sequence[AnyFeature], epsilon: float) -> None:
        self.features, self._epsilon = features, epsilon
        self._known: dict[tuple[object, ...], Noise] = {}

    def of(self, table: Table, axes: Sequence[Axis]) -> dict[Quantity, Noise]:
        """The noise in each quantity of a table that has its mechanism."""
        assert table.mechanism is not None
        mechanism, sizes = table.mechanism.model_dump_json(), tuple(axis.size for axis in axes)
        scheme, noises = None, {}
        for index, axis in enumerate(axes):
            kind = self.features[axis.feature].kind
            key = (mechanism, sizes, index, kind == "number")
            if key not in self._known:
                check_time("the design", "give fewer tables a mechanism of their own")
                scheme = scheme or scheme_for(table.mechanism, type_count(axes), self._epsilon)
                noise_of = mean_noise if kind == "number" else share_noise
                self._known[key] = noise_of(scheme, sizes, index)
            noises[axis.feature, axis.part if kind == "flags" else 0] = self._known[key]
        return noises


def share_noise(scheme: Scheme, sizes: tuple[int, ...], axis: int) -> Noise:
    """The noise in the share of the noisiest label of one axis, where half of the users have it."""
    layout = CellLayout(sizes, (axis,))
    if isinstance(scheme, SymmetricScheme):
        # The closed form saves making arrays over the types of thousands of tables.
        view = scheme.view(layout)
        constant, slope = view.variance_terms(centered=True)
        return Noise(constant + slope / 2 - 1 / 4, view.steps())
    scenario = Scenario(scheme, Population(layout, [np.full(sizes[axis], 1 / sizes[axis])]))
    if not scheme.can_estimate or not scenario.view.identified:
        return Noise(math.inf)
    linear = scenario.linear_estimate()
    variance = np.max(linear.constant + linear.slope / 2 - 1 / 4)
    return Noise(float(variance), float(np.max(linear.step)))


def mean_noise(scheme: Scheme, sizes: tuple[int, ...], axis: int) -> Noise:
    """The noise in the mean of a number that is spread evenly over its bins and never missing."""
    bins = sizes[axis] - 1
    if isinstance(scheme, SquareWaveScheme) and len(sizes) == 1:
        # This gives the same figure, without the slow decompositions of a view.
        return Noise(mean_variance(bins, scheme.epsilon, scheme.size))
    shares = np.append(np.full(bins, 1 / bins), 0)
    scenario = Scenario(scheme, Population(CellLayout(sizes, (axis,)), [shares]))
    if not scheme.can_estimate or not scenario.view.identified:
        return Noise(math.inf)
    # The mean is a ratio, and these are its slopes in the shares.
    slopes = np.append((np.arange(bins) + 0.5) / bins - 0.5, 0)[None]
    return Noise(float(np.vdot(slopes, scenario.covariance(shares[None]).multiply(slopes))))
