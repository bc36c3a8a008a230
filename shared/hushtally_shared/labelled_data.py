"""Reads a dict, a Series or a DataFrame as rows of labels, each with a number.

Nothing here imports pandas. Its objects, and those of Polars and Arrow, are known by their methods.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

_WEIGHT_COLUMNS = ("weight", "count", "proportion", "share", "expected", "percent", "estimate")


class Rows(NamedTuple):
    """Each key holds one label for each level, and `levels` holds the levels' names or None."""

    levels: list[Any]
    keys: list[tuple[Any, ...]]
    numbers: list[Any]


def has_labels(data: object) -> bool:
    """Whether `data` names its entries, unlike a list of numbers or an array."""
    if isinstance(data, list | tuple):
        return bool(data) and all(_is_pair(item) for item in data)
    return isinstance(data, Mapping) or _is_series(data) or hasattr(data, "columns")


def is_missing(value: object) -> bool:
    """Whether this is None, or one of the ways in which NumPy and pandas mark a gap."""
    return not isinstance(value, str) and (value is None or str(value) in ("nan", "<NA>", "NaT"))


def is_plain_series(data: Any) -> bool:
    """Whether this is a Series with the index that pandas gives to a bare list: 0, 1, 2, …"""
    return (
        _is_series(data)
        and type(data.index).__name__ == "RangeIndex"
        and data.index.name is None
        and data.name not in ("count", "proportion")  # `value_counts` gives these names.
        and list(data.index) == list(range(len(data)))
    )


def read_rows(data: Any, feature_names: Collection[str]) -> Rows:
    """The rows of anything that `has_labels`. Raise ValueError if their layout is unclear."""
    if _is_series(data):
        return Rows(list(data.index.names), _keys(data.index), data.tolist())
    if not isinstance(data, Mapping | list | tuple):
        return _frame_rows(data, feature_names)
    pairs = list(_flatten(data.items() if isinstance(data, Mapping) else data))
    depths = {len(key) for key, _ in pairs}
    if len(depths) > 1:
        raise ValueError("some keys have more labels than others: give one label for each feature")
    return Rows([None] * max(depths, default=1), [key for key, _ in pairs], [n for _, n in pairs])


def _is_series(data: object) -> bool:
    return hasattr(getattr(data, "index", None), "names") and not hasattr(data, "columns")


def _is_pair(item: object) -> bool:
    return isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], str | tuple)


def _keys(labels: Any) -> list[tuple[Any, ...]]:
    return [label if isinstance(label, tuple) else (label,) for label in labels]


def _flatten(pairs: Any) -> Iterator[tuple[tuple[Any, ...], Any]]:
    for label, inner in pairs:
        (key,) = _keys([label])
        if isinstance(inner, Mapping):
            yield from ((key + rest, number) for rest, number in _flatten(inner.items()))
        else:
            yield key, inner


def _frame_rows(frame: Any, feature_names: Collection[str]) -> Rows:
    headers = list(getattr(frame, "column_names", frame.columns))
    if len(set(headers)) < len(headers):
        raise ValueError("two columns of the table have the same name: rename or drop one")
    columns = {header: _values(frame[header]) for header in headers}
    index = getattr(frame, "index", None)
    label_headers = [header for header in headers if header in feature_names] or [
        header for header in headers if any(isinstance(cell, str) for cell in columns[header])
    ]
    others = [header for header in headers if header not in label_headers]

    if index is not None and not label_headers and _is_crosstab(frame, feature_names):
        keys = [row + column for column in _keys(headers) for row in _keys(index)]
        numbers = [number for header in headers for number in columns[header]]
        return Rows([*index.names, *frame.columns.names], keys, numbers)

    levels = [(header, columns[header]) for header in label_headers]
    if index is not None:
        levels += [
            (name, list(index.get_level_values(place)))
            for place, name in enumerate(index.names)
            if name in feature_names or not label_headers
        ]
    if not levels:
        raise ValueError(f"no column of the table is named as a feature: {list(feature_names)}")
    keys = list(zip(*(labels for _, labels in levels), strict=True))
    return Rows([name for name, _ in levels], keys, columns[_weight_header(others)])


def _values(column: Any) -> list[Any]:
    return list(column.to_pylist() if hasattr(column, "to_pylist") else column.to_list())


def _is_crosstab(frame: Any, feature_names: Collection[str]) -> bool:
    """Whether the column headers are labels, as the index is."""
    if any(name in feature_names for name in frame.columns.names):
        return True
    return len(frame.columns) > 1 and not any(name in _WEIGHT_COLUMNS for name in frame.columns)


def _weight_header(headers: list[Any]) -> Any:
    if not headers:
        raise ValueError(
            "the table has no column of weights: if each row is one user, pass its value_counts()"
        )
    for choice in (headers, ["weight"], _WEIGHT_COLUMNS):
        found = [header for header in headers if header in choice]
        if len(found) == 1:
            return found[0]
    raise ValueError(f"any of the columns {headers} could hold the weights: name one 'weight'")
