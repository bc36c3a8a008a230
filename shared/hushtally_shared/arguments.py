"""Turns the short forms that an analyst types into the fields of a question."""

from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from typing import Any

from hushtally_shared.labelled_data import is_missing
from hushtally_shared.questions import Slice

#: One feature's name, or several.
FeaturesLike = str | Iterable[str]
#: A group's name, a `Slice`, or a dict of its fields.
SliceLike = str | Slice | Mapping[str, Any]
#: One string, or several in a list, tuple, set, array or Series.
CandidatesLike = str | Iterable[str | None]
#: One number between 0 and 1, or several.
QuantilesLike = float | Iterable[float]


def feature_list(features: FeaturesLike | None) -> list[str] | None:
    """The names of the features to keep, or None for all.

    >>> feature_list("os"), feature_list(("os", "theme"))
    (['os'], ['os', 'theme'])
    """
    if features is None:
        return None
    return [features] if isinstance(features, str) else list(features)


def candidate_list(candidates: CandidatesLike | None) -> list[str] | None:
    """The strings to look for, each once, so that a whole column of values may be passed.

    A set is sorted. None or NaN among them is the empty string, as it is on a device.

    >>> candidate_list("2.14"), candidate_list(["b", "a", "b", None]), candidate_list({"b", "a"})
    (['2.14'], ['b', 'a', ''], ['a', 'b'])
    """
    if candidates is None:
        return None
    if hasattr(candidates, "columns"):
        raise TypeError("candidates is a table: pass the one column that holds the strings")
    strings = []
    for item in _items(candidates):
        if not isinstance(item, str) and not is_missing(item):
            # The number 2.10 would be looked for as "2.1", and nobody would seem to have it.
            raise TypeError(
                f"the candidate {item!r} is not a string: write it as the devices do. Read a "
                "file's column with dtype=str, and of value_counts() pass the index"
            )
        strings.append(str.__str__(item) if isinstance(item, str) else "")
    unique = list(dict.fromkeys(strings))
    return sorted(unique) if isinstance(candidates, set | frozenset) else unique


def quantile_list(quantiles: QuantilesLike | None) -> list[Any] | None:
    """The quantiles to estimate. The question's model is left to judge them.

    >>> quantile_list(0.5), quantile_list({0.9, 0.1})
    ([0.5], [0.1, 0.9])
    """
    if quantiles is None:
        return None
    items = _items(quantiles)
    return sorted(items) if isinstance(quantiles, set | frozenset) else items


def _items(one_or_several: Any) -> list[Any]:
    for convert in ("to_pylist", "tolist"):  # Those of Arrow, and of NumPy and pandas.
        if hasattr(one_or_several, convert):
            one_or_several = getattr(one_or_several, convert)()
    if isinstance(one_or_several, str | bytes) or not isinstance(one_or_several, Iterable):
        return [one_or_several]
    return list(one_or_several)


def slice_fields(slice: SliceLike | None) -> dict[str, Any]:
    """The fields that a slice sets, with its days as text. `Slice` is left to judge them.

    A time stands for its UTC day, and a time without a zone is taken to be in UTC.

    >>> slice_fields("control")
    {'group': 'control'}
    >>> slice_fields({"since": datetime.fromisoformat("2030-01-31T23:00-05:00"), "until": None})
    {'since': '2030-02-01'}
    """
    if isinstance(slice, str):
        return {"group": slice}
    try:
        fields = {} if slice is None else dict(slice)
    except (TypeError, ValueError):
        raise TypeError(
            f"a slice is one group's name, or a dict of group, since and until, not {slice!r}"
        ) from None
    return {
        key: _day(value) if key in ("since", "until") else value
        for key, value in fields.items()
        if value is not None
    }


def _day(value: Any) -> Any:
    if type(value).__name__ == "datetime64":
        return str(value.astype("datetime64[D]"))
    if isinstance(value, datetime) and value.tzinfo is not None:
        value = value.astimezone(UTC)
    return value.isoformat().partition("T")[0] if isinstance(value, date) else value
