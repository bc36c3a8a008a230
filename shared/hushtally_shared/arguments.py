"""Turns the short forms that an analyst types into the fields of a question."""

from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from typing import Any

from hushtally_shared.questions import Slice

#: One feature's name, or several.
FeaturesLike = str | Iterable[str]
#: A group's name, a `Slice`, or a dict of its fields.
SliceLike = str | Slice | Mapping[str, Any]


def feature_list(features: FeaturesLike | None) -> list[str] | None:
    """The names of the features to keep, or None for all.

    >>> feature_list("os"), feature_list(("os", "theme"))
    (['os'], ['os', 'theme'])
    """
    if features is None:
        return None
    return [features] if isinstance(features, str) else list(features)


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
