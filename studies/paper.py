"""`make paper`: the paper's four experiments, and its promise for each tester.

Each part writes its table and figure into docs/paper.md, and returns the checks that failed.
"""

import itertools
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hushtally_server.analysis.tally import Floats
from studies import paper_experiments as experiments
from studies import paper_plots as plots
from studies import paper_testers as testers
from studies.output import Job, Result, publish, run_all
from studies.paper_experiments import PROMISED_RATE, Setting, TableSetting, standard_error

PAGE = "paper.md"
# Of 16 true means, one strays this many standard errors in fewer than 1 study in 100.
MEAN_TOLERANCE = 3.5
EXPONENT_TOLERANCE = 0.15

_TWENTIETHS = [step / 20 for step in range(1, 11)]
# For each symbol: its field in a setting, its values, and the exponent as conjectured and as found
# in the paper.
SWEEPS = {
    "T": ("types", list(range(5, 101, 5)), 1.5, 1.49),
    "α": ("distance", _TWENTIETHS, -2, -1.93),
    "ε": ("epsilon", _TWENTIETHS, -2, -1.90),
}
_TABLES = [(2, 2), (2, 4), (2, 2, 2), (2, 6), (4, 4), (2, 2, 4), (4, 6), (6, 6), (4, 4, 4)]
# (words, shape, sizes, ε, reports)
_PRODUCTS = [
    ("3×4, shares as 1, 1/2, 1/3, …", "zipf", (3, 4), 1, 25_000),
    ("3×3, with labels of 1% and 0%", "rare", (3, 3), 1, 5_000),
    ("6×6, uniform", "uniform", (6, 6), 0.25, 25_000),
]


def _run(work: Callable[[Job], Result], jobs: Sequence[Job], title: str) -> dict[Job, Result]:
    return dict(zip(jobs, run_all(work, jobs, title), strict=True))


def _number(value: float, form: str) -> str:
    return format(value, form).replace("-", "−")


def mean_misses(samples: dict[Setting, Floats]) -> list[str]:
    return [
        f"P has mean {drawn.mean():.2f} at {setting}"
        for setting, drawn in samples.items()
        if not abs(drawn.mean() - setting.types) <= MEAN_TOLERANCE * standard_error(drawn)
    ]


def exponent_misses(found: dict[str, float]) -> list[str]:
    return [
        f"the exponent of {symbol} is {value:.2f}"
        for symbol, value in found.items()
        if not abs(value - SWEEPS[symbol][2]) <= EXPONENT_TOLERANCE
    ]


def promise_misses(rates: dict[testers.Promise, tuple[float, float]]) -> list[str]:
    """A rate must clear 2/3 by more than its sampling error."""
    return [
        f"{promise} {verb} only {rate:.1%} of the time"
        for promise, pair in rates.items()
        for verb, rate in zip(("accepts", "rejects"), pair, strict=True)
        if rate - testers.margin(rate, promise.runs) < PROMISED_RATE
    ]


def null_law() -> list[str]:
    sizes, counts = (10, 25, 50, 100), (10, 100, 1_000, 10_000)
    grid = [[Setting(types, 0, reports=n) for n in counts] for types in sizes]
    samples = _run(experiments.draw_p, list(itertools.chain(*grid)), "1. P under the null")
    means = {s: f"{p.mean():.2f} ± {standard_error(p):.2f}" for s, p in samples.items()}
    rows = [[row[0].types, *(means[setting] for setting in row)] for row in grid]
    publish(PAGE, "null", ["T", *(f"n = {n:,}" for n in counts)], rows)
    plots.null_law(samples)
    return mean_misses(samples)


def shift() -> list[str]:
    distances, counts = (0.25, 0.2, 0.15, 0.1), (2_500, 5_000, 7_500, 10_000, 200_000)
    grid = [[Setting(distance=distance, reports=n) for n in counts] for distance in distances]
    samples = _run(experiments.draw_p, list(itertools.chain(*grid)), "2. P under the alternative")
    cells = {
        s: f"{p.mean():.1f} ({experiments.rejection_rate(p, s.types):.0%})"
        for s, p in samples.items()
    }
    rows = [[row[0].distance, *(cells[setting] for setting in row)] for row in grid]
    publish(PAGE, "shift", ["α", *(f"n = {n:,}" for n in counts)], rows)
    plots.shift(samples)
    return []


