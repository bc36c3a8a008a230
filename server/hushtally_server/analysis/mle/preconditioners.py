"""Preconditioners: factors F with F Fᵀ ≈ (curvature + diag(1 / inverse_barrier))⁻¹."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hushtally_server.analysis.tally import Floats, Integers


class InverseFactor(NamedTuple):
    """Products with Fᵀ and with F. `whiten` also takes a stack of vectors, one in each row."""

    whiten: Callable[[Floats], Floats]
    unwhiten: Callable[[Floats], Floats]


def diagonal(curvature: Floats, inverse_barrier: Floats) -> InverseFactor:
    scale = np.sqrt(inverse_barrier / (1 + inverse_barrier * curvature))
    return InverseFactor(lambda rows: rows * scale, lambda vector: vector * scale)


def blocked(
    curvature: Floats, inverse_barrier: Floats, block: Callable[[Integers], Floats], limit: int
) -> InverseFactor:
    """Exact for the `limit` types where the barrier matters least, and diagonal for the others.

    `block` gives the curvature among chosen types. Near the maximum, the barrier dominates the
    curvature of every type whose share is zero, so the diagonal is enough there.
    """
    rest = diagonal(curvature, inverse_barrier)
    relative_curvature = curvature * inverse_barrier
    chosen = np.argsort(-relative_curvature, kind="stable")[:limit]
    chosen = np.sort(chosen[relative_curvature[chosen] > 1e-3])
    if not len(chosen):
        return rest
    scale = rest.unwhiten(np.ones(len(inverse_barrier)))[chosen]
    factor = _cholesky(block(chosen) * scale * scale[:, None])

    def whiten(rows: Floats) -> Floats:
        result = rest.whiten(rows)
        result[..., chosen] = linalg.lapack.dtrtrs(factor, result[..., chosen].T, trans=1)[0].T
        return result

    def unwhiten(vector: Floats) -> Floats:
        result = vector.copy()
        result[chosen] = linalg.lapack.dtrtrs(factor, vector[chosen])[0]
        return rest.unwhiten(result)

    return InverseFactor(whiten, unwhiten)


def low_rank(tall: Floats, inverse_barrier: Floats) -> InverseFactor:
    """For the curvature tall · tallᵀ, where `tall` has far more rows than columns."""
    scale = np.sqrt(inverse_barrier)
    basis, singular, _ = np.linalg.svd(tall * scale[:, None], full_matrices=False)
    taken = 1 - 1 / np.hypot(1, singular)

    def shrink(rows: Floats) -> Floats:
        result: Floats = rows - (rows @ basis * taken) @ basis.T
        return result

    return InverseFactor(lambda rows: shrink(rows * scale), lambda vector: shrink(vector) * scale)


def _cholesky(matrix: Floats) -> Floats:
    """The Cholesky factor of `matrix`, with its diagonal set to 1 + the least ridge that works."""
    for ridge in 10.0 ** np.arange(-14, 5):
        np.fill_diagonal(matrix, 1 + ridge)
        factor, failed = linalg.lapack.dpotrf(matrix.T)
        if not failed:
            break
    return np.asarray(factor)
