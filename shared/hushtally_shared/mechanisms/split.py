"""A few public splits of the types into halves, after RAPTOR (Acharya et al.)."""

from typing import Annotated, Literal

from pydantic import Field

from hushtally_shared.limits import MAX_SPLIT_SEEDS
from hushtally_shared.mechanisms.base import BitMechanism
from hushtally_shared.models import Items, Seed
from hushtally_shared.seeds import position, word


class Split(BitMechanism):
    """The report's seed picks a halving. The signal is the true type's half, randomized.

    A halving divides the types into two halves at random, and each of `seeds` defines one.
    """

    kind: Literal["split"] = "split"
    seeds: Annotated[Items[Seed], Field(min_length=1, max_length=MAX_SPLIT_SEEDS)] | None = None

    @property
    def complete(self) -> bool:
        return self.seeds is not None

    @property
    def halvings(self) -> list[int]:
        """The seed of each halving."""
        if self.seeds is None:
            raise ValueError("the split's seeds have not been drawn yet")
        return [int(seed, 16) for seed in self.seeds]

    def anchor(self, seed: int, x: int, types: int) -> int:
        halvings = self.halvings
        return int(position(halvings[word(seed, 0) % len(halvings)], x, types) < types // 2)
