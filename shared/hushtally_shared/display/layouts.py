"""What a notebook shows of each result."""

from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Any

from hushtally_shared.admin import Stats
from hushtally_shared.definition import Definition
from hushtally_shared.display.markup import Layout, Row, Table
from hushtally_shared.display.records import list_records, mechanism_name
from hushtally_shared.displayable import ResultList
from hushtally_shared.results import Cell, Estimate, Plan, TestResult

# Up to this many cells are read as a whole, so none of them is the top of a list.
_SMALL_TABLE = 20
_MOST_ROWS = 60
_MOST_LABELS = 12


@singledispatch
def lay_out(result: object) -> Layout:
    raise TypeError(f"{type(result).__name__} has no layout")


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


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def estimate_title(estimate: Estimate) -> str:
    return f"Estimate ({estimate.method}) from {count(estimate.reports, 'report')}"


def verdict(result: TestResult) -> str:
    outcome = "rejected" if result.reject else "not rejected"
    p_value = f"p = {result.p_value:.3g}" if result.p_value > 1e-300 else "p < 1e-300"
    return (
        f"{result.test.capitalize()} test: {outcome} at {100 * result.significance:g}%, {p_value}"
    )


def sides(result: TestResult) -> list[str]:
    """What a driver's `observed` and `expected` stand for."""
    return ["a", "b"] if result.test == "two-sample" else ["observed", "expected"]


@lay_out.register
def _estimate(estimate: Estimate) -> Layout:
    shown, folded = split_by_noise(estimate)
    marked = any(cell.above_noise is False for cell in shown)

    def row(cell: Cell) -> list[str]:
        labels = [cell.value[name] for name in estimate.features]
        interval = f"{_percent(cell.low)} to {_percent(cell.high)}"
        mark = "within the noise" if cell.above_noise is False else ""
        return [*labels, _percent(cell.estimate), interval] + [mark] * marked

    columns = [*estimate.features, "estimate", "95% interval"] + [""] * marked
    parts = _table(columns, shown, row, len(estimate.features))
    if not shown:
        parts.append("No cell can be told from zero. That takes more reports, or fewer labels.")
    if folded:
        line = f"{count(len(folded), 'cell')} cannot be told from zero"
        if len(folded) > _MOST_ROWS:
            line += f": to_pandas() has them all, and the first {_MOST_ROWS} are folded here"
        rows = [row(cell) for cell in folded[:_MOST_ROWS]]
        parts.append(Table(columns, rows, len(estimate.features), folded_as=line))
    return Layout(estimate_title(estimate), parts, estimate.warnings)


@lay_out.register
def _test(result: TestResult) -> Layout:
    parts: list[str | Table] = [result.summary]
    if result.drivers:
        names = list(result.drivers[0].value)
        rows = [
            [
                *(driver.value[name] for name in names),
                _percent(driver.observed),
                _percent(driver.expected),
                f"{driver.z:+.1f}",
                {True: "yes", False: "no", None: ""}[driver.significant],
            ]
            for driver in result.drivers
        ]
        columns = [*names, *sides(result), "standard errors apart", "stands out"]
        parts.append(Table(columns, rows, len(names)))
    facts = [
        count(result.reports, "report"),
        f"method {result.method}",
        f"statistic {result.statistic:.5g}",
        "" if result.df is None else f"df {result.df:,}",
        count(result.simulations, "simulation") if result.simulations else "",
    ]
    return Layout(verdict(result), [*parts, ", ".join(filter(None, facts))], result.warnings)


@lay_out.register
def _plan(plan: Plan) -> Layout:
    margins = any(option.margin is not None for option in plan.options)
    rows = [
        [mechanism_name(option.mechanism), f"{option.reports:,}", _percent(option.distance)]
        + [f"±{_percent(option.margin or 0)}"] * margins
        for option in plan.options
    ]
    columns = ["mechanism", "users", "distance"] + ["margin"] * margins
    return Layout(f"Plan: {plan.goal}", [plan.summary, Table(columns, rows, 1)])


@lay_out.register
def _stats(stats: Stats) -> Layout:
    parts = _table(
        ["day", "group", "reports"],
        sorted(stats.days, key=lambda day: day.day, reverse=True),
        lambda day: [str(day.day), day.group or "", f"{day.reports:,}"],
        text_columns=2,
    )
    refusals = list(stats.refusals.items())
    parts += _table(["refused as", "reports"], refusals, lambda pair: [pair[0], f"{pair[1]:,}"], 1)
    return Layout(count(stats.reports, "report"), parts)


@lay_out.register
def _definition(definition: Definition) -> Layout:
    rows: list[Row] = [[f.name, _some(f.labels), f.other or ""] for f in definition.features]
    parts: list[str | Table] = [
        f"ε = {definition.epsilon:g}, {mechanism_name(definition.mechanism)}, "
        f"{count(definition.types, 'type')}, {definition.enrollment} enrollment",
        Table(["feature", "labels", "other"], rows, 3),
    ]
    if definition.groups:
        parts.append(f"Groups, sent in the clear: {', '.join(_some(definition.groups))}")
    parts.append(f"Fingerprint: {definition.fingerprint}")
    return Layout(f"{definition.name} ({definition.state})", parts)


@lay_out.register(ResultList)
def _list(items: ResultList[Any]) -> Layout:
    columns, records = list_records(items)
    parts = _table(columns, records, lambda record: list(map(_cell, record)), len(columns))
    return Layout(count(len(items), "item"), parts)


def _table(
    columns: list[str], items: Sequence[Any], row: Callable[[Any], Row], text_columns: int
) -> list[str | Table]:
    """A table of the first items, and a sentence if there are more. No items give nothing."""
    parts: list[str | Table] = []
    if items:
        parts.append(Table(columns, [row(item) for item in items[:_MOST_ROWS]], text_columns))
    if len(items) > _MOST_ROWS:
        parts.append(f"And {len(items) - _MOST_ROWS:,} more: to_pandas() has them all.")
    return parts


def _percent(share: float) -> str:
    return f"{share:z.2%}"


def _cell(value: object) -> str | list[str]:
    if isinstance(value, dict):
        return [f"{key}: {' or '.join(items)}" for key, items in value.items()]
    if isinstance(value, list):
        return _some(value)
    return "" if value is None else f"{value:,}" if type(value) is int else str(value)


def _some(labels: Sequence[str]) -> list[str]:
    more = len(labels) - _MOST_LABELS
    return [*labels[:_MOST_LABELS]] + [f"and {more:,} more"] * (more > 0)