def complexity() -> list[str]:
    sweeps = {
        symbol: [replace(Setting(), **{field: value}) for value in values]
        for symbol, (field, values, _, _) in SWEEPS.items()
    }
    jobs = list(dict.fromkeys(itertools.chain(*sweeps.values())))
    needed = _run(experiments.reports_needed, jobs, "3. Sample complexity")
    curves, found, rows = {}, {}, []
    for symbol, (_, values, conjectured, reported) in SWEEPS.items():
        reports = [needed[setting] for setting in sweeps[symbol]]
        curves[symbol] = values, reports, conjectured
        found[symbol] = experiments.exponent(values, reports)
        spans = f"{values[0]} to {values[-1]}", f"{reports[0]:,} to {reports[-1]:,}"
        powers = _number(found[symbol], ".2f"), _number(reported, ".2f"), _number(conjectured, "g")
        rows.append([symbol, *spans, *powers])
    rows.append(["none", "the defaults", f"{needed[Setting()]:,}", "", "", ""])
    header = ["varied", "over", "reports needed", "our exponent", "the paper's", "its conjecture"]
    publish(PAGE, "complexity", header, rows)
    plots.complexity(curves)
    return exponent_misses(found)


def q_laws() -> list[str]:
    grid = [[TableSetting(sizes, distance) for distance in (0, 0.25)] for sizes in _TABLES]
    samples = _run(experiments.draw_q, list(itertools.chain(*grid)), "4. Q under both")
    rows = []
    for independent, related in grid:
        null, far = samples[independent], samples[related]
        medians = (f"{np.median(drawn):,.0f}" for drawn in (null, far))
        beyond = (far > np.quantile(null, 1 - testers.SIGNIFICANCE)).mean()
        rows.append(["×".join(map(str, related.sizes)), *medians, f"{beyond:.0%}"])
    publish(PAGE, "q", ["table", "median, independent", "median, related", "told apart"], rows)
    plots.q_laws(samples)
    return []


def promises() -> list[str]:
    rates = _run(testers.right_decisions, testers.PROMISES, "The 2/3 promise")
    rows = [
        [p.test, f"`{p.method}`", f"`{p.kind}`", f"{p.reports:,}", *(f"{r:.1%}" for r in pair)]
        for p, pair in rates.items()
    ]
    header = ["test", "method", "mechanism", "n", "accepts the true", "rejects the far"]
    publish(PAGE, "promises", header, rows)
    return promise_misses(rates)


def false_alarms() -> list[str]:
    methods = [(p.method, p.kind) for p in testers.PROMISES if p.test == "independence"]
    grid = {
        words: [testers.Product(*method, *setting) for method in methods]
        for words, *setting in _PRODUCTS
    }
    rates = _run(testers.false_alarms, list(itertools.chain(*grid.values())), "False alarms")
    rows = [
        [words, row[0].epsilon, f"{row[0].reports:,}", *(f"{rates[case]:.1%}" for case in row)]
        for words, row in grid.items()
    ]
    publish(PAGE, "alarms", ["features", "ε", "n", *(f"`{name}`" for name, _ in methods)], rows)
    return [
        f"{case} raises {rate:.1%} false alarms"
        for case, rate in rates.items()
        if rate > testers.SIGNIFICANCE + testers.margin(testers.SIGNIFICANCE, case.runs)
    ]


def main() -> int:
    started = time.monotonic()
    parts = (null_law, shift, complexity, q_laws, promises, false_alarms)
    missed = [miss for part in parts for miss in part()]
    for miss in missed:
        print(f"Failed: {miss}")
    print(f"\n{len(missed)} checks failed, {time.monotonic() - started:.0f} s")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
