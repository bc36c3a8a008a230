"""The square wave of Li, Wang, Lopuhaä-Zwakenberg, Li and Škorić (2020), for ordered bins."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from hushtally_shared.limits import MAX_BINS
from hushtally_shared.mechanisms.base import WindowMechanism
from hushtally_shared.models import Whole


class SquareWave(WindowMechanism):
    """Bin x favours the `size` signals from x up, so neighbouring bins have overlapping windows.

    The last type is "missing". Its window comes after all the others, and overlaps none.
    """

    kind: Literal["square_wave"] = "square_wave"
    size: Annotated[Whole, Field(ge=1, le=MAX_BINS)] | None = None
    max_types: ClassVar[int] = MAX_BINS + 1
    in_release_0_1: ClassVar[bool] = False

    @property
    def complete(self) -> bool:
        return self.size is not None

    @property
    def width(self) -> int:
        if self.size is None:
            raise ValueError("the square wave's size has not been chosen yet")
        return self.size

    def signal_count(self, types: int) -> int:
        return types + 2 * self.width - 2

    def anchor(self, seed: int, x: int, types: int) -> int:
        return x + (self.width - 1) * (1 + (x == types - 1))
