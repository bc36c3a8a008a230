"""The server's answers, laid out for people."""

import csv
import io
from collections.abc import Sequence

from hushtally_cli.output import count, note, print_table, say
from hushtally_shared.csv_text import safe_cell
from hushtally_shared.definition import Definition
from hushtally_shared.mechanisms import Mechanism, Subset
from hushtally_shared.results import Cell, Estimate, TestResult

_LABELS_SHOWN = 20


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


def show_estimate(estimate: Estimate, top: int) -> None:
    cells = estimate.cells
    say(f"Estimate ({estimate.method}) from {count(estimate.reports, 'report')}", "bold")
    if len(cells) > top:
        say(f"The {top:,} largest of {len(cells):,} cells. --top, --csv and --json give more.")
        cells = sorted(cells, key=lambda cell: -cell.estimate)[:top]
    rows = [(*_labels(estimate, cell), percent(cell.estimate), interval(cell)) for cell in cells]
    print_table(estimate.features, ["estimate", "95% interval"], rows)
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
