"""The only place where a true value meets the private coins.

Every probability is a ratio of integers, and every draw is a uniform integer that is read from the
operating system at that moment. No generator or pool lives in this process, so there is nothing
to seed and nothing for a fork to repeat.

Why a signal is ε-private, for any seed that a server may choose:

- For a `WindowMechanism`, every type gives `width` signals the weight `high` and the others the
  weight `low`, so all types have the same total. The type only moves the window. Two types'
  chances of one signal therefore differ by at most high/low, which `window_weights` keeps at or
  below `odds_below(ε)` ≤ e^ε. `hushtally_shared.mechanisms.base` describes these channels.
- For a `Matrix`, `matrix_weights` gives all types the same total, and checks in integers that no
  two weights of one signal differ by more than that same ratio.
- In a questionnaire the seed alone picks the table, and the signal depends on the value only
  through that table's type. So the same bound holds between any two whole values.

`tests/client/test_sampler.py` reads these probabilities off the real functions, and
`tests/client/test_audit.py` measures them with real coins.
"""

import math
import os
import secrets
from bisect import bisect_right
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hushtally_shared.definition import Definition
    from hushtally_shared.mechanisms import Matrix, Mechanism, WindowMechanism

Randomizer = Callable[[int, int], int]
#: A value as integers: for each feature, its label or bin, or each of its flags or hashes.
Digits = Sequence[Sequence[int]]

_COIN_BYTES = 16
_SCALE = 1 << 8 * _COIN_BYTES


def randomizer(definition: "Definition") -> Randomizer:
    """The function `(seed, x) -> signal` that randomizes type `x` under a public seed.

    Each call spends the definition's ε afresh. Apps use `Client`, which keeps the record of that.

    Parameters
    ----------
    definition : Definition
        The full definition of a collection that is not a questionnaire.

    Returns
    -------
    callable
        It takes a ticket's seed and a type, both integers, and returns the signal.

    References
    ----------
    O. Sheffet, "Locally Private Hypothesis Testing", ICML 2018.

    Examples
    --------
    >>> from hushtally_shared.definition import CollectionSpec, Definition
    >>> coin = {"name": "coin", "labels": ["heads", "tails"]}
    >>> spec = CollectionSpec(name="c", features=[coin], epsilon=1.0, mechanism={"kind": "one_bit"})
    >>> randomizer(Definition.of(spec))(0x0123456789ABCDEF, 1) in (0, 1)
    True
    """
    types = definition.types  # It raises for a questionnaire.
    [(mechanism, _)] = definition.complete_tables()
    return _type_randomizer(mechanism, types, odds_below(definition.epsilon))


def value_randomizer(definition: "Definition") -> Callable[[int, Digits], int]:
    """The function `(seed, digits) -> signal`, which randomizes the table that the seed picks."""
    odds, pick = odds_below(definition.epsilon), definition.table_picker()
    tables = [
        (axes, _type_randomizer(mechanism, math.prod(axis.size for axis in axes), odds))
        for mechanism, axes in definition.complete_tables()
    ]

    def randomize(seed: int, digits: Digits) -> int:
        index, table_seed = pick(seed)
        axes, randomize_type = tables[index]
        x = 0
        for feature, part, size in axes:
            x = x * size + digits[feature][part]
        return randomize_type(table_seed, x)

    return randomize


def _type_randomizer(mechanism: "Mechanism", types: int, odds: Fraction) -> Randomizer:
    if mechanism.kind == "matrix":
        return _matrix_randomizer(mechanism, types, odds)
    return _window_randomizer(mechanism, types, odds)


def odds_below(epsilon: float) -> Fraction:
    """A rational at most e^ε, whether ε is read as a double or as a decimal.

    It is a partial sum of the exponential series with each term rounded down. All terms are
    positive, so both steps can only lower it.
    """
    exponent = min(Fraction(epsilon), Fraction(repr(epsilon)))
    total, term, order = 0, _SCALE, 0
    while term:
        total += term
        order += 1
        term = math.floor(term * exponent / order)
    return Fraction(total, _SCALE)


def window_weights(signals: int, width: int, odds: Fraction) -> tuple[int, int]:
    """The weight of a signal inside the window, and of one outside it.

    `low` is rounded up and `high` down, so high/low ≤ odds. Together the weights fall short of the
    coin's range by less than `width`, so a draw is all but never repeated.
    """
    low = math.ceil(_SCALE / (width * odds + signals - width))
    high = (_SCALE - (signals - width) * low) // width
    return high, low


def matrix_weights(matrix: list[list[float]], odds: Fraction) -> list[list[int]]:
    """Integer weights [signal][type]: columns of one sum, and rows whose ratios are ≤ `odds`.

    A valid matrix may miss its ε by a rounding error. Each row that does gets the least addition,
    the same for all types, that repairs it. That mixes every column with one common column.
    """
    rows = zip(*(_scale(column) for column in zip(*matrix, strict=True)), strict=True)
    above, below = odds.as_integer_ratio()
    weights = []
    for row in rows:
        excess = max(row) * below - min(row) * above
        lift = max(0, -(-excess // (above - below)))
        weights.append([weight + lift for weight in row])
    if any(max(row) * below > min(row) * above for row in weights):
        raise ArithmeticError("the matrix's integer weights do not meet its epsilon")
    return weights


def _scale(column: tuple[float, ...]) -> list[int]:
    """Integers in the column's proportions that sum to exactly _SCALE."""
    factor = _SCALE / math.fsum(column)
    weights = [int(probability * factor) for probability in column]
    weights[weights.index(max(weights))] += _SCALE - sum(weights)
    return weights


def _window_randomizer(mechanism: "WindowMechanism", types: int, odds: Fraction) -> Randomizer:
    signals, width, anchor = mechanism.signal_count(types), mechanism.width, mechanism.anchor
    high, low = window_weights(signals, width, odds)
    inside = width * high
    total = inside + (signals - width) * low
    from_bytes = int.from_bytes

    def randomize(seed: int, x: int) -> int:
        if not 0 <= x < types:
            raise _no_such_type(types)
        coin = total
        while coin >= total:
            coin = from_bytes(os.urandom(_COIN_BYTES))
        # The noise is a distance from the anchor, drawn without a look at x.
        offset = coin // high if coin < inside else width + (coin - inside) // low
        return (anchor(seed, x, types) - offset) % signals

    return randomize


def _matrix_randomizer(mechanism: "Matrix", types: int, odds: Fraction) -> Randomizer:
    # Every column is prepared now: one prepared on demand would show in the timing.
    tables = [
        [list(accumulate(column)) for column in zip(*matrix_weights(matrix, odds), strict=True)]
        for matrix in mechanism.matrices
    ]

    def randomize(seed: int, x: int) -> int:
        if not 0 <= x < types:
            raise _no_such_type(types)
        bounds = tables[mechanism.index(seed)][x]
        return bisect_right(bounds, secrets.randbelow(bounds[-1]))

    return randomize


def _no_such_type(types: int) -> ValueError:
    return ValueError(f"a type is a number from 0 to {types - 1}")
