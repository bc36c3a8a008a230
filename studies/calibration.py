"""`make calibration`: false alarms, coverage, false discoveries and bias, over a grid of scenarios.

`python -m studies.calibration --help` shows how to run a part.
"""

import argparse
import csv
import itertools
import math
import sys
import time
from dataclasses import astuple, replace
from functools import partial

from hushtally_server.analysis.schemes import MECHANISMS
from studies.output import DOCS, QUESTIONNAIRE_STUDIES, publish, run_all, run_study
from studies.scenarios import MANY_REPORTS, RUNS, Outcome, Scenario, run_and_confirm
from studies.setups import ESTIMATING_KINDS, KINDS

EPSILONS = (0.25, 1, 4)
SHAPES = ("uniform", "zipf", "rare")
TESTS = ("identity", "two-sample", "independence", "intervals")
QUESTIONS = (*TESTS, "discoveries", "bias", "power")
_MATRIX_KINDS = ("matrix", "square_wave")
_SMALL_TABLE = 12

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
    *(Scenario(test, kind, (2,), 4, 1_000, "empty") for test in TESTS[:2] for kind in KINDS),
    *(Scenario("intervals", kind, (10,), 4, 1_000, "empty") for kind in ESTIMATING_KINDS),
    *(Scenario("two-sample", kind, (10,), 4, 50, "zipf", ratio=1_000) for kind in KINDS),
    *(Scenario("two-sample", kind, (30,), 1, 3_000, "zipf", ratio=20) for kind in KINDS),
    *(Scenario("independence", kind, (3, 3), 1, 5_000, "rare") for kind in ESTIMATING_KINDS),
    Scenario("identity", "subset", (1024,), 1, 50, "zipf"),
    Scenario("two-sample", "subset", (100,), 8, 50, "zipf"),
    Scenario("two-sample", "subset", (1024,), 6.5, 200, "zipf", ratio=4),
    Scenario("intervals", "randomized_response", (1024,), 4, 1_000, "zipf"),
    Scenario("independence", "randomized_response", (3, 3), 4, 1_000, "rare"),
    Scenario("independence", "randomized_response", (32, 32), 4, 10_000, "zipf"),
    Scenario("independence", "one_bit", (4, 16, 16), 4, 2_000, "empty"),
    Scenario("independence", "one_bit", (10, 10), 1, 50, "uniform"),
]
# Skewed and sparse tables. In the first four, the largest cells barely stand out from the noise.
_UNEVEN = [
    Scenario("independence", "one_bit", (10, 10), 1, 150, "empty"),
    Scenario("independence", "subset", (10, 10), 1, 1_600, "zipf"),
    Scenario("independence", "hadamard", (3, 12), 1, 1_000, "skewed"),
    Scenario("independence", "subset", (10, 10), 1, 400, "sparse"),
    Scenario("independence", "subset", (10, 10), 1, 1_600, "uniform"),
    Scenario("independence", "randomized_response", (2, 2), 1, 2_000, "skewed"),
    *(Scenario(test, "subset", (30,), 2, 5_000, "skewed") for test in (*TESTS[:2], "intervals")),
    *(
        Scenario(test, "hadamard", (100, 6), 2, 50_000, "sparse", 1)
        for test in (*TESTS[:2], "intervals")
    ),
]
# (sizes, ε, reports, shape, features kept), each under every mechanism that can estimate.
_DISCOVERIES = [
    ((2,), 4, 50, "empty", None),
    ((30,), 8, 50, "sparse", None),
    ((30,), 1, 20_000, "sparse", None),
    ((10, 6), 2, 2_000, "empty", 1),
    ((500,), 6, 300, "empty", None),
]
# (mechanism, sizes, shape), for the first feature at ε = 2 with 50,000 reports.
_BIAS = [
    *((kind, (2, 30), "rare") for kind in ESTIMATING_KINDS),
    ("subset", (2, 300), "rare"),
    ("hadamard", (2, 4096), "rare"),
    *(
        ("subset", (labels, 600 // labels), shape)
        for labels in (5, 30, 100)
        for shape in ("zipf", "sparse", "skewed", "empty")
    ),
    *(("hadamard", (2_000, 2), shape) for shape in ("zipf", "skewed")),
]
# No estimate that is a distribution keeps every bias below one standard error once this many
# labels are nearly empty. The study publishes those biases, and does not fail on them.
_MANY_LABELS = 30


def grid() -> list[Scenario]:
    scenarios = [*_HARD, *_UNEVEN, Scenario("power", "subset", (10, 10), 1, 1_600, "diagonal")]
    scenarios += [
        Scenario("bias", kind, sizes, 2, 50_000, shape, 1) for kind, sizes, shape in _BIAS
    ]
    for kind, setting in itertools.product(ESTIMATING_KINDS, _DISCOVERIES):
        if _answerable(scenario := Scenario("discoveries", kind, *setting)):
            scenarios.append(scenario)
    for (t, test), (k, kind) in itertools.product(enumerate(TESTS), enumerate(KINDS)):
        whole = [(sizes, reports, None) for sizes, reports in _WHOLE]
        settings = _TABLES if test == "independence" else whole + _PARTS
        for s, (sizes, reports, kept) in enumerate(settings):
            epsilon, shape = EPSILONS[(s + s // 3 + k) % 3], SHAPES[(s // 3 + k // 3 + k + t) % 3]
            ratio = (1, 5)[(s + k) % 2] if test == "two-sample" else 1
            scenario = Scenario(test, kind, sizes, epsilon, reports, shape, kept, ratio)
            if kind == "subset" and math.prod(sizes) > 100:
                scenario = replace(
                    scenario, epsilon=4
                )  # Exact tallies of wide subsets are slow to draw.
            if kind in _MATRIX_KINDS and sizes == (100,):
                scenario = replace(
                    scenario, sizes=(30,)
                )  # A matrix's work grows as the cube of its rank.
            if _answerable(scenario):
                scenarios.append(scenario)
    return list(dict.fromkeys(scenarios))


def _answerable(scenario: Scenario) -> bool:
    """Whether the product takes the question, and the study has a bound for it."""
    if scenario.question == "intervals" and scenario.reports < MANY_REPORTS:
        return False
    if math.prod(scenario.sizes) > MECHANISMS[scenario.kind].model.max_types:
        return False
    if scenario.kind == "square_wave" and scenario.question == "independence":
        # The server gives it to one number alone, and large tables of it are slow to simulate.
        return math.prod(scenario.sizes) <= _SMALL_TABLE
    whole_test = scenario.question in ("identity", "two-sample") and scenario.kept is None
    unidentified = scenario.kind not in ESTIMATING_KINDS or (
        scenario.kind == "matrix" and math.prod(scenario.sizes) > 100
    )
    return whole_test or not unidentified


def _is_documented_limit(outcome: Outcome) -> bool:
    return outcome.fault == "biased" and outcome.scenario.sizes[0] >= _MANY_LABELS


def _publish_rates(outcomes: list[Outcome]) -> None:
    rows: list[list[object]] = []
    for question, kind in itertools.product((*TESTS, "discoveries", "power"), KINDS):
        own = [o for o in outcomes if (o.scenario.question, o.scenario.kind) == (question, kind)]
        if own:
            many = [
                o.figure
                for o in own
                if o.scenario.reports >= MANY_REPORTS and o.scenario.kept is None
            ]
            rates = (min(o.figure for o in own), min(many), max(o.figure for o in own))
            reruns, faults = sum(o.runs > RUNS for o in own), sum(bool(o.fault) for o in own)
            rows.append(
                [question, f"`{kind}`", len(own), *(f"{r:.1%}" for r in rates), reruns, faults]
            )
    header = ["question", "mechanism", "scenarios", "lowest", "lowest on whole types, n ≥ 1,000"]
    publish("calibration.md", "calibration", [*header, "highest", "rerun", "out of bounds"], rows)


def _publish_biases(outcomes: list[Outcome]) -> None:
    biases: dict[tuple[int, int, str], dict[str, str]] = {}
    for outcome in outcomes:
        if (s := outcome.scenario).question == "bias":
            row = biases.setdefault((s.sizes[0], math.prod(s.sizes), s.kind), {})
            row[s.shape] = f"{outcome.figure:.2f}"
    shapes = list(dict.fromkeys(shape for row in biases.values() for shape in row))
    rows = [
        [f"{labels:,}", f"{types:,}", f"`{kind}`", *(row.get(shape, "") for shape in shapes)]
        for (labels, types, kind), row in biases.items()
    ]
    publish(
        "calibration.md",
        "bias",
        ["labels", "types", "mechanism", *(f"`{shape}`" for shape in shapes)],
        rows,
    )


def _csv_rows(outcomes: list[Outcome]) -> list[list[object]]:
    fields = ["question", "mechanism", "sizes", "epsilon", "reports", "shape", "features_kept"]
    rows: list[list[object]] = [[*fields, "b_to_a", "runs", "figure", "fault"]]
    for outcome in sorted(outcomes, key=lambda o: astuple(o.scenario)[:3]):
        s = outcome.scenario
        setting = [s.question, s.kind, "x".join(map(str, s.sizes)), s.epsilon, s.reports, s.shape]
        result = [outcome.runs, f"{outcome.figure:.4f}", outcome.fault]
        rows.append([*setting, s.kept or "all", s.ratio, *result])
    return rows


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description="With no option, run every scenario and the studies of questionnaires, and "
        "rewrite the docs. With any, print the chosen scenarios as CSV and change no file."
    )
    parser.add_argument("--question", nargs="+", choices=QUESTIONS, default=QUESTIONS)
    parser.add_argument("--mechanism", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--runs", type=int, default=RUNS, help="for each scenario")
    options, started = parser.parse_args(arguments), time.monotonic()
    chosen = [s for s in grid() if s.question in options.question and s.kind in options.mechanism]
    if not chosen or options.runs < 1:
        parser.error("these options leave nothing to run")
    outcomes = run_all(partial(run_and_confirm, runs=options.runs), chosen, "Calibrating")
    if whole := options == parser.parse_args([]):
        with (DOCS / "calibration.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(_csv_rows(outcomes))
        _publish_rates(outcomes)
        _publish_biases(outcomes)
    else:
        csv.writer(sys.stdout, lineterminator="\n").writerows(_csv_rows(outcomes))
    faulty = [outcome for outcome in outcomes if outcome.fault]
    for outcome in faulty:
        note = " (a documented limit)" if _is_documented_limit(outcome) else ""
        print(f"{outcome.fault}{note}: {outcome}")
    seconds = time.monotonic() - started
    print(f"\n{len(outcomes)} scenarios, {len(faulty)} out of bounds, {seconds:.0f} s")
    failed = [
        name for name in QUESTIONNAIRE_STUDIES if whole and not run_study(name, "calibration")
    ]
    for name in failed:
        print(f"out of bounds: studies.{name}")
    return int(bool(failed) or not all(map(_is_documented_limit, faulty)))


if __name__ == "__main__":
    sys.exit(main())
