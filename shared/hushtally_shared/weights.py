"""Matches an analyst's weights to a collection's cells by their labels, in whatever order."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any, NamedTuple

from hushtally_shared.features import MISSING, Feature, NumberFeature
from hushtally_shared.labelled_data import Rows, has_labels, is_missing, is_plain_series, read_rows

__all__ = ["MatchedWeights", "has_labels", "match_coefficients", "match_weights"]

#: A feature whose labels are cells of one table. A number's labels name its bins.
Labelled = Feature | NumberFeature

_TRUTH_WORDS = {True: ("true", "yes", "1"), False: ("false", "no", "0")}
# Shares that were rounded may add up to a little less than 1.
_NEARLY_ALL = 0.98


class MatchedWeights(NamedTuple):
    """A weight for each cell of `features`, in type order, and what had to be assumed."""

    features: list[str]
    weights: list[float]
    warnings: list[str]


def match_weights(
    weights: Any, features: Sequence[Labelled], kept: Sequence[str] | None = None
) -> MatchedWeights:
    """Put weights that carry labels into type order.

    A cell that is left out has the weight 0, as in `value_counts()`, and a warning names it.
    Shares that add up to less than 1 may leave nothing out, since the rest must be somewhere.

    Parameters
    ----------
    weights : dict, Series, DataFrame or list of pairs
        Anything for which `has_labels` is true. A key is a label, or a tuple with a label for each
        feature, and dicts may be nested. A DataFrame is a cross-table, or has a column or an index
        level for each feature and a column of weights. A number, a boolean or a date stands for
        the label that spells it, and None or NaN for the feature's `other`. For a number feature, a
        number stands for its bin, and None or NaN for "missing".
    features : sequence of Feature
        All the features of the collection.
    kept : sequence of str, optional
        The features that the question keeps. The weights are summed over any others that they
        name. The default is the features that the weights name, or else all.

    Returns
    -------
    MatchedWeights
        Its `features` are in the collection's order.

    Raises
    ------
    ValueError
        If a label is unknown or repeated, or a weight is not a number from 0 up.

    Examples
    --------
    >>> system = Feature(name="os", labels=["linux", "mac", "else"])
    >>> matched = match_weights({"mac": 70, "linux": 30}, [system])
    >>> matched.weights
    [30.0, 70.0, 0.0]
    >>> matched.warnings
    ["No weight was given for 'else', so the test expects nobody there."]
    """
    chosen, found, warnings = _match(weights, features, kept, summing=True)
    if not any(found.values()):
        raise ValueError("the weights are all zero: at least one must be positive")
    cells = _cells(chosen)
    if missing := [cell for cell in cells if cell not in found]:
        named = _some([cell[0] if len(cell) == 1 else cell for cell in missing])
        if (total := sum(found.values())) < _NEARLY_ALL:
            raise ValueError(
                f"the weights add up to {total:.3g} and leave out {named}: "
                "give the rest of the shares, with 0 where nobody is expected"
            )
        warnings.append(f"No weight was given for {named}, so the test expects nobody there.")
    names = [feature.name for feature in chosen]
    return MatchedWeights(names, [found.get(cell, 0.0) for cell in cells], warnings)


def match_coefficients(
    coefficients: Any, features: Sequence[Labelled], kept: Sequence[str] | None = None
) -> list[float]:
    """Give a constraint that carries labels one coefficient for each type.

    Parameters
    ----------
    coefficients : dict, Series, DataFrame or list of pairs
        As the weights of `match_weights`. They may be negative, and those left out are 0.
    features : sequence of Feature
        All the features of the collection.
    kept : sequence of str, optional
        The features that the labels belong to, where `coefficients` does not name them.

    Returns
    -------
    list of float
        The coefficients in type order.

    Examples
    --------
    >>> features = [Feature(name=name, labels=["no", "yes"]) for name in ("paid", "active")]
    >>> match_coefficients({"yes": 1}, features, kept=["active"])
    [0.0, 1.0, 0.0, 1.0]
    """
    if is_plain_series(coefficients) and len(coefficients) == len(_cells(features)):
        kept = None
    chosen, found, _ = _match(coefficients, features, kept, summing=False)
    places = [features.index(feature) for feature in chosen]
    return [found.get(tuple(cell[at] for at in places), 0.0) for cell in _cells(features)]


def _match(
    data: Any, features: Sequence[Labelled], kept: Sequence[str] | None, *, summing: bool
) -> tuple[list[Labelled], dict[tuple[str, ...], float], list[str]]:
    """The features of the cells, the number of each cell that has one, and any warnings."""
    known = {feature.name: feature for feature in features}
    for name in kept or []:
        if name not in known:
            raise ValueError(f"there is no feature {name!r}: the features are {list(known)}")
    rows = read_rows(data, known)
    numbers = row_numbers(rows, signed=not summing)
    if all(level in known for level in rows.levels) and not (kept and summing):
        kept = rows.levels
    kept = kept or list(known)
    chosen = [feature for feature in features if feature.name in kept]

    # A bare Series has row numbers and no labels, so it is a list in type order.
    names = [feature.name for feature in chosen]
    one_list = len(chosen) == 1 and isinstance(chosen[0], Feature)
    bare = is_plain_series(data) and not (one_list and _fits(rows, 0, chosen[0]))
    if bare and len(numbers) == len(cells := _cells(chosen)):
        reordered = [f"The weights were read in the collection's order: {names}."]
        return chosen, dict(zip(cells, numbers, strict=True)), reordered * (names != list(kept))
    if bare and any(isinstance(feature, NumberFeature) for feature in chosen):
        raise ValueError(
            f"the Series has {len(numbers):,} weights with no labels, and needs {len(cells):,}. "
            "If these are users' values, pass their value_counts(dropna=False)"
        )

    owners, warnings = _features_of_levels(rows, known, kept)
    labels = {owner.name: labels_at(rows, level, owner) for level, owner in enumerate(owners)}
    found: dict[tuple[str, ...], float] = defaultdict(float)
    seen = set()
    for row, (key, number) in enumerate(zip(rows.keys, numbers, strict=True)):
        if key in seen:
            raise ValueError(f"{_shown(key)} has two weights: add them up, or keep one")
        seen.add(key)
        found[tuple(labels[feature.name][row] for feature in chosen)] += number
    return chosen, found, warnings


def _features_of_levels(
    rows: Rows, known: dict[str, Labelled], kept: Sequence[str]
) -> tuple[list[Labelled], list[str]]:
    """Each level's feature: by its name, or else by its labels, or else in the order of `kept`."""
    named = [level for level in rows.levels if level in known]
    unnamed = [place for place, level in enumerate(rows.levels) if level not in known]
    free = [known[name] for name in kept if name not in named]
    if len(free) != len(unnamed) or len(set(named)) < len(named):
        given = named if not unnamed else f"{len(rows.levels)} feature(s)"
        raise ValueError(
            f"the weights have labels of {given}, and the question is about {list(kept)}: "
            "give a label of each, or name the features to keep with features="
        )
    warnings = []
    if len(free) > 1:
        fitting = [[feature for feature in free if _fits(rows, at, feature)] for at in unnamed]
        if all(len(fit) == 1 for fit in fitting) and len({f[0].name for f in fitting}) == len(free):
            free = [fit[0] for fit in fitting]
        else:
            order = [feature.name for feature in free]
            warnings.append(f"The weights name no features, so their labels were read as {order}.")
    remaining = iter(free)
    return [known[level] if level in known else next(remaining) for level in rows.levels], warnings


