"""The array loops that touch every report.

Each works through its reports in pieces that fit the processor's cache, so memory stays bounded.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushtally_server.analysis.tally import Floats, Integers, Seeds
from hushtally_shared.seeds import FIRST_MULTIPLIER, SECOND_MULTIPLIER, STEP

# One row a report. Bit x mod 8 of byte x div 8 is set where the report supports type x.
Packed = NDArray[np.uint8]

_PIECE_WORDS = 32_768


def words(seeds: Seeds, count: int) -> Seeds:
    """The first `count` SplitMix64 words of each seed, one row a seed."""
    steps = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(STEP)
    # NumPy is slow along a short last axis, so few words are laid out column by column.
    state = (steps[:, None] + seeds).T if count < 16 else seeds[:, None] + steps
    shifted = state >> np.uint64(30)
    state ^= shifted
    state *= np.uint64(FIRST_MULTIPLIER)
    state ^= np.right_shift(state, np.uint64(27), out=shifted)
    state *= np.uint64(SECOND_MULTIPLIER)
    state ^= np.right_shift(state, np.uint64(31), out=shifted)
    return state


def count_channel_signals(seeds: Seeds, signals: Integers, channels: int, width: int) -> Integers:
    """The count of each (channel, signal), where a seed picks channel word(0) mod `channels`."""
    counts = np.zeros(channels * width, np.int64)
    for piece in _pieces(len(seeds), 1):
        word = words(seeds[piece], 1)[:, 0]
        # NumPy divides by a constant several times as fast as it takes the remainder.
        word -= word // np.uint64(channels) * np.uint64(channels)
        np.add.at(counts, word.view(np.int64) * width + signals[piece], 1)
    return counts


def count_one_bit_support(seeds: Seeds, signals: Integers, types: int) -> Integers:
    """For each type, the reports whose signal equals that type's bit."""
    counts = np.zeros(types, np.int64)
    for piece in _pieces(len(seeds), -(-types // 16)):
        rows = pack_one_bit_support(seeds[piece], signals[piece], types)
        counts += _sum_columns(np.unpackbits(rows, bitorder="little").reshape(len(rows), -1))[
            :types
        ]
    return counts


def count_subset_support(seeds: Seeds, signals: Integers, types: int, size: int) -> Integers:
    """For each type, the reports whose signal names it."""
    counts = np.zeros(types, np.int64)
    for piece in _pieces(len(seeds), types):
        counts += _sum_columns(_named(seeds[piece], signals[piece], types, size).view(np.uint8))
    return counts


def pack_one_bit_support(seeds: Seeds, signals: Integers, types: int) -> Packed:
    """The types whose bit equals each report's signal. Bits past the last type mean nothing."""
    rows = np.empty((len(seeds), -(-types // 64)), "<u8")
    for piece in _pieces(len(seeds), rows.shape[1]):
        flips = signals[piece].astype(np.uint64) - np.uint64(1)  # All ones for the signal 0.
        rows[piece] = words(seeds[piece], rows.shape[1]) ^ flips[:, None]
    return rows.view(np.uint8)[:, : -(-types // 8)]


def pack_subset_support(seeds: Seeds, signals: Integers, types: int, size: int) -> Packed:
    """The types that each report's signal names."""
    rows = np.empty((len(seeds), -(-types // 8)), np.uint8)
    for piece in _pieces(len(seeds), types):
        named = _named(seeds[piece], signals[piece], types, size)
        rows[piece] = np.packbits(named, axis=1, bitorder="little")
    return rows


def hadamard_transform(values: NDArray[Any]) -> Floats:
    """Along the last axis, whose length is a power of two: Σ_r (−1)^|r AND x| values[r]."""
    # Five rounds of butterflies at a time, as one product with a small Hadamard matrix.
    length = values.shape[-1]
    done = min(length, 32)
    result = values.astype(np.float64, copy=False).reshape(-1, done) @ _hadamard_matrix(done)
    while done < length:
        order = min(length // done, 32)
        result = _hadamard_matrix(order) @ result.reshape(-1, order, done)
        done *= order
    return result.reshape(values.shape)


@cache
def _hadamard_matrix(order: int) -> Floats:
    index = np.arange(order)
    return np.where(np.bitwise_count(index & index[:, None]) & 1, -1.0, 1.0)


def _pieces(reports: int, words_each: int) -> Iterator[slice]:
    length = max(1, _PIECE_WORDS // words_each)
    return (slice(first, first + length) for first in range(0, reports, length))


def _named(seeds: Seeds, signals: Integers, types: int, size: int) -> NDArray[np.bool_]:
    """Whether each report names each type: whether its word lies between the window's ends."""
    keys = words(seeds, types)
    ordered, report = np.sort(keys, axis=1), np.arange(len(seeds))
    first, last = ordered[report, signals], ordered[report, (signals + (size - 1)) % types]
    # Unsigned subtraction wraps around just as the window does.
    keys -= first[:, None]
    return keys <= (last - first)[:, None]


def _sum_columns(bits: NDArray[np.uint8]) -> Integers:
    """Add up rows of zeros and ones, in single bytes for as long as those cannot overflow."""
    bundled = len(bits) // 128 * 128
    sums: Integers = bits[bundled:].sum(axis=0, dtype=np.uint8).astype(np.int64)
    if bundled:
        partial = bits[:bundled].reshape(128, -1, bits.shape[1]).sum(axis=0, dtype=np.uint8)
        sums += partial.sum(axis=0, dtype=np.int64)
    return sums
