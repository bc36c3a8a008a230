"""The distributions that meet the constraints, and how far from the best of them a point is."""

from collections.abc import Sequence

import numpy as np

from hushtally_server.analysis.errors import Infeasible
from hushtally_server.analysis.tally import Floats
from hushtally_shared.questions import Constraint

INFEASIBLE_MESSAGE = (
    "the constraints are infeasible: no distribution meets them all, so loosen or drop one"
)
ROUNDING = 8 * float(np.finfo(np.float64).eps)
# Numbers this close, relative to their size, differ only by how they were written or added up.
_RELATIVE_TOLERANCE = 1e-14
# Each bound is loosened by this much, so that rounding cannot empty a polytope with no interior.
_CONSTRAINT_MARGIN = 1e-12


class Polytope:
    """The distributions p that are 0 outside `free_types`, and have W p ≤ 0.

    W is `constraint_rows`. Since p sums to 1, the bound c · p ≤ b is the row c − b.
    """

    def __init__(self, types: int, constraints: Sequence[Constraint]) -> None:
        pairs = [pair for constraint in constraints for pair in _rows_of(constraint)]
        rows = np.array([row for row, _ in pairs]).reshape(-1, types)
        levels = np.array([level for _, level in pairs])
        self.types, self.free_types = types, np.arange(types)
        # A row with no negative entry holds only where its positive types have no share at all.
        while (forced_to_zero := (rows[(rows >= 0).all(axis=1)] > 0).any(axis=0)).any():
            if forced_to_zero.all():
                raise Infeasible(INFEASIBLE_MESSAGE)
            rows, self.free_types = (
                rows[:, ~forced_to_zero],
                self.free_types[~forced_to_zero],
            )
        binding = (rows > 0).any(axis=1)
        rows, levels = rows[binding], levels[binding]
        # Where a bound is tight its positive and negative terms cancel, so each row is scaled by
        # the smaller of the two.
        up, down = rows.max(axis=1), -rows.min(axis=1)
        unit = np.max([np.minimum(up, down), 1e-12 * np.maximum(up, down), 1e-2 * levels], axis=0)
        self.equations = np.vstack(
            [np.ones(len(self.free_types)), rows / unit[:, None] - _CONSTRAINT_MARGIN]
        )
        self.constraint_rows = self.equations[1:]

    def forward(self, x: Floats) -> Floats:
        """E x, where x is the free shares p and then a slack for each row: Σp, then W p + slack."""
        result = self.equations @ x[: len(self.free_types)]
        result[1:] += x[len(self.free_types) :]
        return result

    def adjoint(self, multipliers: Floats) -> Floats:
        """Eᵀ multipliers."""
        return np.concatenate([multipliers @ self.equations, multipliers[1:]])

    def embed(self, shares: Floats) -> Floats:
        """Put values of the free types among all the types, along the last axis."""
        if len(self.free_types) == self.types:
            return shares
        full = np.zeros((*shares.shape[:-1], self.types))
        full[..., self.free_types] = shares
        return full

    def violation(self, distribution: Floats) -> float:
        """By how much the distribution breaks its worst constraint, or 0."""
        if np.delete(distribution, self.free_types).any():
            return np.inf
        return float((self.constraint_rows @ distribution[self.free_types]).max(initial=0))

    def gap(
        self, distribution: Floats, gradient: Floats, multipliers: Floats | None = None
    ) -> float:
        """An upper bound on gradient · (q − distribution) for every q in the polytope.

        For any multipliers y ≥ 0, gradient · q ≤ (gradient − Wᵀy) · q, which is at most that
        vector's largest entry. So the bound holds however badly a solver chose y.
        """
        slopes = gradient[self.free_types] * (1 + ROUNDING)
        if multipliers is not None:
            # A huge slope may cancel against its multiplier. Raising the multipliers slightly
            # covers the rounding error of that subtraction.
            slopes += (
                (1 + 4 * ROUNDING)
                * multipliers
                @ (ROUNDING * np.abs(self.constraint_rows) - self.constraint_rows)
            )
        # A point just outside the polytope can give a negative bound, which counts as an error too.
        return abs(float(slopes.max() - (gradient * distribution).sum()))

    def is_proved_empty_by(self, multipliers: Floats) -> bool:
        """Whether the multipliers y ≥ 0 prove the polytope empty: Wᵀy > 0 for every type."""
        return bool(
            (
                multipliers @ self.constraint_rows
                > _RELATIVE_TOLERANCE * (multipliers @ np.abs(self.constraint_rows))
            ).all()
        )


def _rows_of(constraint: Constraint) -> list[tuple[Floats, float]]:
    """The constraint row of each bound, with the size of the bound on the same scale."""
    coefficients = np.array(constraint.coefficients, dtype=np.float64)
    rows = []
    for sign, bound in ((1, constraint.max), (-1, constraint.min)):
        if bound is not None:
            # A power of two rounds nothing, and keeps the difference from overflowing.
            shift = -np.frexp(max(np.abs(coefficients).max(), abs(bound)))[1]
            level = np.ldexp(bound, shift)
            row = sign * (np.ldexp(coefficients, shift) - level)
            rows.append(
                (np.where(np.abs(row) > _RELATIVE_TOLERANCE * abs(level), row, 0), abs(level))
            )
    return rows