def _fits(rows: Rows, level: int, feature: Labelled) -> bool:
    try:
        labels_at(rows, level, feature)
    except ValueError:
        return False
    return True


def labels_at(rows: Rows, level: int, feature: Labelled) -> list[str]:
    """The label that each row has at one level."""
    labels = feature.labels
    other = MISSING if isinstance(feature, NumberFeature) else feature.other
    exact = set(labels)
    by_meaning: dict[object, list[str]] = defaultdict(list)
    for label in labels:
        by_meaning[label.casefold()].append(label)
        with suppress(ValueError):
            by_meaning[float(label)].append(label)

    def label_of(key: Any) -> str:
        if isinstance(key, Enum):
            key = key.value
        elif type(key).__module__ == "numpy":
            key = key.item()
        found = []
        if isinstance(key, str):
            found = [key] if key in exact else []
        elif is_missing(key):
            found = [other] if other else []
        elif isinstance(feature, NumberFeature):
            is_number = isinstance(key, int | float | Decimal) and not isinstance(key, bool)
            found = [labels[feature.bin_of(float(key))]] if is_number else []
        elif str(key) in exact:
            found = [str(key)]
        elif isinstance(key, bool):
            found = [label for word in _TRUTH_WORDS[key] for label in by_meaning.get(word, [])]
        elif isinstance(key, Real) and abs(float(key)) < 2**53:
            found = by_meaning.get(float(key), [])
        elif isinstance(key, date):
            found = by_meaning.get(str(key).removesuffix(" 00:00:00"), [])
        if len(found) == 1:
            return found[0]
        remedy = f", or add its weight to {other!r}" if other else ""
        if isinstance(feature, NumberFeature):
            remedy = ", or give the numbers themselves"
        raise ValueError(
            f"{key!r} is not a label of feature {feature.name!r}, which has "
            f"{_some(labels)}: spell it as the collection does{remedy}"
        )

    return [label_of(key[level]) for key in rows.keys]


def row_numbers(rows: Rows, *, signed: bool) -> list[float]:
    """The number of each row, which must be finite, and unless `signed` not negative."""
    if not rows.keys:
        raise ValueError("the weights are empty: give one for each label")
    return [_number(*row, signed=signed) for row in zip(rows.keys, rows.numbers, strict=True)]


def _number(key: tuple[Any, ...], given: Any, *, signed: bool) -> float:
    number = math.nan
    if not isinstance(given, str | bytes):
        with suppress(TypeError, ValueError, OverflowError):
            number = float(given)
    if math.isfinite(number) and (signed or number >= 0):
        return number
    remedy = "a finite number" if signed else "a finite number, 0 or more"
    if isinstance(given, str):
        remedy += ". If these are users' values, pass their value_counts()"
    raise ValueError(f"the weight of {_shown(key)} is {given!r}, and must be {remedy}")


def _cells(features: Sequence[Labelled]) -> list[tuple[str, ...]]:
    return list(itertools.product(*(feature.labels for feature in features)))


def _shown(key: tuple[Any, ...]) -> str:
    return repr(key[0] if len(key) == 1 else key)


def _some(items: Sequence[object], most: int = 8) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + more
