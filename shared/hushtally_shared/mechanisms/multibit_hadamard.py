"""Several coordinates of a Hadamard code, which waste less of a large ε than one does."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from hushtally_shared.limits import MAX_HADAMARD_BITS
from hushtally_shared.mechanisms.base import WindowMechanism
from hushtally_shared.mechanisms.hadamard import code_length
from hushtally_shared.models import Whole
from hushtally_shared.seeds import word


class MultibitHadamard(WindowMechanism):
    """The seed picks `bits` rows. The signal is the true type's bits there, randomized as one.

    The rows are independent and uniform, row 0 included, so any two types have the same bits with
    probability exactly 2^−bits.
    """

    kind: Literal["multibit_hadamard"] = "multibit_hadamard"
    bits: Annotated[Whole, Field(ge=1, le=MAX_HADAMARD_BITS)] | None = None
    in_release_0_1: ClassVar[bool] = False

    @property
    def complete(self) -> bool:
        return self.bits is not None

    @property
    def rows(self) -> int:
        """How many rows a seed picks."""
        if self.bits is None:
            raise ValueError("the number of bits has not been chosen yet")
        return self.bits

    def signal_count(self, types: int) -> int:
        return 1 << self.rows

    def anchor(self, seed: int, x: int, types: int) -> int:
        rows = (word(seed, index) % code_length(types) for index in range(self.rows))
        return sum(((row & x).bit_count() & 1) << index for index, row in enumerate(rows))
