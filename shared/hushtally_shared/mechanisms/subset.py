"""Subset selection (Ye and Barg), with one integer for a signal."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from hushtally_shared.limits import MAX_HASHED_TYPES
from hushtally_shared.mechanisms.base import WindowMechanism
from hushtally_shared.models import Whole
from hushtally_shared.seeds import position


class Subset(WindowMechanism):
    """The seed shuffles the types into a ring, and a signal is a place in that ring.

    The signal stands for the subset of `size` types that starts at its place. Subsets that hold
    the true type are e^ε times as likely as the others.
    """

    kind: Literal["subset"] = "subset"
    size: Annotated[Whole, Field(ge=1)] | None = None
    max_types: ClassVar[int] = MAX_HASHED_TYPES

    @property
    def complete(self) -> bool:
        return self.size is not None

    @property
    def width(self) -> int:
        if self.size is None:
            raise ValueError("the subset's size has not been chosen yet")
        return self.size

    def check(self, types: int, epsilon: float) -> None:
        super().check(types, epsilon)
        if self.size is not None and self.size >= types:
            raise ValueError(f"a subset's size must be below the {types:,} types, not {self.size}")

    def signal_count(self, types: int) -> int:
        return types

    def anchor(self, seed: int, x: int, types: int) -> int:
        return position(seed, x, types)
