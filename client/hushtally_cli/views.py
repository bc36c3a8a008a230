"""The server's answers, laid out for people."""

import csv
import io
from collections.abc import Sequence
from dataclasses import replace

from hushtally_cli.output import count, note, print_table, say
from hushtally_shared.collection_plans import CollectionPlan
from hushtally_shared.csv_text import safe_cell
from hushtally_shared.definition import Definition
from hushtally_shared.display import wording
from hushtally_shared.display.collection_layouts import collection_plan_layout, definition_layout
from hushtally_shared.display.estimate_layouts import estimate_layout
from hushtally_shared.display.markup import Layout, Table
from hushtally_shared.display.records import mechanism_name
from hushtally_shared.display.wording import percent
from hushtally_shared.results import Cell, Estimate, Interval, Overview, Plan, TestResult

_SMALL_TABLE = 20  # Up to this many cells are all shown, in the definition's order.
_MOST_TABLE_ROWS = 12


def interval(share: Cell | Interval) -> str:
    return f"{percent(share.low)} to {percent(share.high):>6}"


def show_definition(definition: Definition) -> None:
    _show_layout(definition_layout(definition), _MOST_TABLE_ROWS)


def show_collection_plan(plan: CollectionPlan) -> None:
    _show_layout(collection_plan_layout(plan), _MOST_TABLE_ROWS)


def _show_layout(layout: Layout, folded_rows: int) -> None:
    """Print what a notebook shows. Of a table that it folds away, print only the first rows."""
    say(layout.title, "bold")
    for part in layout.parts:
        if isinstance(part, Layout):
            _show_layout(part, folded_rows)
        elif isinstance(part, str):
            say(part)
        elif not part.folded_as:
            _show_table(part)
        elif folded_rows:
            say(f"{part.folded_as}:")
            _show_table(replace(part, rows=part.rows[:folded_rows]))
            if (more := len(part.rows) - folded_rows) > 0:
                say(f"And {count(more, 'more row')}: --json has them all.")
    warn(layout.warnings)


def _show_table(table: Table) -> None:
    rows = [[c if isinstance(c, str) else ", ".join(c) for c in row] for row in table.rows]
    say()
    print_table(table.columns[: table.text_columns], table.columns[table.text_columns :], rows)
    say()


def show_users_needed(plan: CollectionPlan, margin: float) -> None:
    """A margin falls as 1/√users, so the plan for the widest tells about what the others need."""
    margins = {each.name: each.margin for each in plan.features if each.margin is not None}
    widest = max(margins.values(), default=margin)
    rows = [
        (name, f"{max(1, round(plan.reports * (own / widest) ** 2)):,}")
        for name, own in margins.items()
    ]
    say()
    print_table(["feature"], [f"users needed for ±{100 * margin:g} points"], rows)
    say()
    say(plan.summary)


def show_plan(plan: Plan) -> None:
    say(plan.summary)
    say()
    rows = [
        [mechanism_name(option.mechanism), f"{option.reports:,}", f"{option.distance:.3g}"]
        + ([] if option.margin is None else [f"±{100 * option.margin:.3g} points"])
        for option in plan.options
    ]
    has_margins = any(option.margin is not None for option in plan.options)
    print_table(["mechanism"], ["reports", "distance"] + ["margin"] * has_margins, rows)


def show_overview(overview: Overview, top: int, show_all: bool) -> None:
    say(f"Overview of {count(overview.reports, 'report')}", "bold")
    warn(overview.warnings)
    for estimate in overview.estimates:
        say()
        warnings = [f"{estimate.features[0]}: {warning}" for warning in estimate.warnings]
        named = estimate.model_copy(update={"warnings": warnings})
        show_estimate(named, top, show_all, wording.feature_title(estimate))


def show_estimate(estimate: Estimate, top: int, show_all: bool, title: str = "") -> None:
    title = title or wording.estimate_title(estimate)
    if estimate.kind == "number":
        curve = len(estimate.cumulative or []) * show_all
        _show_layout(replace(estimate_layout(estimate), title=title), curve)
        return
    say(title, "bold")
    _show_cells(estimate, top, show_all)
    if estimate.kind == "flags" and estimate.cells:
        say("A user may have any number of these, so the shares need not add up to 100%.")
    warn(estimate.warnings)


def _show_cells(estimate: Estimate, top: int, show_noise: bool) -> None:
    """A long list leaves out the cells that are within noise, since its top would mislead."""
    cells = estimate.cells
    if not show_noise and len(cells) > min(top, _SMALL_TABLE):
        cells = [cell for cell in cells if cell.above_noise is not False]
    folded = len(estimate.cells) - len(cells)
    if len(cells) > top:
        say(f"The {top:,} largest of {len(cells):,} cells. --top, --csv and --json give more.")
    if len(cells) > top or folded:
        cells = sorted(cells, key=lambda cell: -cell.estimate)[:top]
    marked = any(cell.above_noise is False for cell in cells)
    rows = [
        [*map(wording.label_text, _labels(estimate, cell)), percent(cell.estimate), interval(cell)]
        + ["within noise" * (cell.above_noise is False)] * marked
        for cell in cells
    ]
    if rest := estimate.rest:
        rows.append([wording.REST, percent(rest.estimate), interval(rest)] + [""] * marked)
    if rows:
        print_table(estimate.features, ["estimate", "95% interval"] + [""] * marked, rows)
    if folded:
        say(
            f"{folded:,} of {len(estimate.cells):,} cells can't be told from zero, and are left "
            "out. --all lists them."
        )


def estimate_csv(estimate: Estimate) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*map(safe_cell, estimate.features), "estimate", "stderr", "low", "high"])
    for cell in estimate.cells:
        numbers = cell.estimate, cell.stderr, cell.low, cell.high
        writer.writerow([*map(safe_cell, _labels(estimate, cell)), *numbers])
    return text.getvalue()


def show_test(result: TestResult) -> None:
    verdict = "rejected" if result.reject else "not rejected"
    level = f"{100 * result.significance:g}%"
    say(f"{result.test.capitalize()} test: {verdict} at the {level} level", "bold")
    say(result.summary)
    facts = [
        f"p = {result.p_value:.3g}" if result.p_value > 1e-300 else "p < 1e-300",
        f"statistic {result.statistic:.5g}",
        None if result.df is None else f"df {result.df:,}",
        count(result.simulations, "simulation") if result.simulations else None,
        count(result.reports, "report"),
        f"method {result.method}",
    ]
    say(", ".join(filter(None, facts)), "dim")
    if result.mean_difference:
        difference, span = wording.interval_numbers(result.mean_difference)
        say(f"The {wording.difference_name(result)}: {difference} (95% interval {span})")
    if result.drivers:
        names, sides = list(result.drivers[0].value), wording.sides(result)
        rows = [
            (
                *(wording.label_text(d.value[name]) for name in names),
                percent(d.observed),
                percent(d.expected),
                f"{d.z:+.1f}",
            )
            for d in result.drivers
        ]
        say()
        print_table(names, [*sides, "standard errors apart"], rows)
    warn(result.warnings)


def warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        note("warning", warning)


def _labels(estimate: Estimate, cell: Cell) -> list[str]:
    return [cell.value[name] for name in estimate.features]
