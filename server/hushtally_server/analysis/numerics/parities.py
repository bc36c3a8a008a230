"""The array loops of `multibit_hadamard`, where a report is a few parity checks on the type.

A check is one integer: a row of the code, plus the code's length where the parity must be odd. A
report supports the types that pass all its k checks. The XOR of two checks is again a check, and
the support's indicator is the mean, over all 2ᵏ XORs, of +1 for a pass and −1 for a failure. So a
sum over many reports takes 2ᵏ steps for each, and then one fast transform.
"""

import numpy as np
from numpy.typing import NDArray

from hushtally_server.analysis.numerics.kernels import hadamard_transform, words
from hushtally_server.analysis.tally import Floats, Integers, Seeds

#: One row for each bit of the signal, and one column for each report.
Checks = NDArray[np.int32]

_PIECE_CHECKS = 2**17


def checks_of(seeds: Seeds, signals: Integers, bits: int, length: int) -> Checks:
    """The checks that each report makes, in a code of this length."""
    rows = (words(seeds, bits).T & np.uint64(length - 1)).astype(np.int32)
    parities = (signals >> np.arange(bits)[:, None]) & 1
    return (rows + parities * length).astype(np.int32)


def passes(checks: Checks, types: Integers, length: int) -> NDArray[np.bool_]:
    """Whether each of these types (a row) passes all the checks of each report (a column)."""
    masks = (types + length).astype(np.int32)[:, None]
    failed = np.zeros((len(types), checks.shape[1]), np.uint8)
    for check in checks:
        failed |= np.bitwise_count(masks & check)
    return (~failed & np.uint8(1)).astype(np.bool_)


def add_votes(votes: Floats, checks: Checks, weights: Floats | None = None) -> None:
    """Add each report's weight, by default 1, to `votes` at every XOR of its checks."""
    for piece in _pieces(checks):
        combined = _combine(checks[:, piece])
        each = 1.0 if weights is None else np.tile(weights[piece], len(combined))
        np.add.at(votes, combined.ravel(), each)


def support_from_votes(votes: Floats, bits: int) -> Floats:
    """For each type of the code, the weight of the reports that support it.

    Whole weights give exact results, since the sums stay far below 2⁵³.
    """
    even, odd = np.split(votes, 2, axis=-1)
    return hadamard_transform(even - odd) / (1 << bits)


def vote_values(shares: Floats, bits: int, length: int) -> Floats:
    """What each check adds to the share of the types that a report supports."""
    spectrum = hadamard_transform(np.pad(shares, (0, length - len(shares)))) / (1 << bits)
    return np.concatenate([spectrum, -spectrum])


def sum_votes(values: Floats, checks: Checks) -> Floats:
    """For each report, the sum of `values` over every XOR of its checks."""
    return np.concatenate(
        [values.take(_combine(checks[:, piece])).sum(axis=0) for piece in _pieces(checks)]
    )


def _pieces(checks: Checks) -> list[slice]:
    step = _PIECE_CHECKS >> len(checks)
    return [slice(first, first + step) for first in range(0, checks.shape[1], step)]


def _combine(checks: Checks) -> Integers:
    """The XOR of each subset of a report's checks, the empty one included."""
    combined = np.empty((1 << len(checks), checks.shape[1]), np.int64)
    combined[0] = 0
    for bit, check in enumerate(checks.astype(np.int64)):
        np.bitwise_xor(combined[: 1 << bit], check, out=combined[1 << bit : 2 << bit])
    return combined
