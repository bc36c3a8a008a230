"""What a public seed expands to. Nothing here is secret, and privacy never rests on it."""

from functools import lru_cache

MASK = 2**64 - 1
# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
STEP = 0x9E3779B97F4A7C15
FIRST_MULTIPLIER = 0xBF58476D1CE4E5B9
SECOND_MULTIPLIER = 0x94D049BB133111EB

_LANE_BYTES = 16


def format_seed(seed: int) -> str:
    """Write a 64-bit seed in its wire format, which is 16 hex digits.

    Examples
    --------
    >>> format_seed(255)
    '00000000000000ff'
    """
    return f"{seed:016x}"


def word(seed: int, index: int) -> int:
    """Compute one output of the SplitMix64 generator.

    Parameters
    ----------
    seed : int
        The generator's first state.
    index : int
        Which output, from 0.

    Returns
    -------
    int
        A 64-bit word.

    References
    ----------
    G. Steele, D. Lea and C. Flood, "Fast splittable pseudorandom number generators", 2014.

    Examples
    --------
    >>> format_seed(word(0, 0))
    'e220a8397b1dcdaf'
    """
    return _mix(seed + (index + 1) * STEP, MASK)


def position(seed: int, x: int, types: int) -> int:
    """Find a type's place in the shuffle that a seed defines.

    The shuffle sorts each type x by `word(seed, x)`. SplitMix64 never repeats a word within one
    stream, so there are no ties.

    Parameters
    ----------
    seed : int
        The seed of the shuffle.
    x : int
        A type, from 0 to `types` − 1.
    types : int
        The number of types.

    Returns
    -------
    int
        The type's place, from 0.

    Examples
    --------
    >>> [position(0, x, 3) for x in range(3)]
    [2, 1, 0]
    """
    # All the words are computed at once, each in its own 128-bit lane of one long integer, which
    # is about ten times as fast as a loop.
    ones, steps = _lanes(types)
    words = _mix(seed * ones + steps, MASK * ones)
    # Bit 64 of a lane survives the subtraction exactly where its word is below that of x.
    below = (MASK + word(seed, x)) * ones - words
    return (below & (ones << 64)).bit_count()


def _mix(state: int, mask: int) -> int:
    """SplitMix64's output function, applied to every lane that `mask` selects."""
    state &= mask
    state = ((state ^ (state >> 30)) & mask) * FIRST_MULTIPLIER & mask
    state = ((state ^ (state >> 27)) & mask) * SECOND_MULTIPLIER & mask
    return (state ^ (state >> 31)) & mask


@lru_cache(maxsize=8)
def _lanes(types: int) -> tuple[int, int]:
    """Two long integers: one with 1 in every lane, one with (j + 1) × STEP in lane j."""
    ones = (1).to_bytes(_LANE_BYTES, "little") * types
    steps = b"".join(((j + 1) * STEP).to_bytes(_LANE_BYTES, "little") for j in range(types))
    return int.from_bytes(ones, "little"), int.from_bytes(steps, "little")
