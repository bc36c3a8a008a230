"""Each result as a pandas DataFrame."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

from hushtally_shared.admin import Stats
from hushtally_shared.definition import Definition
from hushtally_shared.display.optional import require
from hushtally_shared.display.records import list_records
from hushtally_shared.displayable import ResultList
from hushtally_shared.results import Estimate, Plan, TestResult


@singledispatch
def to_frame(result: object) -> Any:
    raise TypeError(f"{type(result).__name__} has no DataFrame")


@to_frame.register
def _estimate(estimate: Estimate) -> Any:
    numbers = dict.fromkeys(["estimate", "stderr", "low", "high"], "float64")
    frame = _cells(estimate.features, estimate.cells, numbers | {"above_noise": "boolean"})
    frame.attrs = estimate.model_dump(exclude={"cells"})
    return frame


@to_frame.register
def _test(result: TestResult) -> Any:
    fields = result.model_dump(exclude={"drivers"})
    frame = _frame(list(fields), [list(fields.values())])
    return frame.astype({"df": "Int64", "simulations": "Int64", "detectable_distance": "float64"})


def drivers_frame(result: TestResult) -> Any:
    numbers = dict.fromkeys(["observed", "expected", "z"], "float64")
    features = list(result.drivers[0].value) if result.drivers else result.features
    return _cells(features, result.drivers, numbers | {"significant": "boolean"})


@to_frame.register
def _plan(plan: Plan) -> Any:
    rows = [
        [each.mechanism.kind, each.reports, each.distance, each.margin] for each in plan.options
    ]
    frame = _frame(["mechanism", "reports", "distance", "margin"], rows)
    frame = frame.astype({"margin": "float64"})
    frame.attrs = plan.model_dump(exclude={"options"})
    return frame


@to_frame.register
def _stats(stats: Stats) -> Any:
    rows = [[day.day, day.group, day.reports] for day in stats.days]
    frame = _frame(["day", "group", "reports"], rows)
    frame = frame.astype({"day": "datetime64[ns]", "reports": "int64"})
    frame.attrs = stats.model_dump(exclude={"days"})
    return frame


@to_frame.register
def _definition(definition: Definition) -> Any:
    rows = [[f.name, label, label == f.other] for f in definition.features for label in f.labels]
    frame = _frame(["feature", "label", "other"], rows)
    frame.attrs = definition.model_dump(exclude={"features", "mechanism"})
    return frame


@to_frame.register(ResultList)
def _list(items: ResultList[Any]) -> Any:
    return _frame(*list_records(items))


def _frame(columns: list[str], rows: list[list[Any]]) -> Any:
    return require("pandas", "to_pandas()").DataFrame(rows, columns=columns)


def _cells(features: Sequence[str], cells: Sequence[Any], dtypes: dict[str, str]) -> Any:
    """A column for each feature, then one for each field that `dtypes` names."""
    headers = []
    for name in features:
        # A feature may be called "low", and must not take the place of that column.
        header = name
        while header in dtypes or (header != name and header in features):
            header += "_label"
        headers.append(header)
    rows = [
        [*(cell.value[name] for name in features), *(getattr(cell, field) for field in dtypes)]
        for cell in cells
    ]
    return _frame([*headers, *dtypes], rows).astype(dtypes)
