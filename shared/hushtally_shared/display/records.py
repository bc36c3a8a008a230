"""The rows of a result, which its table, its DataFrame and its plot share."""

from typing import Any

from hushtally_shared.admin import CollectionSummary
from hushtally_shared.displayable import ResultList
from hushtally_shared.mechanisms import Mechanism
from hushtally_shared.results import Cell, Estimate
from hushtally_shared.tables import type_count

# Up to this many cells are read as a whole, so none of them is the top of a list.
_SMALL_TABLE = 20


def split_by_noise(estimate: Estimate) -> tuple[list[Cell], list[Cell]]:
    """The cells to show, and those to fold away.

    The largest of many noisy cells look convincing and mean nothing, so only the cells above the
    noise are ranked. A server of release 0.1 marks none, and then all are.
    """
    if len(estimate.cells) <= _SMALL_TABLE:
        return estimate.cells, []
    shown = [cell for cell in estimate.cells if cell.above_noise is not False]
    folded = [cell for cell in estimate.cells if cell.above_noise is False]
    return sorted(shown, key=lambda cell: -cell.estimate), folded


def mechanism_name(mechanism: Mechanism | None) -> str:
    if mechanism is None:
        return ""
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
            sum(type_count(axes) for _, axes in collection.table_axes()),
            collection.epsilon,
            collection.mechanism.kind if collection.mechanism else "questionnaire",
            collection.reports,
        ]
        for collection in items
    ]
