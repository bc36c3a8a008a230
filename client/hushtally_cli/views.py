"""The server's answers, laid out for people."""

import csv
import io
from collections.abc import Sequence

from hushtally_cli.output import count, note, print_table, say
from hushtally_shared.csv_text import safe_cell
from hushtally_shared.definition import Definition
from hushtally_shared.mechanisms import Mechanism, Subset
from hushtally_shared.results import Cell, Estimate, Plan, TestResult

_LABELS_SHOWN = 20
_SMALL_TABLE = 20  # Up to this many cells are all shown, in the definition's order.


def percent(share: float) -> str:
    return f"{share:z.2%}"


def interval(cell: Cell) -> str:
    return f"{percent(cell.low)} to {percent(cell.high):>6}"


def mechanism_name(mechanism: Mechanism) -> str:
    sized = isinstance(mechanism, Subset) and mechanism.size
    return f"{mechanism.kind} (size {sized})" if sized else mechanism.kind


def show_definition(definition: Definition) -> None:
    say(f"{definition.name} ({definition.state})", "bold")
    say(f"ε = {definition.epsilon:g}, {mechanism_name(definition.mechanism)}")
    say(f"{count(definition.types, 'type')}, {definition.enrollment} enrollment")
    if definition.groups:
        say(f"Groups, sent in the clear: {_some(definition.groups)}")
    say(f"Fingerprint: {definition.fingerprint}")
    say()
    rows = [(f.name, _some(f.labels), f.other or "") for f in definition.features]
    print_table(["feature", "labels", "other"], [], rows)


def show_users_needed(needed: dict[str, int], margin: float) -> None:
    rows = [(name, f"{users:,}") for name, users in needed.items()]
    say()
    print_table(["feature"], [f"users needed for ±{100 * margin:g} points"], rows)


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


def show_estimate(estimate: Estimate, top: int, show_noise: bool) -> None:
    """A long list leaves out the cells that are within noise, since its top would mislead."""
    cells = estimate.cells
    say(f"Estimate ({estimate.method}) from {count(estimate.reports, 'report')}", "bold")
    if not show_noise and len(cells) > min(top, _SMALL_TABLE):
        cells = [cell for cell in cells if cell.above_noise is not False]
    folded = len(estimate.cells) - len(cells)
    if len(cells) > top:
        say(f"The {top:,} largest of {len(cells):,} cells. --top, --csv and --json give more.")
    if len(cells) > top or folded:
        cells = sorted(cells, key=lambda cell: -cell.estimate)[:top]
    marked = any(cell.above_noise is False for cell in cells)
    rows = [
        [*_labels(estimate, cell), percent(cell.estimate), interval(cell)]
        + ["within noise" * (cell.above_noise is False)] * marked
        for cell in cells
    ]
    if rows:
        print_table(estimate.features, ["estimate", "95% interval"] + [""] * marked, rows)
    if folded:
        say(
            f"{folded:,} of {len(estimate.cells):,} cells can't be told from zero, and are left "
            "out. --all lists them."
        )
    warn(estimate.warnings)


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
    if result.drivers:
        names = list(result.drivers[0].value)
        sides = ["a", "b"] if result.test == "two-sample" else ["observed", "expected"]
        rows = [
            (
                *map(d.value.__getitem__, names),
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


def _some(labels: Sequence[str]) -> str:
    more = len(labels) - _LABELS_SHOWN
    return ", ".join(labels[:_LABELS_SHOWN]) + f" and {more:,} more" * (more > 0)
