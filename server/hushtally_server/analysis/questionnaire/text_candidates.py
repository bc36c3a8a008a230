"""The strings that a question about text names, and what an identity test expects of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hushtally_server.analysis.errors import BadQuestion
from hushtally_server.analysis.hypotheses.expected import is_named
from hushtally_server.analysis.tally import Floats
from hushtally_shared.features import TextFeature
from hushtally_shared.limits import MAX_CANDIDATES
from hushtally_shared.questions import CellWeight

# Shares that were rounded may add up to a little more than 1.
_MOST_SHARES = 1.02


class Candidates:
    """The distinct strings among the candidates, and after them the empty string if it is not one.

    The empty string is always fitted, since every device without a value sends it.
    """

    def __init__(self, feature: TextFeature, given: Sequence[str] | None) -> None:
        self.given = [given] if isinstance(given, str) else [] if given is None else list(given)
        if len(self.given) > MAX_CANDIDATES:
            raise BadQuestion(
                f"candidates has {len(self.given):,} strings, and the limit is "
                f"{MAX_CANDIDATES:,}: ask about them in several questions"
            )
        places: dict[tuple[int, ...], int] = {}
        #: Each distinct candidate, as it was first written.
        self.strings: list[str] = []
        #: For each candidate as given, its index in `strings`.
        self.indexes: list[int] = []
        for text in self.given:
            if not isinstance(text, str):
                raise BadQuestion(f"the candidate {text!r} is not a string: write it as devices do")
            # Strings that are equal under NFC have the same buckets, and no others do.
            self.indexes.append(places.setdefault(feature.buckets_of(text), len(places)))
            if len(places) > len(self.strings):
                self.strings.append(text)
        places.setdefault(feature.buckets_of(""), len(places))
        #: A row for each fitted string, with its bucket under each hash.
        self.buckets = np.array(list(places))

    @property
    def warnings(self) -> list[str]:
        if len(self.given) == len(self.strings):
            return []
        first = next(self.given[at] for at, index in enumerate(self.indexes) if index != at)
        return [
            f"{len(self.given) - len(self.strings):,} candidate(s), such as {first!r}, repeat an "
            "earlier one or differ from it only in Unicode form. Their users are counted once."
        ]

    def require_some(self) -> None:
        if not self.strings:
            raise BadQuestion("a test of text needs strings to look for: name them in candidates")


def expected_strings(
    feature: TextFeature, expected: Any, given: Sequence[str] | None
) -> tuple[Candidates, Floats, list[str]]:
    """The strings that an identity test is about, each one's share of all users, and any warnings.

    Weights that name their strings take the place of the candidates.
    """
    try:
        if not isinstance(expected, str) and is_named(expected):
            cells = list(map(CellWeight.model_validate, expected))
            given, expected = [c.value[feature.name] for c in cells], [c.weight for c in cells]
        uniform = isinstance(expected, str) and expected == "uniform"
        weights = None if uniform else np.array(expected, dtype=float)
    except (ValueError, KeyError, TypeError):
        raise BadQuestion(
            f'for the text {feature.name!r}, expected is "uniform", or a number for each string, '
            "by name or in the order of candidates"
        ) from None
    candidates = Candidates(feature, given)
    candidates.require_some()
    if weights is None:
        shares = np.full(len(candidates.strings), 1 / len(candidates.strings))
        return candidates, shares, [_NOBODY_ELSE]
    shares, warnings = _as_shares(weights, len(candidates.given))
    return candidates, np.bincount(candidates.indexes, shares).astype(np.float64), warnings


_NOBODY_ELSE = (
    "The test expects every user to have one of these strings. To allow for others, give each "
    "string's share of all users, so that they add up to less than 1."
)


def _as_shares(weights: Floats, count: int) -> tuple[Floats, list[str]]:
    """Weights that add up to at most 1 are shares of all users. Any others are scaled to 1."""
    if weights.shape not in ((count,), (count + 1,)):
        raise BadQuestion(
            f"expected has {weights.size:,} weights, and needs {count:,}: one for each candidate, "
            "and then one more, if you like, for all other strings"
        )
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise BadQuestion("every expected weight must be a finite number, zero or more")
    has_rest = len(weights) > count
    if not has_rest and weights.max() <= 1 and weights.sum() <= _MOST_SHARES:
        return weights / max(weights.sum(), 1), []
    if not weights.any():
        raise BadQuestion("the expected weights are all zero: at least one must be positive")
    weights = weights / weights.max()  # The sum of the weights as given could overflow.
    return weights[:count] / weights.sum(), [] if has_rest else [_NOBODY_ELSE]
