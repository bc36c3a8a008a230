"""The rows of a list of results, which its table and its DataFrame share."""

from typing import Any

from hushtally_shared.admin import CollectionSummary
from hushtally_shared.displayable import ResultList
from hushtally_shared.mechanisms import Mechanism


def mechanism_name(mechanism: Mechanism) -> str:
    size = getattr(mechanism, "size", None)
    return f"{mechanism.kind} (size {size})" if size else mechanism.kind


def list_records(items: ResultList[Any]) -> tuple[list[str], list[list[Any]]]:
    """The columns, and a row for each item."""
    if items.model is not CollectionSummary:
        columns = list(items.model.model_fields)
        return columns, [[getattr(item, column) for column in columns] for item in items]
    return ["name", "state", "features", "types", "epsilon", "mechanism", "reports"], [
        [
            collection.name,
            collection.state,
            [feature.name for feature in collection.features],
            collection.types,
            collection.epsilon,
            collection.mechanism.kind,
            collection.reports,
        ]
        for collection in items
    ]
