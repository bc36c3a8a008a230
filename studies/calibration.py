"""`make calibration`: false alarms and interval coverage, over a grid of true hypotheses."""

import csv
import itertools
import math
import sys
import time
from dataclasses import replace

from studies.cells import MANY_REPORTS, Cell, Outcome, settle
from studies.output import DOCS, publish, run_all
from studies.setups import ESTIMATING_KINDS, KINDS

EPSILONS = (0.25, 1, 4)
SHAPES = ("uniform", "zipf", "rare")
TESTS = ("identity", "two-sample", "independence", "intervals")

# Every T meets every n. Over these, ε and the shape rotate, from another start for each mechanism.
_WHOLE = [((t,), n) for t in (2, 10, 100, 1024) for n in (50, 1_000, 10**6)] + [((3,), 20_000)]
# (sizes, reports, features kept)
_PARTS = [((4, 5), 200, 1), ((2, 3, 4), 5_000, 2), ((2, 512), 2_000, 1)]
_TABLES = [
    ((2, 2), 50, None),
    ((2, 2), 10**6, None),
    ((3, 3), 5_000, None),
    ((3, 4), 25_000, None),
    ((6, 6), 2_000, None),
    ((2, 3, 4), 20_000, None),
    ((3, 3, 3), 10**6, None),
    ((3, 4, 5), 10_000, 2),
    ((32, 32), 10**6, None),
]
# Where a test is most likely to fail: sparse counts, one type for all, very unequal slices.
_HARD = [
    *(Cell(test, kind, (2,), 4, 1_000, "empty") for test in TESTS[:2] for kind in KINDS),
    *(Cell("intervals", kind, (10,), 4, 1_000, "empty") for kind in ESTIMATING_KINDS),
    *(Cell("two-sample", kind, (10,), 4, 50, "zipf", ratio=1_000) for kind in KINDS),
    *(Cell("two-sample", kind, (30,), 1, 3_000, "zipf", ratio=20) for kind in KINDS),
    *(Cell("independence", kind, (3, 3), 1, 5_000, "rare") for kind in ESTIMATING_KINDS),
    Cell("identity", "subset", (1024,), 1, 50, "zipf"),
    Cell("two-sample", "subset", (100,), 8, 50, "zipf"),
    Cell("two-sample", "subset", (1024,), 6.5, 200, "zipf", ratio=4),
    Cell("intervals", "randomized_response", (1024,), 4, 1_000, "zipf"),
    Cell("independence", "randomized_response", (3, 3), 4, 1_000, "rare"),
    Cell("independence", "randomized_response", (32, 32), 4, 10_000, "zipf"),
    Cell("independence", "one_bit", (4, 16, 16), 4, 2_000, "empty"),
    Cell("independence", "one_bit", (10, 10), 1, 50, "uniform"),
]


def grid() -> list[Cell]:
    cells = list(_HARD)
    for (t, test), (k, kind) in itertools.product(enumerate(TESTS), enumerate(KINDS)):
        whole = [(sizes, reports, None) for sizes, reports in _WHOLE]
        settings = _TABLES if test == "independence" else whole + _PARTS
        for s, (sizes, reports, kept) in enumerate(settings):
            epsilon, shape = EPSILONS[(s + s // 3 + k) % 3], SHAPES[(s // 3 + k // 3 + k + t) % 3]
            ratio = (1, 5)[(s + k) % 2] if test == "two-sample" else 1
            cell = Cell(test, kind, sizes, epsilon, reports, shape, kept, ratio)
            if kind == "subset" and math.prod(sizes) > 100:
                cell = replace(cell, epsilon=4)  # Exact tallies of wide subsets are slow to draw.
            if kind == "matrix" and sizes == (100,):
                cell = replace(cell, sizes=(30,))  # A matrix's work grows as the cube of its rank.
            if _answerable(cell):
                cells.append(cell)
    return list(dict.fromkeys(cells))


def _answerable(cell: Cell) -> bool:
    """Whether the product takes the question, and the study has a target for it."""
    if cell.test == "intervals" and cell.reports < MANY_REPORTS:
        return False
    whole_test = cell.test in ("identity", "two-sample") and cell.kept is None
    unidentified = cell.kind not in ESTIMATING_KINDS or (
        cell.kind == "matrix" and math.prod(cell.sizes) > 100
    )
    return whole_test or not unidentified


def _summary(outcomes: list[Outcome]) -> list[list[object]]:
    rows: list[list[object]] = []
    for test, kind in itertools.product(TESTS, KINDS):
        own = [o for o in outcomes if (o.cell.test, o.cell.kind) == (test, kind)]
        if own:
            many = [o.rate for o in own if o.cell.reports >= MANY_REPORTS and o.cell.kept is None]
            rates = (min(o.rate for o in own), min(many), max(o.rate for o in own))
            reruns, misses = sum(o.runs > 2_000 for o in own), sum(bool(o.miss) for o in own)
            rows.append([test, f"`{kind}`", len(own), *(f"{r:.1%}" for r in rates), reruns, misses])
    return rows


def _write_cells(outcomes: list[Outcome]) -> None:
    with (DOCS / "calibration.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        fields = ["test", "mechanism", "sizes", "epsilon", "reports", "shape", "features_kept"]
        writer.writerow([*fields, "b_to_a", "runs", "rate", "miss"])
        for outcome in sorted(outcomes, key=lambda o: (o.cell.test, o.cell.kind, o.cell.sizes)):
            c = outcome.cell
            setting = [c.test, c.kind, "x".join(map(str, c.sizes)), c.epsilon, c.reports, c.shape]
            result = [outcome.runs, f"{outcome.rate:.4f}", outcome.miss]
            writer.writerow([*setting, c.kept or "all", c.ratio, *result])


def main() -> int:
    started = time.monotonic()
    outcomes = run_all(settle, grid(), "Calibrating")
    _write_cells(outcomes)
    header = ["question", "mechanism", "cells", "lowest", "lowest on whole types, n ≥ 1,000"]
    header += ["highest", "rerun", "missed"]
    publish("calibration.md", "calibration", header, _summary(outcomes))
    missed = [outcome for outcome in outcomes if outcome.miss]
    for outcome in missed:
        print(f"{outcome.miss}: {outcome}")
    print(f"\n{len(outcomes)} cells, {len(missed)} missed, {time.monotonic() - started:.0f} s")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
