"""The paper's general schemes: any channels that meet ε."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from hushtally_shared.limits import MAX_MATRIX_ENTRIES
from hushtally_shared.mechanisms.base import BaseMechanism
from hushtally_shared.models import Items, Number
from hushtally_shared.seeds import word

# Matrices arrive as rounded decimals, so a column's sum and a row's ratio may be off by this much.
# That costs no privacy: the SDK's sampler adjusts its integer weights until they meet ε exactly.
TOLERANCE = 1e-9

Probability = Annotated[Number, Field(ge=0, le=1)]


class Matrix(BaseMechanism):
    """The seed picks a matrix. The signal is drawn from the true type's column.

    Privacy: `check` refuses a matrix with a row whose entries differ by more than a factor e^ε.
    """

    kind: Literal["matrix"] = "matrix"
    matrices: Annotated[Items[Items[Items[Probability]]], Field(min_length=1)]

    @field_validator("matrices", mode="before")
    @classmethod
    def _within_limit(cls, matrices: Any) -> Any:
        try:
            entries = sum(len(row) for matrix in matrices for row in matrix)
        except TypeError:
            return matrices  # The field's own validation names the wrong shape.
        if entries > MAX_MATRIX_ENTRIES:
            raise ValueError(
                f"the matrices hold {entries:,} entries, and the limit is {MAX_MATRIX_ENTRIES:,}"
            )
        return matrices

    def check(self, types: int, epsilon: float) -> None:
        super().check(types, epsilon)
        signals = self.signal_count(types)
        if signals < 2:
            raise ValueError("a matrix needs a row for each signal, and at least 2 signals")
        for index, matrix in enumerate(self.matrices):
            if len(matrix) != signals or any(len(row) != types for row in matrix):
                raise ValueError(
                    f"matrix {index} must have {signals} rows, one for each signal, "
                    f"of {types} numbers, one for each type"
                )
            _check_columns(index, matrix)
            _check_rows(index, matrix, epsilon)

    def signal_count(self, types: int) -> int:
        return len(self.matrices[0])

    def index(self, seed: int) -> int:
        """The index of the matrix that the seed picks."""
        return word(seed, 0) % len(self.matrices)

    def can_send(self, seed: int, signal: int, types: int) -> bool:
        matrix = self.matrices[self.index(seed)]
        # A row that meets ε is zero for all types or for none.
        return 0 <= signal < len(matrix) and matrix[signal][0] > 0

    def channel(self, seed: int, types: int, epsilon: float) -> list[list[float]]:
        return [list(row) for row in self.matrices[self.index(seed)]]


def _check_columns(index: int, matrix: list[list[float]]) -> None:
    for x, column in enumerate(zip(*matrix, strict=True)):
        total = math.fsum(column)
        if abs(total - 1) > TOLERANCE:
            raise ValueError(f"column {x} of matrix {index} sums to {total!r}, and must sum to 1")


def _check_rows(index: int, matrix: list[list[float]], epsilon: float) -> None:
    for signal, row in enumerate(matrix):
        low, high = min(row), max(row)
        if high > 0 and (low == 0 or math.log(high) - math.log(low) > epsilon + TOLERANCE):
            raise ValueError(
                f"matrix {index} does not meet epsilon = {epsilon:g}: row {signal} runs from "
                f"{low!r} to {high!r}, a ratio above e^epsilon = {math.exp(epsilon):.10g}"
            )
