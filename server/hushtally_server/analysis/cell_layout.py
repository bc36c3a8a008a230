"""The cells that remain when some features are kept and the rest are summed over."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hushtally_server.analysis.tally import Floats


@dataclass(frozen=True)
class CellLayout:
    """How types group into cells. A cell is one combination of the kept features' labels.

    `sizes` counts the labels of every feature, and `kept` has the ascending indices of those kept.
    The methods work along the last axis, so a batch of vectors goes through at once.
    """

    sizes: tuple[int, ...]
    kept: tuple[int, ...]

    @classmethod
    def whole(cls, *sizes: int) -> "CellLayout":
        return cls(sizes, tuple(range(len(sizes))))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes[axis] for axis in self.kept)

    @cached_property
    def cells(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def types_per_cell(self) -> int:
        """The number of types in one cell."""
        return math.prod(self.sizes) // self.cells

    def sum(self, values: Floats) -> Floats:
        """From a value for each type to the total of each cell."""
        if self.types_per_cell == 1:
            return values
        batch = values.shape[:-1]
        dropped = tuple(len(batch) + j for j in range(len(self.sizes)) if j not in self.kept)
        totals: Floats = values.reshape(*batch, *self.sizes).sum(axis=dropped)
        return totals.reshape(*batch, self.cells)

    def repeat(self, values: Floats) -> Floats:
        """From a value for each cell to the same value for each of its types."""
        batch = values.shape[:-1]
        slots = [size if j in self.kept else 1 for j, size in enumerate(self.sizes)]
        repeated = np.broadcast_to(values.reshape(*batch, *slots), (*batch, *self.sizes))
        return repeated.reshape(*batch, -1)

    def marginals(self, values: Floats) -> list[Floats]:
        """From a value for each cell to the totals by label of each kept feature."""
        return [self.unfold(values, axis).sum(axis=-1) for axis in range(len(self.kept))]

    def unfold(self, values: Floats, axis: int) -> Floats:
        """Lay the cells out with a row for each label of one kept feature."""
        batch, labels = values.shape[:-1], self.shape[axis]
        blocks = values.reshape(*batch, math.prod(self.shape[:axis]), labels, -1)
        return blocks.swapaxes(-3, -2).reshape(*batch, labels, -1)


def product(factors: list[Floats]) -> Floats:
    """The outer product of a vector for each feature, flattened in type order."""
    result = factors[0]
    for factor in factors[1:]:
        result = (result[..., :, None] * factor[..., None, :]).reshape(*factor.shape[:-1], -1)
    return result
